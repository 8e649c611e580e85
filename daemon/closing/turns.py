"""Whose turn it is. Indices close many at a time, in slices that are short enough for ticks to go on.

Recent days come first. In the past, the indices that are furthest behind go first on every shard, so that all reruns
sweep through the months together, and each month is read and prepared once.
"""

from collections.abc import Iterable, Mapping
from itertools import islice
from math import inf
from time import monotonic
from typing import NamedTuple

from daemon.closing.index_closer import IndexCloser
from indexcalc.book import Period, period_of
from indexcalc.calendars import DAY

_SLICE_SECONDS = 0.05
_MOST_INDICES = 1_000
_FIRST_PACE = 4.0


class Place(NamedTuple):
    """The month of an index's next day, and its method. A slow method does not hold back the others."""

    month: Period
    method: str


def _place(closer: IndexCloser) -> Place:
    return Place(period_of(closer.day + DAY), closer.engine.definition.method)


class Turns:
    """The indices of one shard that are due."""

    def __init__(self) -> None:
        self.queues: dict[Place, dict[IndexCloser, None]] = {}  # the one that had the last turn is the last
        self._next_due = -inf  # the earliest time at which any other index may be due
        self._paces: dict[str, float] = {}  # by method, how many days of one index take a slice of CPU time

    def start_over(self) -> None:
        """Some indices have been woken, delayed or moved back."""
        self._next_due = -inf

    def look(self, closers: Iterable[IndexCloser], clock: float) -> None:
        if clock < self._next_due:
            return
        now, self._next_due = monotonic(), inf
        # Those that were due already keep their order, or a stream of facts would always serve the same few.
        waiting = [closer for queue in self.queues.values() for closer in queue]
        self.queues = {}
        for closer in dict.fromkeys([*waiting, *closers]):
            if closer.is_due(clock, now):
                self.queues.setdefault(_place(closer), {})[closer] = None
            elif closer.due_at < self._next_due:
                self._next_due = closer.due_at

    def next_up(self, recent: Period, earliest: Mapping[str, Period]) -> Place | None:
        """`earliest` has each method's first month on any shard."""
        ready = (place for place in self.queues if place.month <= earliest.get(place.method, place.month))
        return next((place for place in self.queues if place.month >= recent), None) or next(ready, None)

    def first(self, place: Place) -> list[IndexCloser]:
        return list(islice(self.queues[place], min(_MOST_INDICES, int(self.pace(place)))))

    def pace(self, place: Place) -> float:
        return self._paces.get(place.method, _FIRST_PACE)

    def done(self, place: Place, closers: list[IndexCloser], clock: float, days: int, seconds: float) -> None:
        """These have had their turn, in which they closed so many days in all."""
        queue = self.queues.pop(place)
        for closer in closers:
            del queue[closer]
        if queue:
            self.queues[place] = queue
        for closer in closers:
            if closer.due_at <= clock:
                self.queues.setdefault(_place(closer), {})[closer] = None
            elif closer.due_at < self._next_due:
                self._next_due = closer.due_at
        # The first turn in a month also makes its tables, so no one turn may change the pace by much.
        pace, measured = self.pace(place), days * _SLICE_SECONDS / max(seconds, 1e-6)
        if seconds > _SLICE_SECONDS or measured > pace:
            self._paces[place.method] = max(1.0, pace / 2, min(measured, 4 * pace))
