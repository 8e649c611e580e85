"""Sets wild ticks aside and withdraws cancelled trades.

`_judge` is the rule. Nearly all ticks are so near their last good price that a few array operations pass them.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import cached_property, partial
from math import inf, nan, sqrt
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from indexcalc.book import Book
from indexcalc.definition import Definition
from indexcalc.equity.definition import EquityDefinition
from indexcalc.ticks.arrays import Floats, Latest, Row, SlotNames, Ticks, with_room
from indexcalc.ticks.expected import Dated, Venue, expected_price, expected_rate
from indexcalc.ticks.recent import RecentTicks, Stretch, local_day

_IN_A_ROW = 3
_AT_ONCE = 5_000  # one odd tick has all of its slot's among these judged singly
_SET_ASIDE_EACH = 8
_MOST_CANCELLED = 10_000
_MOST_UNCHECKED = 5_000  # they are all looked at again whenever a fact changes
_ROUNDING = 1 + 1e-9  # so that 0.3 is no more than three times 0.1


class Revision(NamedTuple):
    """A slot's ticks from a time on were judged again. The verdicts begin with the good tick before that time."""

    slot: int
    since: float
    verdicts: Ticks


class Exceptions(NamedTuple):
    """What the screen remembers of ticks that were not good."""

    set_aside: list[Row]
    runs: list[Row]
    cancelled: list[Row]


class TickScreen:
    """A verdict is the tick itself, with NaN for its price if it is set aside."""

    def __init__(
        self, names: SlotNames, definitions: Sequence[Definition], factor: float, warn: Callable[[str, str], None]
    ) -> None:
        """`warn` is given the name and the reason, for each tick that is set aside."""
        self.names, self._definitions, self._warn = names, definitions, warn
        self._factor = factor * _ROUNDING or inf
        self.good, self.recent = Latest(), RecentTicks(names, definitions)
        self._set_aside: dict[int, list[Row]] = {}
        self._runs: dict[int, list[Row]] = {}  # set aside since the last good tick, and in agreement with each other
        self._unchecked: dict[int, list[Row]] = {}  # good only because nothing was known of the price
        self._cancelled: dict[Row, None] = {}
        self._odd_until: Floats = np.zeros(0)  # a slot's ticks up to this time are judged singly
        self._doubted: Floats = np.zeros(0)  # not zero for a slot that may be in `_runs` or `_unchecked`
        self._universes: dict[Venue, set[str]] = {}
        self._reviewed: object = None

    def _reserve(self) -> None:
        if len(self.names) > len(self._odd_until):
            self.good.reserve(len(self.names))
            self._odd_until = with_room(self._odd_until, len(self.names))
            self._doubted = with_room(self._doubted, len(self.names))

    def exceptions(self) -> Exceptions:
        set_aside, runs = ([row for rows in each.values() for row in rows] for each in (self._set_aside, self._runs))
        return Exceptions(set_aside, runs, list(self._cancelled))

    def restore(self, good: Ticks, exceptions: Exceptions) -> None:
        self._reserve()
        self.good.update(good)
        for rows, by_slot in ((exceptions.set_aside, self._set_aside), (exceptions.runs, self._runs)):
            for row in rows:
                by_slot.setdefault(row[0], []).append(row)
        self._doubted[list(self._runs)] = 1
        self._cancelled = dict.fromkeys(exceptions.cancelled)
        for slot, moment, _ in (*exceptions.set_aside, *exceptions.cancelled):
            self._odd_until[slot] = max(self._odd_until[slot], moment)

    @property
    def has_doubts(self) -> bool:
        """Whether a new fact could change a verdict."""
        return bool(self._runs or self._unchecked)

    def is_withdrawn(self, row: Row) -> bool:
        return row in self._cancelled or row in self._set_aside.get(row[0], ())

    def withdrawn_in(self, begin: float, end: float) -> set[int]:
        set_aside, _, cancelled = self.exceptions()
        return {slot for slot, moment, _ in (*set_aside, *cancelled) if begin <= moment <= end}

    def take(self, book: Book, ticks: Ticks) -> list[Ticks | Revision]:
        """`ticks` are in time order. So are the verdicts, unless a late tick causes a revision."""
        self._reserve()
        results: list[Ticks | Revision] = []
        for stretch, part in self.recent.by_stretch(ticks):
            for first in range(0, len(part.times), _AT_ONCE):
                some = part if len(part.times) <= _AT_ONCE else part.where(slice(first, first + _AT_ONCE))
                results += self._take(book, stretch, some)
        return results

    def _take(self, book: Book, stretch: Stretch, ticks: Ticks) -> list[Ticks | Revision]:
        slots, times, prices = ticks
        is_plain = times > self._odd_until[slots]
        if self._factor < inf:
            # Ticks that are within the factor's root of one price are within the factor of each other.
            near = sqrt(self._factor / _ROUNDING)
            ratios, since = self.good.prices[slots] / prices, self.good.times[slots]
            is_plain &= (ratios < near) & (ratios > 1 / near) & (since >= stretch.day_begin) & (since < stretch.day_end)
        if self.has_doubts:
            is_plain &= self._doubted[slots] == 0
        if is_plain.all():
            return [self._accept(ticks)]
        is_odd = np.isin(slots, slots[~is_plain], kind="table")
        plain, verdicts, disputed = self._accept(ticks.where(~is_odd)), [], []
        for row in ticks.where(is_odd).rows():
            slot, moment, _ = row
            if self.is_withdrawn(row):
                continue
            if moment >= self.good.times[slot] and moment >= self._runs.get(slot, [row])[-1][1]:
                verdicts.append(self._judge(book, row))
            elif self._changes_nothing(book, row):
                verdicts.append(row)
            else:
                disputed.append(row)
        singly = self._keep(verdicts)
        return [plain, singly, *(self._judge_again(book, row[0], row[1], [row]) for row in disputed)]

    def _changes_nothing(self, book: Book, row: Row) -> bool:
        """Whether a tick that came late is good, and leaves the verdicts on later ones as they are."""
        slot, moment, price = row
        if slot in self._runs and moment >= self._runs[slot][0][1]:
            return False
        agrees = self._agrees(book, row)
        return self._is_near(price, self.good.prices.item(slot)) if agrees is None else agrees

    def _accept(self, ticks: Ticks) -> Ticks:
        self.good.update(ticks)
        self.recent.add(ticks)
        return ticks

    def _keep(self, rows: Sequence[Row]) -> Ticks:
        verdicts = Ticks.of(rows)
        self._accept(verdicts.where(~np.isnan(verdicts.prices)))
        return verdicts

    def _judge(self, book: Book, row: Row, is_news: bool = True) -> Row:
        """The slot's next tick in time."""
        slot, moment, price = row
        agrees, run = self._agrees(book, row), self._runs.pop(slot, [])
        while run and not all(self._is_near(price, each[2]) for each in run):
            del run[0]
        if agrees is False and len(run) + 1 < _IN_A_ROW:
            self._runs[slot], self._doubted[slot] = [*run, row], 1
            self._set_aside[slot] = [*self._set_aside.get(slot, ()), row][-_SET_ASIDE_EACH:]
            self._odd_until[slot] = max(self._odd_until[slot], moment)
            if is_news:
                self._explain(book, row)
            return slot, moment, nan
        if agrees is None or slot in self._unchecked:
            self._unchecked.setdefault(slot, []).append(row)
            if agrees is False or len(self._unchecked[slot]) == _IN_A_ROW:
                del self._unchecked[slot]
            elif len(self._unchecked) > _MOST_UNCHECKED:
                del self._unchecked[next(iter(self._unchecked))]
        self.good.times[slot], self.good.prices[slot], self._doubted[slot] = moment, price, slot in self._unchecked
        return row

    def _is_near(self, price: float, other: float) -> bool:
        return price <= other * self._factor and other <= price * self._factor

    def _agrees(self, book: Book, row: Row, by_facts_alone: bool = False) -> bool | None:
        """With the last good price, or None if there is none."""
        if self._factor == inf:
            return True
        expected = self._expected(book, row, by_facts_alone)
        return any(self._is_near(row[2], each) for each in expected) if expected else None

    def _expected(self, book: Book, row: Row, by_facts_alone: bool = False) -> list[float]:
        """One price for each market in which the slot may trade, since a day begins at midnight there."""
        slot, moment, _ = row
        stretch = self.recent.stretch(moment)
        if stretch.day_begin <= self.good.times[slot] < stretch.day_end and not by_facts_alone:
            return [self.good.prices.item(slot)]
        name, is_fx, found = self.names.name(slot), self.names.is_fx(slot), {}
        for venue in self._venues or [Venue("UTC")]:
            day = local_day(moment, venue.zone)
            last_tick = partial(self._last_tick, is_fx, venue.zone, date.min if by_facts_alone else day)
            found[venue] = (
                expected_rate(book, name, day, last_tick)
                if is_fx
                else expected_price(book, name, venue, day, last_tick)
            )
        if len(set(found.values())) > 1:  # then the indices that name the share say where it trades
            found = {venue: price for venue, price in found.items() if name in self._universe(venue)} or found
        return [price for price in found.values() if price]

    def _last_tick(self, is_fx: bool, zone: str, through: date, name: str) -> Dated | None:
        slot = (self.names.pairs if is_fx else self.names.instruments).get(name)
        if slot is None or not self.good.times[slot] or (day := local_day(self.good.times.item(slot), zone)) > through:
            return None
        return day, self.good.prices.item(slot)

    @cached_property
    def _venues(self) -> dict[Venue, list[EquityDefinition]]:
        venues: dict[Venue, list[EquityDefinition]] = {}
        for each in (version for definition in self._definitions for version in definition.versions):
            if isinstance(each, EquityDefinition):
                venues.setdefault(Venue.of(each), []).append(each)
        return venues

    def _universe(self, venue: Venue) -> set[str]:
        if venue not in self._universes:
            self._universes[venue] = {name for each in self._venues[venue] for name in each.selection.universe or ()}
        return self._universes[venue]

    def _explain(self, book: Book, row: Row) -> None:
        slot, moment, price = row
        name, time = self.names.name(slot), datetime.fromtimestamp(moment, UTC).isoformat()
        self._warn(
            name, f"{price:.10g} at {time} is too far from the last good price, {self._expected(book, row)[0]:.10g}"
        )

    def cancel(self, book: Book, row: Row) -> Revision | None:
        """The trade may have yet to come, and may come again."""
        self._reserve()
        slot, moment, _ = row
        # Also for a repeat: a worker that takes the record over reads again what it had read as a bystander.
        self.recent.touch(self.recent.stretch(moment))
        if row in self._cancelled:
            return None
        self._cancelled[row] = None
        if len(self._cancelled) > _MOST_CANCELLED:
            del self._cancelled[next(iter(self._cancelled))]
        self._odd_until[slot] = max(self._odd_until[slot], moment)
        has_come = moment <= self.good.times[slot] or slot in self._runs
        return self._judge_again(book, slot, moment) if has_come else None

    def review(self, book: Book) -> list[Revision]:
        """A close or a split that arrives after a tick may show that the verdict on it was wrong."""
        if not self.has_doubts:
            return []
        self._reserve()
        before, self._reviewed = self._reviewed, book.shared("until a fact changes", object)
        if before is self._reviewed:
            return []
        wrong = {slot: rows[0] for slot, rows in self._runs.items() if any(self._agrees(book, row) for row in rows)}
        for slot, rows in list(self._unchecked.items()):
            if (agrees := self._agrees(book, rows[0], by_facts_alone=True)) is not None:
                del self._unchecked[slot]
                wrong |= {} if agrees else {slot: rows[0]}
        return [self._judge_again(book, slot, moment) for slot, moment, _ in wrong.values()]

    def set_back(self, moment: float) -> Ticks:
        """Forget the ticks after a time. Returns those that were still kept."""
        set_aside, runs, cancelled = self.exceptions()
        later = Ticks.merged([self.recent.take_after(moment), Ticks.of([row for row in set_aside if row[1] > moment])])
        good = [self.good.ticks().in_time_order().split(moment)[0], *map(self.recent.ticks, self.recent.stretches)]
        self.good, self._set_aside, self._runs, self._unchecked = Latest(len(self._odd_until)), {}, {}, {}
        set_aside, runs = ([row for row in rows if row[1] <= moment] for rows in (set_aside, runs))
        self.restore(Ticks.merged(good), Exceptions(set_aside, runs, cancelled))
        return later

    def _judge_again(self, book: Book, slot: int, since: float, more: Sequence[Row] = ()) -> Revision:
        """From the last good tick before a time."""
        before, good = self.recent.take_out(slot, since)
        if before is None and self.good.times[slot] < since:  # it is older than any that are kept
            before = slot, self.good.times.item(slot), self.good.prices.item(slot)
        _, self.good.times[slot], self.good.prices[slot] = before = before or (slot, 0.0, 0.0)
        set_aside = self._set_aside.pop(slot, [])
        again = [row for row in set_aside if row[1] > before[1] or row[1] >= since]
        if settled := [row for row in set_aside if row not in again]:
            self._set_aside[slot] = settled
        self._runs.pop(slot, None)
        if unchecked := [row for row in self._unchecked.pop(slot, ()) if row[1] < since]:
            self._unchecked[slot], self._doubted[slot] = unchecked, 1
        rows = sorted(dict.fromkeys([*again, *good, *more]), key=itemgetter(1))
        verdicts = self._keep([self._judge(book, row, row not in again) for row in rows if row not in self._cancelled])
        return Revision(slot, min([since, *(row[1] for row in again)]), Ticks.merged([Ticks.of([before]), verdicts]))
