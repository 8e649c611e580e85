"""Whose turn it is. Indices close many at a time, in slices that are short enough for ticks to go on."""

from collections import OrderedDict
from collections.abc import Iterable
from itertools import islice
from math import inf
from time import monotonic

from daemon.closing.index_closer import IndexCloser
from indexcalc.book import period_of
from indexcalc.calendars import DAY

_SLICE_SECONDS = 0.05
_MOST_INDICES = 1_000
_FIRST_PACE = 4.0


class Turns:
    """The indices of one shard that are due. One that has just become so goes before those in a long rerun."""

    def __init__(self) -> None:
        self._queue: OrderedDict[IndexCloser, None] = OrderedDict()
        self._next_due = -inf  # the earliest time at which any other may be
        self._paces: dict[str, float] = {}  # by method, how many days of one index take a slice of CPU time

    def __bool__(self) -> bool:
        return bool(self._queue)

    def start_over(self) -> None:
        """Some indices have been woken or delayed."""
        self._next_due = -inf

    def look(self, closers: Iterable[IndexCloser], clock: float) -> None:
        if clock < self._next_due:
            return
        due: dict[IndexCloser, None] = {}
        now, self._next_due = monotonic(), inf
        for closer in closers:
            if closer.is_due(clock, now):
                due[closer] = None
            elif closer.due_at < self._next_due:
                self._next_due = closer.due_at
        waiting = [closer for closer in self._queue if closer in due]
        self._queue = OrderedDict.fromkeys([*(closer for closer in due if closer not in self._queue), *waiting])

    def next_up(self) -> list[IndexCloser]:
        """The first, and others of its method that stand in its month. They need the same facts in memory."""
        first = next(iter(self._queue))
        method, month = first.engine.definition.method, period_of(first.day + DAY)
        return [
            closer
            for closer in islice(self._queue, min(_MOST_INDICES, int(self.pace(first))))
            if closer.engine.definition.method == method and period_of(closer.day + DAY) == month
        ]

    def pace(self, closer: IndexCloser) -> float:
        return self._paces.get(closer.engine.definition.method, _FIRST_PACE)

    def done(self, closers: list[IndexCloser], clock: float, days: int, seconds: float) -> None:
        """These have had their turn, in which they closed so many days in all."""
        for closer in closers:
            if closer.due_at <= clock:
                self._queue.move_to_end(closer)
            else:
                del self._queue[closer]
                self._next_due = min(self._next_due, closer.due_at)
        if closers:
            # The first turn in a month also makes its tables, so no one turn may change the pace by much.
            pace, measured = self.pace(closers[0]), days * _SLICE_SECONDS / max(seconds, 1e-6)
            if seconds > _SLICE_SECONDS or measured > pace:
                self._paces[closers[0].engine.definition.method] = max(1.0, pace / 2, min(measured, 4 * pace))
