"""Each day's last tick before a fixing. It goes by the ticks' own times, so a backlog gives the same result."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from daemon.intake.live_prices import FX_MARK, Latest, Ticks
from indexcalc.messages.market import TickClose
from indexcalc.tick_closes import Cut

# Days whose fixing the clock has not reached. More are written early; a later tick still supersedes them.
_MOST_OPEN_DAYS = 4


class LastTicks:
    def __init__(self, cut: Cut) -> None:
        self.cut = cut
        self.days: dict[date, Latest] = {}
        self._day, self._begin, self._end = date.min, 0.0, 0.0

    def take(self, ticks: Ticks, slots: int) -> None:
        """`ticks` are in time order."""
        while len(ticks.times):
            if self._begin <= ticks.times[0] and ticks.times[-1] <= self._end:
                self._update(ticks, slots)
                return
            self._day = self.cut.next_day(float(ticks.times[0]))
            self._begin, self._end = self.cut.begin(self._day), self.cut.end(self._day)
            first, last = np.searchsorted(ticks.times, self._begin), np.searchsorted(ticks.times, self._end, "right")
            if first < last:
                self._update(ticks.where(slice(first, last)), slots)
            ticks = ticks.where(slice(max(last, 1), None))

    def _update(self, ticks: Ticks, slots: int) -> None:
        latest = self.days.get(self._day) or self.days.setdefault(self._day, Latest())
        latest.reserve(slots)
        latest.update(ticks)

    @property
    def is_crowded(self) -> bool:
        return len(self.days) > _MOST_OPEN_DAYS

    def flush(self, clock: float, names: Sequence[str]) -> list[TickClose]:
        facts = []
        for day in sorted(self.days):
            if self.cut.end(day) <= clock or self.is_crowded:
                for slot, moment, price in zip(
                    *(column.tolist() for column in self.days.pop(day).ticks()), strict=True
                ):
                    name = names[slot]
                    facts.append(self.cut.fact(name.removeprefix(FX_MARK), name[0] == FX_MARK, day, moment, price))
        return facts
