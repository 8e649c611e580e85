"""The divisor method, of which SOLBKSEW is one definition."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from math import fsum

import msgspec
from msgspec.structs import replace

from indexcalc import committee
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.holdings import Holdings, go_ex
from indexcalc.equity.market import EVENT_TYPES, Conventions, Mark, Market
from indexcalc.equity.rebalance import Selected, buy, selection, substitute, target_weights, turnover
from indexcalc.errors import Waiting
from indexcalc.messages.base import Fact
from indexcalc.messages.control import Substitution
from indexcalc.method import Basket, Carried, Line, Member, Method, Notice, Planned, Step, alert
from indexcalc.tick_closes import Cut

_SHARE_FACTS = (
    "close",
    "last_trade",
    "equity",
    "dividend",
    "split",
    "stock_distribution",
    "capital_increase",
)


class EquityState(msgspec.Struct, frozen=True):
    day: date  # the last day with a level
    holdings: Holdings  # after that day's close
    reviewed: date  # the last Selection Day
    selected: tuple[Selected, ...] = ()  # not yet in force


def _carried(marks: Sequence[Mark]) -> list[Carried]:
    return sorted({each for mark in marks if mark.carried for each in mark.carried})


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


class DivisorEquity(Method[EquityDefinition, EquityState]):
    definition_type = EquityDefinition
    state_type = EquityState
    price_types = ("close", "last_trade")

    def __init__(self, definition: EquityDefinition) -> None:
        super().__init__(definition)
        self._conventions = Conventions(
            definition.currency, definition.price_currency, definition.price_decimals, Cut.of(definition)
        )

    def _market(self, book: Book, day: date) -> Market:
        return Market.on(book, self._conventions, day)

    def start(self, book: Book, day: date) -> Step[EquityState]:
        definition, market, as_of = self.definition, self._market(book, day), day
        if definition.schedule and definition.selection.first == "previous_selection_day":
            as_of = definition.schedule.before(self.calendar(book), day).selection
        weights = target_weights(definition, market, selection(definition, self._market(book, as_of), Holdings()))
        holdings, _ = buy(definition, market, Holdings(), weights, definition.base_level)
        if holdings is None:
            raise Waiting(f"a share that is eligible and has a price on {as_of}: the first selection found none")
        marks = holdings.marks(market)
        first = Notice("rebalance", f"started with {len(holdings.names)} members", turnover(Holdings(), holdings.names))
        state, notices = self._after_close(
            book, EquityState(definition.start - DAY, holdings, day), day, definition.base_level
        )
        workings = partial(_workings, holdings, holdings, marks, ())
        return Step(state, definition.base_level, {}, _carried(marks), [first, *notices], workings)

    def close(self, book: Book, state: EquityState, day: date) -> Step[EquityState]:
        holdings, opening = go_ex(self.definition, state.holdings, self._market(book, state.day), day)
        marks = holdings.marks(self._market(book, day))
        level = holdings.value([mark.value for mark in marks]) / holdings.divisor
        workings = partial(_workings, state.holdings, holdings, marks, opening)
        limit = self.definition.alerts.price_jump
        jumps = [
            alert("price_jump", f"{name} moved {mark.move:+.1%} with no action to explain it", instrument=name)
            for name, mark in zip(holdings.names, marks, strict=True)
            if abs(mark.move) > limit
        ]
        state, selecting = self._select(book, replace(state, holdings=holdings), day)
        state, closing = self._after_close(book, state, day, level)
        return Step(state, level, {}, _carried(marks), [*opening, *jumps, *selecting, *closing], workings)

    def skip(self, book: Book, state: EquityState, day: date) -> Step[EquityState]:
        state, notices = self._select(book, state, day)
        if any(selected.adjustment == day for selected in state.selected):
            notices.append(alert("rebalance_overdue", "the Adjustment Day has no level; the rebalance waits for one"))
        return Step(state, notices=notices)

    def _select(self, book: Book, state: EquityState, day: date) -> tuple[EquityState, list[Notice]]:
        schedule = self.definition.schedule
        review = schedule.after(self.calendar(book), state.reviewed) if schedule else None
        if review is None or review.selection > day:
            return state, []
        weights = selection(self.definition, self._market(book, review.selection), state.holdings)
        state = replace(state, reviewed=review.selection)
        if not weights:
            return state, [alert("empty_selection", "the selection found nobody; the holdings stay")]
        details = {
            "effective": str(review.adjustment),
            "members": sorted(weights),
            **turnover(state.holdings, weights),
        }
        notice = Notice("selection", f"selected {len(weights)} members for {review.adjustment}", details)
        return replace(state, selected=(*state.selected, Selected(review.adjustment, weights))), [notice]

    def _after_close(self, book: Book, state: EquityState, day: date, level: float) -> tuple[EquityState, list[Notice]]:
        definition, holdings, notices = self.definition, state.holdings, []
        due: list[Selected | committee.NewBasket | Substitution] = [
            *(selected for selected in state.selected if selected.adjustment <= day),
            *committee.basket_changes(book, (definition.id,), state.day, day),
        ]
        for change in sorted(due, key=lambda each: each.adjustment if isinstance(each, Selected) else each.date):
            market = self._market(book, day)
            if isinstance(change, Substitution):
                holdings, notice = substitute(definition, market, holdings, change)
                notices.append(notice)
                continue
            ordinary = isinstance(change, Selected)
            weights = target_weights(definition, market, change.weights) if ordinary else change.weights
            bought, alerts = buy(definition, market, holdings, weights, level)
            notices += alerts
            if bought is None:
                notices.append(alert("empty_selection", "none of the new members is left; the holdings stay"))
                continue
            text = f"{'rebalanced to' if ordinary else 'the committee set'} {len(bought.names)} members"
            notices.append(Notice("rebalance", text, turnover(holdings, bought.names)))
            holdings = bought
        waiting = tuple(selected for selected in state.selected if selected.adjustment > day)
        return EquityState(day, holdings, state.reviewed, waiting), notices

    def last_priced(self, book: Book, state: EquityState, day: date) -> date | None:
        market, dates = self._market(book, day), []
        for name in (*state.holdings.names, *committee.newcomers(book, self.definition.id, state.day, day)):
            event = market.event(name, state.holdings.revived.get(name, date.min))
            close = market.close(name, event.date if event and event.type != "insolvency" else day)
            if close is not None and close.date == day:
                return day
            dates += [close.date] if close else []
        return max(dates, default=None)

    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        names = None if book.decisions(self.definition.id) else self.definition.selection.universe
        return changes.first(_SHARE_FACTS + EVENT_TYPES, through, names) + changes.first(
            ("fx_close", "last_fx"), through
        )

    def members(self, book: Book, state: EquityState, day: date) -> list[Member]:
        marks = state.holdings.marks(self._market(book, state.day))
        return _members(state.holdings, marks, [mark.fx for mark in marks])

    def _open(self, book: Book, state: EquityState, day: date) -> tuple[Holdings, list[Line], list[Notice]]:
        holdings, notices = go_ex(self.definition, state.holdings, self._market(book, state.day), day)
        market = self._market(book, day)
        if holdings.revived:
            return (
                holdings,
                [market.line(name, holdings.revived.get(name, date.min)) for name in holdings.names],
                notices,
            )
        return holdings, list(map(market.lines.__getitem__, holdings.names)), notices

    def members_at_open(self, book: Book, state: EquityState, day: date) -> list[Member]:
        holdings, lines, _ = self._open(book, state, self.calendar(book).shift(day, 1))
        market = self._market(book, day)
        return _members(holdings, lines, [market.rate(line.currency, self.definition.currency) for line in lines])

    def coming(self, book: Book, state: EquityState, day: date) -> list[Member]:
        if not state.selected:
            return []
        selected = state.selected[-1]
        weights = target_weights(self.definition, self._market(book, day), selected.weights)
        return [Member(name, weight, {"effective": str(selected.adjustment)}) for name, weight in weights.items()]

    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        schedule = self.definition.schedule
        return schedule.planned(self.calendar(book), after, through) if schedule else []

    def basket(self, book: Book, state: EquityState, day: date) -> Basket:
        holdings, lines, notices = self._open(book, state, day)
        units = [shares / holdings.divisor for shares in holdings.shares]
        return Basket(lines, units, 0.0, self._market(book, day - DAY).fx_closes, notices)
