"""The divisor method, of which SOLBKSEW is one definition."""

from collections.abc import Collection, Hashable, Sequence
from datetime import date
from functools import lru_cache, partial
from math import fsum
from typing import Self

import msgspec
from msgspec.structs import replace

from indexcalc import committee
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.ex_dates import go_ex
from indexcalc.equity.from_ticks import from_ticks
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import EVENT_TYPES, Conventions, Mark, Market, spin_offs
from indexcalc.equity.rebalance import Selected, buy, substitute, target_weights, turnover
from indexcalc.equity.selection import select
from indexcalc.errors import Waiting
from indexcalc.messages.base import Fact
from indexcalc.method import Basket, Line, Member, Method, Notice, Planned, Step, Together, Values, alert
from indexcalc.names import Names
from indexcalc.plausibility import likely_cause, old_rates
from indexcalc.schedule import planned_reviews, review_after

_ACTION_TYPES = ("dividend", "split", "stock_distribution", "capital_increase", "spin_off", *EVENT_TYPES)
_SHARE_FACTS = ("close", "last_trade", "equity", *_ACTION_TYPES)


class EquityState(msgspec.Struct, frozen=True):
    day: date  # the last day with a level
    holdings: Holdings  # after that day's close, and under that day's names
    reviewed: date  # the last Selection Day
    selected: tuple[Selected, ...] = ()  # not yet in force


def _workings(before: Holdings, holdings: Holdings, marks: Sequence[Mark], notices: Sequence[Notice]) -> list[str]:
    value = holdings.value(mark.value for mark in marks)
    lines = [f"before the open: {notice.text}" for notice in notices]
    if holdings.divisor != before.divisor:
        lines.append(f"the divisor went from {before.divisor} to {holdings.divisor}")
    lines.append("member: shares x price x FX")
    for name, shares, mark in zip(holdings.names, holdings.shares, marks, strict=True):
        lines.append(f"  {name}: {shares} x {mark.price} {mark.currency} x {mark.fx} = {shares * mark.value}")
    return [*lines, f"Index = sum(x * p * f) / D = {value} / {holdings.divisor} = {value / holdings.divisor}"]


def _members(holdings: Holdings, prices: Sequence[Mark | Line], rates: Sequence[float]) -> list[Member]:
    values = [shares * each.price * fx for shares, each, fx in zip(holdings.shares, prices, rates, strict=True)]
    total = fsum(values) or 1.0
    return [
        Member(
            name,
            value / total,
            {
                "shares": shares,
                "price": each.price,
                "currency": each.currency,
                "fx": fx,
                "divisor": holdings.divisor,
            },
        )
        for name, value, shares, each, fx in zip(holdings.names, values, holdings.shares, prices, rates, strict=True)
    ]


def _with_relatives(book: Book, universe: Sequence[str]) -> Collection[str]:
    """Every name under which a fact can reach these shares: their other names, and what they spin off."""
    names, parents = Names.of(book), spin_offs(book)
    if not (names.changed or parents):
        return universe
    found = names.aliases(universe)
    while more := {new for new, actions in parents.items() if any(a.instrument in found for a in actions)} - found:
        found |= names.aliases(more)
    return found


@lru_cache(maxsize=1024)
def _shared(conventions: Conventions) -> Conventions:
    """One object for all indices that have them, which is quicker to compare."""
    return conventions


class DivisorEquity(Method[EquityDefinition, EquityState]):
    definition_type = EquityDefinition
    state_type = EquityState
    price_types = ("close", "last_trade")

    def __init__(self, definition: EquityDefinition) -> None:
        super().__init__(definition)
        self._conventions = _shared(Conventions.of(definition))

    def _market(self, book: Book, day: date) -> Market:
        return Market.on(book, self._conventions, day)

    def start(self, book: Book, day: date) -> Step[EquityState]:
        definition, market, as_of = self.definition, self._market(book, day), day
        if definition.schedule and definition.selection.first == "previous_selection_day":
            as_of = definition.schedule.before(self.calendar(book), day).selection
        selected, passed_over = select(definition.on(as_of), self.calendar(book), market.at(as_of), ())
        holdings, alerts = self._rebalance(market, Holdings(), selected, as_of, definition.base_level)
        if holdings is None:
            hint = "" if definition.selection.universe else "; send equity messages, or set selection.universe"
            raise Waiting(f"a share that is eligible and has a price on {as_of}: the first selection found none{hint}")
        marks = holdings.marks(market)
        first = Notice("rebalance", f"started with {len(holdings.names)} members", turnover((), holdings.names))
        state, closing = self._after_close(
            book, EquityState(definition.start - DAY, holdings, day), day, definition.base_level
        )
        notices = [first, *passed_over, *alerts, *self._alerts(market, holdings, marks, jumps=False), *closing]
        workings = partial(_workings, holdings, holdings, marks, ())
        return self._step(
            market, holdings, marks, Step(state, definition.base_level, notices=notices, workings=workings)
        )

    def close(self, book: Book, state: EquityState, day: date) -> Step[EquityState]:
        market = self._market(book, day)
        holdings, opening = go_ex(self.definition, self.calendar(book), state.holdings, market.at(state.day), day)
        marks = holdings.marks(market)
        level = holdings.value([mark.value for mark in marks]) / holdings.divisor
        workings = partial(_workings, state.holdings, holdings, marks, opening)
        state, closing = self.review(book, replace(state, holdings=holdings.after_prices(market)), day, level)
        notices = [*opening, *self._alerts(market, holdings, marks), *closing]
        return self._step(market, holdings, marks, Step(state, level, notices=notices, workings=workings))

    def _step(
        self, market: Market, holdings: Holdings, marks: Sequence[Mark], step: Step[EquityState]
    ) -> Step[EquityState]:
        """With what it says of its prices."""
        calendar, currencies = self.calendar(market.book), (mark.currency for mark in marks)
        step.details, dead, step.awaited = from_ticks(self.definition, calendar, market, holdings, currencies)
        step.carried = sorted({*dead, *(each for mark in marks if mark.carried for each in mark.carried)})
        return step

    def review(self, book: Book, state: EquityState, day: date, level: float) -> tuple[EquityState, list[Notice]]:
        state, selecting = self._select(book, state, day, day)
        state, closing = self._after_close(book, state, day, level)
        return state, [*selecting, *closing]

    def ordinary(self, book: Book, state: EquityState, day: date) -> tuple[Hashable, date] | None:
        definition, calendar = self.definition, self.calendar(book)
        if state.day != day or state.holdings.stand_ins or not calendar.is_business_day(day):
            return None
        due = [selected.adjustment for selected in state.selected]
        if review := review_after(book, definition, state.reviewed):
            due.append(review.selection)
        alerts = definition.alerts
        kind = self._conventions, calendar, alerts.price_jump, alerts.dividend_share, definition.divisor_decimals
        return kind, min(due, default=date.max)

    def together(
        self, book: Book, methods: Sequence[Self], states: Sequence[EquityState], days: tuple[date, ...], rows: range
    ) -> Together[EquityState]:
        # Both need numpy, which commands that calculate nothing should not wait for.
        from indexcalc.equity.table import Reading
        from indexcalc.equity.together import EquitiesTogether

        alerts = self.definition.alerts
        reading = Reading(self._conventions, self.calendar(book), alerts.price_jump, alerts.dividend_share)
        return EquitiesTogether(book, reading, days, rows, [method.definition for method in methods], states)

    def _alerts(self, market: Market, holdings: Holdings, marks: Sequence[Mark], jumps: bool = True) -> list[Notice]:
        alerts, limit = [], self.definition.alerts.price_jump
        for name, mark in zip(holdings.names, marks, strict=True) if jumps else ():
            if abs(mark.move) > limit:
                text = f"{name} moved {mark.move:+.1%} with no action to explain it"
                alerts.append(alert("price_jump", text + likely_cause(mark.move, mark.share_factor), instrument=name))
        currencies = {mark.currency for mark in marks if mark.carried}
        rates = [each for code in currencies for each in market.conversions[code + self.definition.currency][1]]
        return alerts + old_rates(rates, self.calendar(market.book), market.day) if rates else alerts

    def skip(self, book: Book, state: EquityState, day: date) -> Step[EquityState]:
        state, notices = self._select(book, state, day, state.day)
        if any(selected.adjustment == day for selected in state.selected):
            notices.append(alert("rebalance_overdue", "the Adjustment Day has no level; the rebalance waits for one"))
        return Step(state, notices=notices)

    def _select(self, book: Book, state: EquityState, day: date, named_on: date) -> tuple[EquityState, list[Notice]]:
        """`named_on` is the day whose names the holdings have."""
        review = review_after(book, self.definition, state.reviewed)
        if review is None or review.selection > day:
            return state, []
        market = self._market(book, review.selection)
        current = set(market.names.all_on(market.day, state.holdings.names, named_on))
        weights, alerts = select(self.definition.on(market.day), self.calendar(book), market, current)
        state = replace(state, reviewed=review.selection)
        if not weights:
            return state, [*alerts, alert("empty_selection", "the selection found nobody; the holdings stay")]
        details = {"effective": str(review.adjustment), "members": sorted(weights), **turnover(current, weights)}
        notice = Notice("selection", f"selected {len(weights)} members for {review.adjustment}", details)
        selected = Selected(review.adjustment, weights, review.selection)
        return replace(state, selected=(*state.selected, selected)), [notice, *alerts]

    def _rebalance(
        self, market: Market, holdings: Holdings, selected: dict[str, float], selection_day: date, level: float
    ) -> tuple[Holdings | None, list[Notice]]:
        weights = target_weights(self.definition, market, selected, selection_day)
        by_price = self.definition.on(selection_day).weighting.scheme == "price"
        bought, alerts = buy(self.definition.id, market, holdings, weights, level, equal_shares=by_price)
        if bought is not None and bought.by_price != by_price:
            bought = replace(bought, by_price=by_price)
        return bought, alerts

    def _after_close(self, book: Book, state: EquityState, day: date, level: float) -> tuple[EquityState, list[Notice]]:
        definition, holdings, notices = self.definition, state.holdings, []
        due: list[Selected | committee.NewBasket | committee.Substitutions] = [
            *(selected for selected in state.selected if selected.adjustment <= day),
            *committee.by_day(committee.basket_changes(book, (definition.id,), state.day, day)),
        ]
        for change in sorted(due, key=lambda each: each.adjustment if isinstance(each, Selected) else each.date):
            market = self._market(book, day)
            if isinstance(change, committee.Substitutions):
                holdings, replaced = substitute(definition, market, holdings, change.each)
                notices += replaced
                continue
            if isinstance(change, Selected):
                what = "rebalanced to"
                bought, alerts = self._rebalance(market, holdings, change.weights, change.day or state.reviewed, level)
            else:
                what = "the committee set"
                bought, alerts = buy(definition.id, market, holdings, change.weights, level)
            notices += alerts
            if bought is None:
                notices.append(alert("empty_selection", "none of the new members is left; the holdings stay"))
                continue
            text = f"{what} {len(bought.names)} members"
            notices.append(Notice("rebalance", text, turnover(holdings.names, bought.names)))
            holdings = bought
        waiting = tuple(selected for selected in state.selected if selected.adjustment > day)
        return EquityState(day, holdings, state.reviewed, waiting), notices

    def last_priced(self, book: Book, state: EquityState, day: date) -> date | None:
        market, dates = self._market(book, day), []
        holdings = state.holdings.renamed(market.names, state.day, day)
        for name in (*holdings.names, *committee.newcomers(book, self.definition.id, state.day, day)):
            event = market.event(name, holdings.since(name))
            # A share that has been bid for may still trade, and only a day with a level can end its freeze.
            close = market.close(name, event.date if event and event.type not in ("insolvency", "takeover") else day)
            if close is not None and close.date == day:
                return day
            dates += [close.date] if close else []
        return max(dates, default=None)

    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        universe = None if book.decisions(self.definition.id) else self.definition.selection.universe
        names = None if universe is None else _with_relatives(book, universe)
        # Any rename may give a member's name to another security, and its cancellation does not say which.
        return changes.first(_SHARE_FACTS, through, names) + changes.first(("fx_close", "last_fx", "rename"), through)

    def members(self, book: Book, state: EquityState, day: date) -> list[Member]:
        marks = state.holdings.marks(self._market(book, state.day))
        return _members(state.holdings, marks, [mark.fx for mark in marks])

    def traded(self, book: Book, before: EquityState, after: EquityState, day: date) -> tuple[Values, Values]:
        market = self._market(book, day)
        held, _ = go_ex(self.definition, self.calendar(book), before.holdings, market.at(before.day), day)
        return held.values(market), after.holdings.values(market)

    def _open(self, book: Book, state: EquityState, day: date) -> tuple[Holdings, list[Line], list[Notice]]:
        market = self._market(book, day)
        holdings, notices = go_ex(self.definition, self.calendar(book), state.holdings, market.at(state.day), day)
        return holdings, holdings.lines(market, state.day), notices

    def members_at_open(self, book: Book, state: EquityState, day: date) -> list[Member]:
        holdings, lines, _ = self._open(book, state, self.calendar(book).shift(day, 1))
        market = self._market(book, day)
        return _members(holdings, lines, [market.rate(line.currency, self.definition.currency) for line in lines])

    def coming(self, book: Book, state: EquityState, day: date) -> list[Member]:
        if not state.selected:
            return []
        selected = state.selected[-1]
        weights = target_weights(
            self.definition, self._market(book, day), selected.weights, selected.day or state.reviewed
        )
        return [Member(name, weight, {"effective": str(selected.adjustment)}) for name, weight in weights.items()]

    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        return planned_reviews(book, self.definition, after, through)

    def basket(self, book: Book, state: EquityState, day: date) -> Basket:
        from indexcalc.equity.opening import Opening  # it needs numpy

        definition, calendar, conventions, holdings = (
            self.definition,
            self.calendar(book),
            self._conventions,
            state.holdings,
        )
        before, basket = self._market(book, state.day), None
        if conventions.before is None and not (holdings.stand_ins or holdings.revived or holdings.by_price):
            key = "opening", conventions, calendar, definition.alerts.dividend_share, state.day, day
            basket = book.shared(key, lambda: Opening(definition, calendar, before, day)).basket(definition, holdings)
        fx_closes = (before if state.day == day - DAY else self._market(book, day - DAY)).fx_closes
        short_end = calendar.short_session_end(day, conventions.cut.market_timezone)
        if basket is not None:
            return Basket(basket[0], basket[1], 0.0, fx_closes, basket[2], short_end)
        holdings, lines, notices = self._open(book, state, day)
        return Basket(lines, [each / holdings.divisor for each in holdings.shares], 0.0, fx_closes, notices, short_end)
