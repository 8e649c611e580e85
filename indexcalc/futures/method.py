"""The rolling futures method: CIBCCATB and SOLUS10T2, section 3.1 of each."""

import dataclasses
from collections.abc import Iterable, Mapping
from datetime import date
from itertools import chain, takewhile
from math import fsum

import msgspec
from msgspec.structs import replace

from indexcalc import committee
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.errors import Waiting
from indexcalc.futures.definition import FuturesDefinition
from indexcalc.futures.roll import roll_periods, roll_weights
from indexcalc.messages.base import Fact
from indexcalc.messages.control import Substitution
from indexcalc.messages.fields import is_contract
from indexcalc.messages.market import Settlement
from indexcalc.method import Basket, Carried, Line, Member, Method, Notice, Planned, Step, Values, alert
from indexcalc.names import Names
from indexcalc.plausibility import factor_of_100, old_rates
from indexcalc.rounding import fixed, rounded

Weights = dict[str, float]
_RETURN_KEYS = ("root", "months", "formula", "roll", "interest", "price_decimals")


class FuturesState(msgspec.Struct, frozen=True):
    day: date  # the last day with a level
    level: float
    excess: float
    held: Weights  # after that day's close
    reset_day: date  # R: the day whose prices returns are measured from
    reset_excess: float
    stand_ins: dict[str, Weights]  # what the committee has put in the place of a scheduled contract
    composed_in_roll: bool = False  # then the stand-in for the incoming contract ends with that roll


def excess_return(at_reset: float, weights: Weights, prices: Weights, reset_prices: Weights) -> float:
    """3.1: I(t) = I(R) x sum of weight x P(t) / P(R). For SOLUS10T2, R is always the previous day."""
    return at_reset * fsum(weight * prices[name] / reset_prices[name] for name, weight in weights.items())


def total_return(level: float, excess: float, previous_excess: float, percent: float, days: int) -> float:
    """SOLUS10T2 3.1: IL(t) = IL(t-1) x (I(t) / I(t-1) + rate(t-1) x ACT(t, t-1) / 360)."""
    return level * (excess / previous_excess + percent / 100 * days / 360)


def _spread(weights: Weights, stand_ins: Mapping[str, Weights]) -> Weights:
    """`weights`, with each contract that has stand-ins replaced by them."""
    result: Weights = {}
    for name, weight in weights.items():
        for actual, share in stand_ins.get(name, {name: 1.0}).items():
            result[actual] = result.get(actual, 0.0) + weight * share
    return result


def _substituted(
    changes: Iterable[Substitution], scheduled: Weights, upcoming: str, stand_ins: dict[str, Weights]
) -> tuple[dict[str, Weights], list[Substitution]]:
    """The stand-ins after one day's substitutions, and the substitutions that found nothing to replace.

    Each replaces a contract that was held before any of them or, failing that, the one that the next roll buys.
    """
    legs = {name: stand_ins.get(name, {name: 1.0}) for name in (*scheduled, upcoming)}
    swaps: dict[str, dict[str, Weights]] = {}
    ignored = []
    for change in changes:
        old = change.instrument
        holding = [leg for leg in legs if old in legs[leg] and old not in swaps.get(leg, ())]
        for leg in [leg for leg in holding if leg in scheduled] or holding:
            swaps.setdefault(leg, {})[old] = {change.new_instrument: 1.0}
        ignored += [] if holding else [change]
    return stand_ins | {leg: _spread(legs[leg], swap) for leg, swap in swaps.items()}, ignored


def _called(book: Book, contract: str, day: date) -> str:
    """The state keeps the schedule's name for a contract, and its prices come under the one that it has that day."""
    names = Names.of(book)
    now = names.on(day, contract, date.min) if contract in names.changed else contract
    return now if is_contract(now) else contract


def _settlement(book: Book, contract: str, day: date) -> Settlement | None:
    settlement: Settlement | None = Names.of(book).latest("settlement", _called(book, contract, day), day, day)
    return settlement


def _listed(weights: Weights) -> str:
    return ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())


class RollingFutures(Method[FuturesDefinition, FuturesState]):
    definition_type = FuturesDefinition
    state_type = FuturesState
    price_types = ("settlement",)

    def start(self, book: Book, day: date) -> Step[FuturesState]:
        base = self.definition.base_level
        before = FuturesState(self.definition.start - DAY, base, base, {}, day, base, {})
        state, notices = self._after_close(book, before, day, base, base)
        self._prices(book, state.held, day)
        carried = self._carried(book, state.held, day)
        return Step(state, base, self._details(base), carried, notices, lambda: [f"first day: base level {base}"])

    def close(self, book: Book, state: FuturesState, day: date) -> Step[FuturesState]:
        state = self._taken_over(state)
        weights = self._weights(book, state, day)
        reset_prices = self._prices(book, weights, state.reset_day)
        prices = self._prices(book, weights, day)
        excess = level = excess_return(state.reset_excess, weights, prices, reset_prices)
        days = (day - state.day).days
        percent, source, fixings = self._interest(book, state.day)
        if self.definition.interest:
            level = total_return(state.level, excess, state.excess, percent, days)

        def workings() -> list[str]:
            terms = " + ".join(f"{weights[name]:g} x {prices[name]} / {reset_prices[name]}" for name in weights)
            lines = [
                f"contracts: {_listed(weights)}; returns are measured from {state.reset_day}",
                f"I(t) = I(R) x sum(weight x P(t) / P(R)) = {state.reset_excess} x ({terms}) = {excess}",
            ]
            if self.definition.interest:
                lines += [
                    f"interest: {source}",
                    f"IL(t) = IL(t-1) x (I(t) / I(t-1) + rate x days / 360) = {state.level} x "
                    f"({excess} / {state.excess} + {percent:g}% x {days} / 360) = {level}",
                ]
            return lines

        after, notices = self._after_close(book, state, day, level, excess)
        notices += self._alerts(book, state, prices) + old_rates(fixings, self.calendar(book), state.day)
        return Step(after, level, self._details(excess), self._carried(book, weights, day), notices, workings)

    def _taken_over(self, state: FuturesState) -> FuturesState:
        """New rules measure their first return from the last level, so that it does not jump."""
        old, new = self.definition.on(state.day), self.definition
        if old is new or all(getattr(old, key) == getattr(new, key) for key in _RETURN_KEYS):
            return state
        excess = state.excess if new.interest else state.level
        return replace(state, excess=excess, reset_day=state.day, reset_excess=excess)

    def _weights(self, book: Book, state: FuturesState, day: date) -> Weights:
        """The weights of the return from the last level to `day`."""
        calendar = self.calendar(book)
        if self.definition.roll.weights_apply == "next_day":
            if self.definition.formula == "from_last_roll_day":
                return state.held
            day = calendar.shift(day, -1)
        return _spread(roll_weights(self.definition, calendar, day), state.stand_ins)

    def _after_close(
        self, book: Book, state: FuturesState, day: date, level: float, excess: float
    ) -> tuple[FuturesState, list[Notice]]:
        calendar = self.calendar(book)
        scheduled, period = (
            roll_weights(self.definition, calendar, day),
            next(roll_periods(self.definition, calendar, day)),
        )
        stand_ins = {name: state.stand_ins[name] for name in period[:2] if name in state.stand_ins}
        composed_in_roll, notices = state.composed_in_roll, []
        if composed_in_roll and len(stand_ins) < 2:
            stand_ins, composed_in_roll = {}, False
        rolled = _spread(scheduled, stand_ins)
        if state.held and rolled != state.held:
            notices.append(Notice("roll", f"rolled to {_listed(rolled)}", {"weights": rolled}))
        for change in committee.by_day(committee.basket_changes(book, (self.definition.id,), state.day, day)):
            if isinstance(change, committee.NewBasket):
                stand_ins, composed_in_roll = stand_ins | dict.fromkeys(scheduled, change.weights), len(scheduled) > 1
            else:
                own = {_called(book, name, day): name for name in chain(period[:2], *stand_ins.values())}
                changes = [
                    dataclasses.replace(each, instrument=own.get(each.instrument, each.instrument))
                    for each in change.each
                ]
                stand_ins, ignored = _substituted(changes, scheduled, period.next_active, stand_ins)
                notices += [
                    alert("decision_ignored", f"{each.label}: that contract is neither held nor next")
                    for each in ignored
                ]
                if len(ignored) == len(change.each):
                    continue
            weights = _spread(scheduled, stand_ins)
            notices.append(Notice("adjustment", f"the committee set {_listed(weights)}", {"weights": weights}))
        held = _spread(scheduled, stand_ins)
        is_reset = (
            self.definition.formula == "daily" or held != state.held or bool(notices and notices[-1].kind != "alert")
        )
        reset = (day, excess) if is_reset else (state.reset_day, state.reset_excess)
        return FuturesState(day, level, excess, held, *reset, stand_ins, composed_in_roll), notices

    def _prices(self, book: Book, contracts: Iterable[str], day: date) -> Weights:
        prices = {}
        for name in contracts:
            settlement = _settlement(book, name, day)
            price = 0.0 if settlement is None else rounded(settlement.price, self.definition.price_decimals)
            if not price:
                raise Waiting(f"a settlement price of {name} on or before {day}")
            prices[name] = price
        return prices

    def _carried(self, book: Book, contracts: Iterable[str], day: date) -> list[Carried]:
        dated = (Carried(name, each.date) for name in contracts if (each := _settlement(book, name, day)))
        return [each for each in dated if each.dated < day]

    def _interest(self, book: Book, day: date) -> tuple[float, str, list[Carried]]:
        """The rate in percent that accrues from `day`, where it came from, and the fixing if it is an earlier one."""
        for period in self.definition.interest:
            if day <= (period.through or day):
                rate = book.series("rate", period.series).latest(day)
                if rate is None:
                    raise Waiting(f"a {period.series} rate on or before {day}")
                return (
                    rate.percent + period.spread,
                    f"{period.series} of {rate.date}, {rate.percent} + {period.spread}",
                    [Carried(period.series, rate.date)] if rate.date < day else [],
                )
        return 0.0, "", []

    def _details(self, excess: float) -> dict[str, str]:
        return {"excess_return": fixed(excess, self.definition.decimals)} if self.definition.interest else {}

    def _alerts(self, book: Book, state: FuturesState, prices: Weights) -> list[Notice]:
        alerts = []
        for name, before in self._prices(book, prices, state.day).items():
            if abs(move := prices[name] / before - 1) > self.definition.alerts.price_jump:
                alerts.append(alert("price_jump", f"{name} moved {move:+.1%}{factor_of_100(move)}", instrument=name))
        # The day's status tells of its own prices only; this tells of a return measured from a carried one.
        for name, dated in self._carried(book, prices, state.reset_day):
            if len(prices) > 1 or name not in state.held:
                text = f"{name} is measured from its price of {dated}, having none on {state.reset_day}"
                alerts.append(alert("entry_price_carried", text, instrument=name))
        return alerts

    def last_priced(self, book: Book, state: FuturesState, day: date) -> date | None:
        contracts = [*(state.held if day == state.day else self._weights(book, state, day))]
        contracts += committee.newcomers(book, self.definition.id, state.day, day)
        latest = [_settlement(book, name, day) for name in contracts]
        if not any(latest):
            raise Waiting(f"a settlement price of {contracts[0]} on or before {day}")
        dates: list[date] = [settlement.date for settlement in latest if settlement]
        return max(dates)

    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        contracts = None
        if not (book.decisions(self.definition.id) or any(map(is_contract, Names.of(book).changed))):
            contracts = [name for name in changes.subjects("settlement") if name[:-5] == self.definition.root]
        series = [period.series for period in self.definition.interest]
        renamed = [name for name in changes.subjects("rename") if is_contract(name)]
        kinds = (("settlement", contracts), ("rate", series), ("rename", renamed))
        return [fact for kind, subjects in kinds for fact in changes.first((kind,), through, subjects)]

    def members(self, book: Book, state: FuturesState, day: date) -> list[Member]:
        state = self._taken_over(state)
        weights = self._weights(book, state, self.calendar(book).shift(day, 1))
        if state.reset_day < state.day:
            now, then = self._prices(book, weights, state.day), self._prices(book, weights, state.reset_day)
            weights = {name: weight * now[name] / then[name] for name, weight in weights.items()}
        members = []
        for name, weight in weights.items():
            settlement, called = _settlement(book, name, day), _called(book, name, day)
            members.append(Member(called, weight / fsum(weights.values()), {"price": settlement and settlement.price}))
        return members

    def traded(self, book: Book, before: FuturesState, after: FuturesState, day: date) -> tuple[Values, Values]:
        return before.held, after.held

    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        periods = roll_periods(self.definition, self.calendar(book), after)
        return [
            Planned(day, "roll", f"{period.active} to {period.next_active}, day {n} of {len(period.days)}")
            for period in takewhile(lambda period: period.days[0] <= through, periods)
            for n, day in enumerate(period.days, 1)
            if after < day <= through
        ]

    def basket(self, book: Book, state: FuturesState, day: date) -> Basket:
        state = self._taken_over(state)
        weights = self._weights(book, state, day)
        previous = self.calendar(book).shift(day, -1)
        reset_prices = self._prices(book, weights, state.reset_day)
        since = self.definition.fixing_time(previous)
        prices = self._prices(book, weights, day - DAY)
        value = state.reset_excess * state.level / state.excess
        percent, _, _ = self._interest(book, state.day)
        return Basket(
            [Line(_called(book, name, day), self.definition.currency, prices[name], since) for name in weights],
            [value * weight / reset_prices[name] for name, weight in weights.items()],
            total_return(state.level, 0.0, state.excess, percent, (day - state.day).days),
        )
