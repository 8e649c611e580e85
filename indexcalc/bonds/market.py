"""The bonds as they stand on one day. Indices that settle alike share the work."""

from collections.abc import Mapping
from datetime import date
from functools import lru_cache, partial
from math import fsum, prod
from typing import Literal

from indexcalc.bonds.coupons import Coupons, effective_maturity
from indexcalc.bonds.standing import standing
from indexcalc.bonds.yields import Measures, measures
from indexcalc.book import Book
from indexcalc.errors import Waiting
from indexcalc.messages.bond import Bond
from indexcalc.messages.market import Evaluation

Side = Literal["bid", "mid", "ask"]
Faces = dict[str, float]  # face value held, by instrument
_MARKETS_KEPT = 8


def clean_price(evaluation: Evaluation, side: Side) -> float:
    """Corporate 6: the mid is the average of bid and ask."""
    if side == "mid":
        return (evaluation.bid + evaluation.ask) / 2
    return evaluation.ask if side == "ask" else evaluation.bid


class Quote:
    """One bond on one day: the terms in force, the latest evaluation, and interest to the settlement date."""

    __slots__ = ("_measures", "accrued", "coupons", "evaluation", "name", "settlement", "standing", "terms")

    def __init__(self, market: "Market", terms: Bond, evaluation: Evaluation) -> None:
        self.name = terms.instrument
        self.terms = terms
        self.evaluation = evaluation
        self.settlement = market.settlement
        self.coupons = Coupons(terms)
        self.standing = standing(market.book, self.name, market.day)
        self.accrued = 0.0 if self.standing.flat else self.coupons.accrued(self.settlement)
        self._measures: dict[Side, Measures | None] = {}

    def clean(self, side: Side) -> float:
        return clean_price(self.evaluation, side)

    def dirty(self, side: Side) -> float:
        return clean_price(self.evaluation, side) + self.accrued

    def _after_sinkings(self, amount: float) -> float:
        """Terms of a sinking's date or later allow for it already. Cents keep an amount on a threshold there."""
        left = [1 - each.fraction for each in self.standing.sinkings if each.date > self.terms.date]
        return round(amount * prod(left), 2) if left else amount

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
    def __init__(self, book: Book, day: date, settlement: date) -> None:
        self.book = book
        self.day = day
        self.settlement = settlement
        self._quotes: dict[str, Quote] = {}

    def missing(self, name: str) -> str | None:
        """What is lacking for a quote."""
        if self.book.series("bond", name).latest(self.day) is None:
            return f"no terms on or before {self.day}"
        if self.book.series("evaluation", name).latest(self.day) is None:
            return f"no evaluation on or before {self.day}"
        return None

    def __getitem__(self, name: str) -> Quote:
        quote = self._quotes.get(name)
        if quote is None:
            terms = self.book.series("bond", name).latest(self.day)
            evaluation = self.book.series("evaluation", name).latest(self.day)
            if terms is None or evaluation is None:
                raise Waiting(f"the terms and an evaluation of {name} on or before {self.day}")
            quote = self._quotes[name] = Quote(self, terms, evaluation)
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
        if self[name].terms.currency != currency:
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
