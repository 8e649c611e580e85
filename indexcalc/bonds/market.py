"""The bonds as they stand on one day. Indices that settle alike share the work."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from functools import lru_cache, partial
from math import fsum, prod
from typing import Literal, TypeVar

from indexcalc.bonds.coupons import Coupons, effective_maturity
from indexcalc.bonds.standing import standing
from indexcalc.bonds.yields import Measures, measures
from indexcalc.book import Book
from indexcalc.errors import Waiting
from indexcalc.fx import MINOR_UNITS, major
from indexcalc.messages.actions import Action, Rename
from indexcalc.messages.bond import Bond
from indexcalc.messages.market import Evaluation
from indexcalc.names import Names

T = TypeVar("T")
Side = Literal["bid", "mid", "ask"]
Faces = dict[str, float]  # face value held, by instrument
_MARKETS_KEPT = 8


def clean_price(evaluation: Evaluation, side: Side) -> float:
    """Corporate 6: the mid is the average of bid and ask."""
    if side == "mid":
        return (evaluation.bid + evaluation.ask) / 2
    return evaluation.ask if side == "ask" else evaluation.bid


def in_major_unit(amount: float, terms: Bond) -> float:
    """A bond's amounts may be in pence, while its prices are per 100 in any unit."""
    return amount / 100 if terms.currency in MINOR_UNITS else amount


class Quote:
    """One bond on one day: the terms in force, the latest evaluation, and interest to the settlement date."""

    __slots__ = ("_measures", "accrued", "coupons", "evaluation", "name", "settlement", "standing", "terms")

    def __init__(self, market: "Market", name: str, terms: Bond, evaluation: Evaluation) -> None:
        self.name = name  # on that day; its terms and evaluation may be under an earlier one
        self.terms = terms
        self.evaluation = evaluation
        self.settlement = market.settlement
        self.coupons = Coupons(terms)
        self.standing = standing(market.names.actions(name, market.day))
        self.accrued = 0.0 if self.standing.flat else self.coupons.accrued(self.settlement)
        self._measures: dict[Side, Measures | None] = {}

    def clean(self, side: Side) -> float:
        return clean_price(self.evaluation, side)

    def dirty(self, side: Side) -> float:
        return clean_price(self.evaluation, side) + self.accrued

    def _after_sinkings(self, amount: float) -> float:
        """Terms of a sinking's date or later allow for it already. Cents keep an amount on a threshold there."""
        left = [1 - each.fraction for each in self.standing.sinkings if each.date > self.terms.date]
        return in_major_unit(round(amount * prod(left), 2) if left else amount, self.terms)

    @property
    def amount(self) -> float:
        """The amount outstanding."""
        return self._after_sinkings(self.terms.amount)

    @property
    def float_adjusted_amount(self) -> float:
        """Corporate 6: the amount outstanding, less what is stripped and what the Bank of Canada holds."""
        return self._after_sinkings(self.terms.amount - self.terms.stripped - self.terms.central_bank)

    @property
    def features(self) -> tuple[str, ...]:
        return (*self.terms.features, "pik") if self.standing.in_kind else self.terms.features

    @property
    def matured(self) -> bool:
        return self.terms.maturity is not None and self.terms.maturity <= self.settlement

    @property
    def repaid_at_maturity(self) -> bool:
        """Select 2.2 (c): a bond in default is not; it stays at its evaluations until a rebalance."""
        return self.matured and not self.standing.in_default

    @property
    def horizon(self) -> date | None:
        """The effective maturity, or the maturity once a call or put date has gone by unused."""
        end = effective_maturity(self.terms)
        return end if end is None or end > self.settlement else self.terms.maturity

    def calculated(self, side: Side) -> Measures | None:
        if side not in self._measures:
            self._measures[side] = measures(self.coupons, self.settlement, self.dirty(side), self.horizon)
        return self._measures[side]

    def percent(self, side: Side) -> float | None:
        """The yield: the evaluation's, or else calculated."""
        if self.evaluation.yield_ is not None:
            return self.evaluation.yield_
        calculated = self.calculated(side)
        return None if calculated is None else calculated.percent

    def duration(self, side: Side) -> float | None:
        """The modified duration: the evaluation's, or else calculated."""
        if self.evaluation.duration is not None:
            return self.evaluation.duration
        calculated = self.calculated(side)
        return None if calculated is None else calculated.duration


class Market:
    """Bonds go by the names that they have on `day`."""

    def __init__(self, book: Book, day: date, settlement: date) -> None:
        self.book = book
        self.day = day
        self.settlement = settlement
        self.names = Names.of(book)
        self._quotes: dict[str, Quote] = {}

    def terms(self, name: str, through: date) -> Bond | None:
        terms: Bond | None = self.names.latest("bond", name, self.day, through)
        return terms

    def evaluation(self, name: str, through: date) -> Evaluation | None:
        evaluation: Evaluation | None = self.names.latest("evaluation", name, self.day, through)
        return evaluation

    def renamed(self, by_name: Mapping[str, T], named_on: date) -> dict[str, T]:
        """A copy of something that goes by the names of another day."""
        if not self.names.changed:
            return dict(by_name)
        return dict(zip(self.names.all_on(self.day, list(by_name), named_on), by_name.values(), strict=True))

    def actions(self, after: date, among: Collection[str]) -> Iterator[tuple[str, Action]]:
        """These bonds' actions since a day, in date order and each with its bond's name. Renames are left out."""
        for action in self.book.actions_between(after, self.day):
            if isinstance(action, Rename):
                continue
            if action.instrument in self.names.changed:
                renamed = self.names.changed.intersection(among)
                bearers = (name for name in renamed if self.names.on(action.date, name, self.day) == action.instrument)
                yield from ((name, action) for name in bearers)
            elif action.instrument in among:
                yield action.instrument, action

    def missing(self, name: str) -> str | None:
        """What is lacking for a quote."""
        if self.terms(name, self.day) is None:
            return f"no terms on or before {self.day}"
        if self.evaluation(name, self.day) is None:
            return f"no evaluation on or before {self.day}"
        return None

    def __getitem__(self, name: str) -> Quote:
        quote = self._quotes.get(name)
        if quote is None:
            terms, evaluation = self.terms(name, self.day), self.evaluation(name, self.day)
            if terms is None or evaluation is None:
                raise Waiting(f"the terms and an evaluation of {name} on or before {self.day}")
            quote = self._quotes[name] = Quote(self, name, terms, evaluation)
        return quote

    def ended(self, name: str) -> str | None:
        """How a bond has ceased to exist, if it has."""
        quote = self[name]
        if action := quote.standing.redeemed or quote.standing.exchanged:
            return f"ended with the {action.type} of {action.date}"
        return f"matures on {quote.terms.maturity}" if quote.matured else None

    def unfit(self, name: str, currency: str) -> str | None:
        """Why no index in this currency can take a bond in, whatever the committee says."""
        if missing := self.missing(name):
            return f"has {missing}"
        if major(self[name].terms.currency) != major(currency):
            return f"is in {self[name].terms.currency}, not {currency}"
        return self.ended(name)

    def values(self, faces: Mapping[str, float], side: Side) -> dict[str, float]:
        """Each holding's dirty market value."""
        return {name: face * self[name].dirty(side) / 100 for name, face in faces.items()}

    def value(self, faces: Mapping[str, float], side: Side) -> float:
        return fsum(self.values(faces, side).values())


def market_on(book: Book, day: date, settlement: date) -> Market:
    """The last few are kept until a fact changes. A market is too large to keep one for every day."""
    recent = book.shared("bond markets", lambda: lru_cache(_MARKETS_KEPT)(partial(Market, book)))
    return recent(day, settlement)
