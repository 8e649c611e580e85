"""Coupons and repayments from one index day to the next (Select 2.2, Corporate 4.4)."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from math import fsum

from indexcalc.bonds.market import Faces, Market, Quote, Side, clean_price
from indexcalc.bonds.standing import FLAT_TYPES, repaid_fraction
from indexcalc.bonds.state import Booked
from indexcalc.calendars import DAY
from indexcalc.messages.actions import Action, Redemption, Rename, Sinking
from indexcalc.method import Notice, alert
from indexcalc.names import displaced


def action_notice(kind: str, instrument: str, dated: date, text: str, **details: float | str) -> Notice:
    fields = {"action": kind, "instrument": instrument, "effective": str(dated), **details}
    return Notice("adjustment", f"{instrument} {kind} of {dated}: {text}", fields)


def _of_renames(held: Faces, day_before: date, today: Market) -> Iterator[Notice]:
    names = today.names
    for name in sorted(names.changed.intersection(held)):
        for later, earlier in reversed(list(pairwise(names.spans(names.on(today.day, name, day_before), today.day)))):
            old, day, new = earlier.name, later.first, later.name
            if day <= day_before:
                continue
            if new == displaced(old, day):
                text = f"a rename of {day} gives the name of the member {old} to another bond; a merger is a funge"
                yield alert("doubtful_action", text, instrument=new)
                continue
            yield action_notice("rename", old, day, f"it is now called {new}", new_instrument=new)
            for action in today.book.actions_of(old, day - DAY, day):
                if not isinstance(action, Rename) and names.latest("bond", old, day, day) is None:
                    text = f"{action.label} is not applied, since from that day the member is {new}"
                    yield alert("doubtful_action", text, instrument=new)


class Income:
    """A working copy of some holdings, which `collect` takes through one index day at a time."""

    def __init__(self, faces: Mapping[str, float], booked: Mapping[str, Booked], side: Side) -> None:
        self.faces: Faces = dict(faces)
        self.booked = dict(booked)
        self.in_kind: Faces = {}  # the part of `faces` that came as coupons, which is not price return
        self.notices: list[Notice] = []
        self.payments: list[tuple[str, str, float]] = []  # instrument, what for, cash
        self._principal: list[float] = []
        self._side = side

    @property
    def cash(self) -> float:
        return fsum(amount for _, _, amount in self.payments)

    @property
    def principal(self) -> float:
        """The cash that a price index sees: repayments at their clean prices."""
        return fsum(self._principal)

    def collect(self, before: Market, today: Market) -> None:
        """What falls due on `today`, whose index day before is `before`."""
        self._rename(before.day, today)
        repayments: dict[str, list[Action]] = {}
        for name, action in today.actions(before.day, self.faces.keys() | self.booked.keys()):
            if action.type in FLAT_TYPES:
                self._stop_interest(name, action, before.day)
            elif name not in self.faces:
                continue
            elif action.type == "payment_in_kind":
                self._announce(name, action, "coupons now add face value")
            elif action.type == "cure":
                self._announce(name, action, "it accrues interest and pays in cash again")
            elif repaid_fraction(action):
                repayments.setdefault(name, []).append(action)
        for name in list(self.faces):
            quote, paid_to = today[name], before.settlement
            for action in sorted(repayments.get(name, ()), key=lambda each: (each.date, each.type != "sinking")):
                paid_to = self._pay_coupons(quote, paid_to, action.date)
                price = self._price(today, name, action)
                self._repay(quote, action.type, action.date, repaid_fraction(action), price, paid_to)
            paid_to = self._pay_coupons(quote, paid_to, today.settlement)
            if quote.terms.maturity and quote.repaid_at_maturity:
                self._repay(quote, "maturity", quote.terms.maturity, 1.0, 100.0, paid_to)

    def _rename(self, day_before: date, today: Market) -> None:
        if today.names.changed:
            self.notices += _of_renames(self.faces, day_before, today)
            self.faces, self.in_kind = today.renamed(self.faces, day_before), today.renamed(self.in_kind, day_before)
            self.booked = today.renamed(self.booked, day_before)

    def _price(self, today: Market, name: str, action: Action) -> float:
        if isinstance(action, Redemption | Sinking):
            return action.price
        return clean_price(today.evaluation(name, action.date) or today[name].evaluation, self._side)

    def _announce(self, name: str, action: Action, text: str) -> None:
        self.notices.append(action_notice(action.type, name, action.date, text))

    def _stop_interest(self, name: str, action: Action, day_before: date) -> None:
        """A coupon booked ahead of its date is deducted; a missed one also leaves cash not yet reinvested."""
        taken = 0.0
        if booked := self.booked.get(name):
            early = booked.dated > day_before
            if early or action.type == "missed_coupon":
                taken = self.faces.get(name, 0.0) * booked.per_100 / 100 if early else booked.in_cash
                del self.booked[name]
            if taken:
                self.payments.append((name, f"coupon of {booked.dated} taken back", -taken))
        if taken or name in self.faces:
            self._announce(name, action, "no more interest" + ("; the last coupon is taken back" if taken else ""))

    def _pay_coupons(self, quote: Quote, paid_to: date, through: date) -> date:
        """The coupons dated in (paid_to, through]. Returns the date to which coupons are now paid."""
        name = quote.name
        if name in self.faces and not quote.standing.flat:
            for dated, per_100 in quote.coupons.between(paid_to, through):
                amount = self.faces[name] * per_100 / 100
                if quote.standing.in_kind:
                    self.faces[name] += amount
                    self.in_kind[name] = self.in_kind.get(name, 0.0) + amount
                else:
                    self.payments.append((name, f"coupon of {dated}, {per_100}", amount))
                self.booked[name] = Booked(dated, per_100, 0.0 if quote.standing.in_kind else amount)
        return max(paid_to, through)

    def _repay(self, quote: Quote, kind: str, dated: date, fraction: float, price: float, paid_to: date) -> None:
        """Price plus interest to the action's date, less a later coupon that settlement had reached."""
        name, flat = quote.name, quote.standing.flat
        if name not in self.faces:
            return
        interest = 0.0 if flat and flat.date <= dated else quote.coupons.accrued(dated)
        if not flat:
            interest -= fsum(per_100 for _, per_100 in quote.coupons.between(dated, paid_to))
        face, in_kind = self.faces[name], self.in_kind.get(name, 0.0)
        cash = fraction * face * (price + interest) / 100
        self.payments.append((name, f"{kind} of {fraction * face} at {price} + {interest}", cash))
        self._principal.append(fraction * (face - in_kind) * price / 100)
        self.faces[name], self.in_kind[name] = face * (1 - fraction), in_kind * (1 - fraction)
        if not self.faces[name]:
            del self.faces[name]
        text = f"{fraction:.4%} of the holding is repaid at {price:g}"
        self.notices.append(action_notice(kind, name, dated, text, fraction=fraction, price=price))
