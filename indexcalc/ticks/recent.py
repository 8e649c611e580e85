"""The last few good ticks of each slot before each fixing, so that one can stand in for a trade that is cancelled."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from math import inf, nextafter
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from indexcalc.calendars import DAY
from indexcalc.definition import Definition, instant
from indexcalc.tick_closes import Cut, cuts
from indexcalc.ticks.arrays import Latest, Row, SlotNames, Ticks

# What a stretch keeps is stored at every commit, so the more slots there are, the fewer ticks each has.
_KEPT_TICKS, _FEWEST_EACH, _MOST_EACH = 10_000, 4, 100
_THIN_AT_TICKS, _THIN_AT_PARTS = 200_000, 1_000


def local_day(moment: float, zone: str) -> date:
    return datetime.fromtimestamp(moment, ZoneInfo(zone)).date()


class Stretch(NamedTuple):
    """A time with no fixing in it, and no midnight in any market. It includes its beginning and not its end."""

    begin: float
    end: float
    day_begin: float  # the same, for the longer time in which no market's date changes
    day_end: float
    closes: tuple[tuple[Cut, date], ...]  # the days that its ticks can close


def _last_of_each(ticks: Ticks, most: int, slots: int) -> Ticks:
    # numpy sorts 16 bits by radix, which is ten times as quick.
    order = ticks.slots.astype(np.uint16 if slots <= 1 << 16 else np.intp).argsort(kind="stable")
    in_order, is_kept = ticks.slots[order], np.ones(len(order), bool)
    is_kept[:-most] = in_order[:-most] != in_order[most:]
    kept = order[is_kept]
    # A message that was delivered twice takes only one place.
    is_first = np.ones(len(kept), bool)
    is_first[1:] = np.any([column[1:] != column[:-1] for column in ticks.where(kept)], axis=0)
    return ticks.where(np.sort(kept[is_first]))


class RecentTicks:
    def __init__(self, names: SlotNames, definitions: Sequence[Definition]) -> None:
        self._names, self._closing = names, cuts(definitions)
        # A futures index closes on no tick, but its session's last tick has the prices of its fixing.
        others = (
            version for each in definitions if each.method != "equity" and each.ticks for version in each.versions
        )
        self.cuts = sorted({*self._closing, *map(Cut.of, others)})
        self.zones = sorted({cut.market_timezone for cut in self._closing}) or ["UTC"]
        self._parts: dict[Stretch, list[Ticks]] = {}
        self._last = Stretch(0, 0, 0, 0, ())
        self._added_ticks = self._added_parts = 0
        self.unclosed: set[tuple[Cut, date]] = set()  # days that have changed since their closes were taken
        self.unsaved: set[Stretch] = set()  # the caller clears it

    def stretch(self, moment: float) -> Stretch:
        if not self._last.begin <= moment < self._last.end:
            days = [(local_day(moment, zone), zone) for zone in self.zones]
            day_begin = begin = max(instant(day, time.min, zone) for day, zone in days)
            day_end = end = min(instant(day + DAY, time.min, zone) for day, zone in days)
            closes = []
            for cut in self.cuts:
                day = cut.next_day(moment)
                edges = nextafter(cut.end(day - DAY), inf), cut.begin(day), nextafter(cut.end(day), inf)
                begin = max([begin, *(edge for edge in edges if edge <= moment)])
                end = min([end, *(edge for edge in edges if edge > moment)])
                closes += [(cut, day)] if cut.begin(day) <= moment and cut in self._closing else []
            self._last = Stretch(begin, end, day_begin, day_end, tuple(closes))
        return self._last

    def by_stretch(self, ticks: Ticks) -> Iterator[tuple[Stretch, Ticks]]:
        while len(ticks.times):
            stretch = self.stretch(ticks.times.item(0))
            if ticks.times.item(-1) < stretch.end:
                yield stretch, ticks
                return
            # A clock that is put back at midnight can leave a time after the end of its own day.
            part, ticks = ticks.split(max(nextafter(stretch.end, 0), ticks.times.item(0)))
            yield stretch, part

    def add(self, ticks: Ticks) -> None:
        for stretch, part in self.by_stretch(ticks):
            self._parts.setdefault(stretch, []).append(part)
            self.touch(stretch)
        self._added_ticks, self._added_parts = self._added_ticks + len(ticks.times), self._added_parts + 1
        if self._added_ticks > _THIN_AT_TICKS or self._added_parts > _THIN_AT_PARTS:
            for stretch in self._parts:
                self.ticks(stretch)
            self._added_ticks = self._added_parts = 0

    def touch(self, stretch: Stretch) -> None:
        self.unclosed.update(stretch.closes)
        self.unsaved.add(stretch)

    @property
    def stretches(self) -> list[Stretch]:
        return sorted(self._parts)

    def ticks(self, stretch: Stretch) -> Ticks:
        parts, slots = self._parts[stretch], len(self._names)
        if len(parts) > 1 or len(parts[0].times) > max(_KEPT_TICKS, _FEWEST_EACH * slots):
            most = min(max(_KEPT_TICKS // slots, _FEWEST_EACH), _MOST_EACH)
            parts[:] = [_last_of_each(Ticks.merged(parts), most, slots)]
        return parts[0]

    def latest(self, stretches: Sequence[Stretch]) -> Latest:
        latest = Latest(len(self._names))
        for stretch in stretches:
            latest.update(self.ticks(stretch))
        return latest

    def take_out(self, slot: int, since: float) -> tuple[Row | None, list[Row]]:
        """Remove a slot's ticks from a time on. Returns the one that is left as its latest, and those."""
        removed: list[Row] = []
        for stretch in reversed(self.stretches):
            ticks = self.ticks(stretch)
            is_own = ticks.slots == slot
            is_removed = is_own & (ticks.times >= since)
            if is_removed.any():
                removed = ticks.where(is_removed).rows() + removed
                self._parts[stretch] = [ticks.where(~is_removed)]
                self.touch(stretch)
            if left := ticks.where(is_own & ~is_removed).rows():
                return left[-1], removed
        return None, removed

    def take_after(self, moment: float) -> Ticks:
        removed = []
        for stretch in (each for each in self.stretches if each.end > moment):
            kept, later = self.ticks(stretch).split(moment)
            self._parts[stretch] = [kept]
            self.unsaved.add(stretch)
            removed.append(later)
        return Ticks.merged(removed)

    def forget(self, before: float) -> None:
        for stretch in [each for each in self._parts if each.end < before]:
            del self._parts[stretch]
            self.unclosed.difference_update(stretch.closes)
            self.unsaved.add(stretch)
