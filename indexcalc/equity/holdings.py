"""Index shares and the divisor, and how actions change them (3.1, 3.4 and 3.5)."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import partial
from itertools import groupby
from math import fsum
from operator import attrgetter, mul
from sys import intern

import msgspec
from msgspec.structs import force_setattr, replace

from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.market import Mark, Market
from indexcalc.equity.terms import ExAction, Terms
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Action, Extraordinary
from indexcalc.method import Notice, alert
from indexcalc.rounding import rounded

_date = attrgetter("date")


class Holdings(msgspec.Struct, frozen=True):
    names: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    divisor: float = 1.0
    # Members that an inclusion brought back after an extraordinary event, with the inclusion's date.
    revived: dict[str, date] = {}

    def __post_init__(self) -> None:
        force_setattr(self, "names", tuple(map(intern, self.names)))

    def marks(self, market: Market) -> list[Mark]:
        if not self.revived:
            return list(map(market.marks.__getitem__, self.names))
        return [market.mark(name, self.revived.get(name, date.min)) for name in self.names]

    def value(self, unit_values: Iterable[float]) -> float:
        """3.1: the sum of x * p * f."""
        return fsum(map(mul, self.shares, unit_values))


def new_divisor(divisor: float, value: float, paid_in: float, paid_out: float) -> float:
    """3.4 and 3.5.2: D(t+1) = D(t) x (value + subscriptions - net dividends) / value."""
    return divisor * (value + paid_in - paid_out) / value


def _by_instrument(actions: Iterable[Action]) -> dict[str, list[Action]]:
    grouped: dict[str, list[Action]] = {}
    for action in actions:
        grouped.setdefault(action.instrument, []).append(action)
    return grouped


def go_ex(definition: EquityDefinition, holdings: Holdings, before: Market, day: date) -> tuple[Holdings, list[Notice]]:
    """3.3: apply the actions after the last close through `day`, on that close's prices and FX rates."""
    book, notices = before.book, []
    due = book.shared(("actions", before.day, day), lambda: _by_instrument(book.actions_between(before.day, day)))
    concerned = due.keys() & holdings.names if due else ()
    if not concerned:
        return holdings, []
    actions = sorted((action for name in sorted(concerned) for action in due[name]), key=_date)
    marks = holdings.marks(before)
    prices = [mark.price for mark in marks]
    for ex_date, group in groupby(actions, _date):
        eve = Market.on(book, before.conventions, ex_date)
        applied: list[Action] = []
        for action in group:
            event = eve.event(action.instrument, holdings.revived.get(action.instrument, date.min))
            frozen = event is not None and event.type != "insolvency" and event.date < ex_date
            if isinstance(action, Extraordinary) and action is event:
                rule = "its own price or zero" if action.type == "insolvency" else "a frozen price"
                text = f"{action.label}: held at {rule} until the next rebalance"
                notices.append(Notice("adjustment", text, {"instruments": [action.instrument]}))
            elif isinstance(action, ExAction) and not frozen and prices[holdings.names.index(action.instrument)] > 0:
                applied.append(action)
        if applied:
            holdings = _one_ex_date(definition, holdings, before, marks, prices, applied, notices)
    return holdings, notices


def _one_ex_date(
    definition: EquityDefinition,
    holdings: Holdings,
    before: Market,
    marks: Sequence[Mark],
    prices: list[float],
    actions: Sequence[Action],
    notices: list[Notice],
) -> Holdings:
    """One divisor change, rounded once. Leaves the ex prices in `prices`, for any later ex-date."""
    value = holdings.value(map(mul, prices, [mark.fx for mark in marks]))
    shares, paid_in, paid_out = list(holdings.shares), 0.0, 0.0
    names = sorted({action.instrument for action in actions})
    for name in names:
        position = holdings.names.index(name)
        mark, own = marks[position], [action for action in actions if action.instrument == name]
        terms = Terms.of(own, partial(before.rate, target=mark.currency))
        # A dividend in another currency goes to the index currency by its own rate, g.
        in_index_currency = Terms.of(own, lambda source: before.rate(source, definition.currency) / mark.fx)  # noqa: B023
        if (share := terms.dividend / prices[position]) > definition.alerts.dividend_share:
            text = f"the dividend of {name} on {own[0].date} is {share:.1%} of its price"
            notices.append(alert("large_dividend", text, instrument=name))
        paid_in += shares[position] * terms.subscription * mark.fx
        paid_out += shares[position] * in_index_currency.dividend * definition.dividend_correction * mark.fx
        shares[position] *= terms.factor
        prices[position] = terms.ex_price(prices[position])
    divisor = holdings.divisor
    if paid_in or paid_out:
        divisor = (
            rounded(new_divisor(divisor, value, paid_in, paid_out), definition.divisor_decimals) if value > 0 else 0
        )
    labels = "; ".join(action.label for action in actions)
    if divisor <= 0:
        raise Waiting(f"a correction: the whole index is paid out by {labels}")
    # The divisor is left out: it would make every later notice a new one after a restatement.
    notices.append(Notice("adjustment", labels, {"instruments": names}))
    return replace(holdings, shares=tuple(shares), divisor=divisor)
