"""Which bonds a selection may draw on: the tests that both guidelines share, and the committee's word."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from indexcalc.bonds.coupons import effective_maturity
from indexcalc.bonds.daycount import add_years
from indexcalc.bonds.definition import PoolRules
from indexcalc.bonds.market import Faces, Market, Quote, in_major_unit
from indexcalc.bonds.state import Memory
from indexcalc.fx import major
from indexcalc.messages.bond import SP
from indexcalc.messages.control import Override
from indexcalc.method import Notice, alert


class Check(NamedTuple):
    rule: str
    passed: bool
    numbers: str

    def __str__(self) -> str:
        return f"{'passes' if self.passed else 'FAILS'} {self.rule}: {self.numbers}"


@dataclass(frozen=True)
class Selection:
    faces: Faces
    memory: Memory
    alerts: list[Notice]
    refusals: str  # how many bonds each rule kept out of the pool


class Pool:
    """One Selection Day's pool. A guideline adds its own tests and says what a bond's amount is."""

    def __init__(
        self,
        rules: PoolRules,
        market: Market,
        adjustment: date,
        currency: str,
        overrides: Mapping[str, Override],
    ) -> None:
        self.market = market
        self.adjustment = adjustment
        self.currency = currency
        self.overrides = overrides
        self.worst_score = SP[rules.min_rating] or 0
        self.shortest = add_years(adjustment, rules.min_years)
        self.eligible: dict[str, Quote] = {}  # by the rules
        self.included: dict[str, Quote] = {}  # by the committee
        self.alerts: list[Notice] = []
        self._refusals: Counter[str] = Counter()
        for name in sorted({*market.book.all_series("evaluation"), *overrides}):
            self._consider(name)

    def amount(self, quote: Quote) -> float:
        raise NotImplementedError

    def own_checks(self, quote: Quote) -> Iterator[Check]:
        raise NotImplementedError

    def checks(self, name: str) -> Iterator[Check]:
        market = self.market
        if missing := market.missing(name):
            yield Check("data", False, missing)
            return
        quote = market[name]
        dated, terms, flat = quote.evaluation.date, quote.terms, quote.standing.flat
        yield Check("evaluation", dated == market.day, f"the latest is dated {dated}; needs {market.day}")
        trouble = market.ended(name) or (flat and f"trades flat since the {flat.type} of {flat.date}")
        yield Check("standing", not trouble, trouble or "outstanding and paying")
        yield Check(
            "currency", major(terms.currency) == major(self.currency), f"{terms.currency}; needs {self.currency}"
        )
        end = effective_maturity(terms)
        numbers = f"{end or 'perpetual'}; needs {self.shortest} or later"
        yield Check("effective maturity", end is None or end >= self.shortest, numbers)
        yield from self.own_checks(quote)

    def _obstacle(self, name: str) -> str | None:
        """Why an inclusion cannot be followed."""
        unfit = self.market.unfit(name, self.currency)
        return unfit or (None if self.amount(self.market[name]) > 0 else "has no amount outstanding")

    def _consider(self, name: str) -> None:
        market, override = self.market, self.overrides.get(name)
        if override and override.type == "exclusion":
            self._refusals["exclusion"] += 1
            return
        if override and (obstacle := self._obstacle(name)):
            text = f"the inclusion of {name} is ignored: it {obstacle}"
            self.alerts.append(alert("decision_ignored", text, instrument=name))
        elif override:
            self.included[name] = market[name]
        if market.book.series("evaluation", name).on(market.day) is None:
            return
        failed = next((check for check in self.checks(name) if not check.passed), None)
        if failed is None:
            self.eligible[name] = market[name]
            return
        self._refusals[failed.rule] += 1
        if failed.rule == "data":
            self.alerts.append(alert("bad_bond", f"{name} is left out: {failed.numbers}", instrument=name))

    def refusals(self) -> str:
        counts = ", ".join(f"{count} on {rule}" for rule, count in sorted(self._refusals.items()))
        return f"bonds that failed: {counts}" if counts else "no bond has an evaluation dated that day"

    def explain(self, name: str) -> list[str]:
        lines = [str(check) for check in self.checks(name)]
        if not self.market.missing(name):
            quote = self.market[name]
            if quote.amount != (stated := in_major_unit(quote.terms.amount, quote.terms)):
                lines.append(f"since {quote.terms.date} sinking has lowered {stated:,.0f} to {quote.amount:,.0f}")
        if override := self.overrides.get(name):
            signed = "".join(f", {text}" for text in (override.by, override.reason) if text)
            obstacle = override.type == "inclusion" and self._obstacle(name)
            effect = f"is ignored: the bond {obstacle}" if obstacle else "overrides the rules"
            lines.append(f"the committee's {override.type} ({override.index}, {override.date}{signed}) {effect}")
        return lines


def amount_check(rule: str, amount: float, least: float) -> Check:
    return Check(rule, amount >= least and amount > 0, f"{amount:,.0f}; needs {least:,.0f} or more")


def features_check(excluding: list[str]) -> Check:
    return Check("features", not excluding, " and ".join(excluding) or "none that excludes")
