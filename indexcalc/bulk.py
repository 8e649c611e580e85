"""Closes many indices over a stretch of days.

Most days are ordinary: the basket stays, and a level is a product of shares and prices. Indices of one kind close all
such days together, as arrays. Any other day is one `Engine.step`. The results are those of `Engine.step` alone, in
every bit, which tests/indexcalc/test_bulk.py holds it to.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

from msgspec.structs import replace

from indexcalc.book import Book, MissingPeriod, first_day, period_of
from indexcalc.calendars import Calendar
from indexcalc.engine import Cursor, Engine, Ordinary
from indexcalc.errors import Waiting
from indexcalc.method import MOST_DAYS
from indexcalc.stretch import Batch, OneDay, OrdinaryDays, Stretch

__all__ = ["Stretch", "Task", "close_all", "close_in_turns"]
_INDICES_AT_ONCE = 500
_MONTHS_AHEAD = 4  # as many as a turn can reach


class Task(NamedTuple):
    """An index, where it stands, and the last day to close."""

    engine: Engine
    cursor: Cursor[Any]
    through: date


class _Closing:
    """All indices move through time together, so that they share each day's work."""

    def __init__(self, book: Book, until_scaled: bool) -> None:
        self._book, self._until_scaled = book, until_scaled
        # For each kind of index, the latest run of days. Those that join it after a step share the work done on it.
        self._days: dict[Hashable, tuple[date, ...]] = {}
        self._must_step: set[Stretch] = set()  # those whose next day has turned out not to be ordinary

    def turns(self, stretches: list[Stretch]) -> Iterator[tuple[date, list[Stretch]]]:
        """Each turn takes the indices that are furthest behind a little further, and gives the day they stood on."""
        by_day: dict[date, list[Stretch]] = {}
        while True:
            for stretch in stretches:
                is_done = self._until_scaled and stretch.cursor.scale is not None
                if stretch.cursor.day < stretch.through and not is_done:
                    by_day.setdefault(stretch.cursor.day, []).append(stretch)
            if not by_day:
                return
            behind = by_day.pop(day := min(by_day))
            stretches = self._advance(behind)
            yield day, behind

    def _advance(self, stretches: list[Stretch]) -> list[Stretch]:
        """Returns those that may have more to do."""
        book, going_on = self._book, []
        kinds: dict[Hashable, list[tuple[Stretch, Ordinary]]] = {}
        for stretch in stretches:
            engine, cursor = stretch.engine, stretch.cursor
            try:
                # A first pass that the index's end cuts short goes on to `step`, which says so.
                day = engine.next_day(book, cursor)
                if day > stretch.through or (day == date.max and not self._until_scaled):
                    continue
                ordinary = None if stretch in self._must_step else engine.ordinary(book, cursor)
                if ordinary is not None and ordinary.last >= day:
                    kinds.setdefault(ordinary.kind, []).append((stretch, ordinary))
                else:
                    step = OneDay(*engine.step(book, cursor))
                    stretch.parts.append(step)
                    stretch.cursor = step.cursor
                    self._must_step.discard(stretch)
                going_on.append(stretch)
            except MissingPeriod:
                raise
            except Exception as error:
                stretch.error = error
        for alike in kinds.values():
            for first in range(0, len(alike), _INDICES_AT_ONCE):
                self._close_together(dict(alike[first : first + _INDICES_AT_ONCE]))
        return going_on

    def _days_from(self, kind: Hashable, calendar: Calendar, eve: date, through: date) -> tuple[date, ...]:
        days = self._days.get(kind, ())
        if eve not in days[:-1]:
            found = [eve]
            with suppress(Waiting):
                while len(found) < MOST_DAYS and (day := calendar.shift(found[-1], 1)) <= through:
                    found.append(day)
            days = self._days[kind] = tuple(found)
        return days

    def _close_together(self, alike: dict[Stretch, Ordinary]) -> None:
        book, stretches, methods = self._book, list(alike), [each.method for each in alike.values()]
        eve, (method, kind, _) = stretches[0].cursor.day, alike[stretches[0]]
        lasts = [min(ordinary.last, stretch.through) for stretch, ordinary in alike.items()]
        through = max(lasts if self._until_scaled else (stretch.through for stretch in stretches))
        days = self._days_from(kind, method.calendar(book), eve, through)
        rows = range(bisect_left(days, eve) + 1, bisect_right(days, max(lasts)))
        try:
            together = method.together(book, methods, [stretch.cursor.state for stretch in stretches], days, rows)
        except MissingPeriod:
            raise
        except Exception:  # such as an overflow: the steps will show which index it belongs to, and the rest go on
            self._must_step.update(stretches)
            return
        batch = Batch(book, days[rows.start :], together, stretches)
        for place, (stretch, last, length) in enumerate(zip(stretches, lasts, batch.lengths, strict=True)):
            if length < (planned := bisect_right(batch.days, last)):
                self._must_step.add(stretch)
            if closed := batch.days[: min(length, planned)]:
                self._take(stretch, alike[stretch], OrdinaryDays(stretch.engine, stretch.cursor, batch, place, closed))

    def _take(self, stretch: Stretch, ordinary: Ordinary, part: OrdinaryDays) -> None:
        """A run of ordinary days may end with one after whose close the index selects or rebalances."""
        last = len(part.days) - 1
        cursor = part.cursor_after(last)
        if cursor.day < ordinary.last:
            stretch.parts.append(part)
            stretch.cursor = cursor
            return
        if last:
            stretch.parts.append(part._replace(days=part.days[:last]))
        try:
            level = part.batch.together.levels.item(last, part.place)
            state, notices = ordinary.method.review(self._book, cursor.state, cursor.day, level)
        except MissingPeriod:
            raise
        except Exception:  # the day is not closed, and its step will raise this again
            stretch.cursor = part.cursor_after(last - 1) if last else part.before
            self._must_step.add(stretch)
            return
        if outcome := part.outcome_of(last):
            outcome.notices = [*outcome.notices, *notices]
        stretch.cursor = replace(cursor, state=state)
        stretch.parts.append(OneDay(stretch.cursor, outcome))


def close_all(book: Book, tasks: Sequence[Task]) -> list[Stretch]:
    """One index's failure does not stop the others. Only `MissingPeriod` is raised."""
    stretches = [Stretch(*task) for task in tasks]
    for _ in _Closing(book, until_scaled=False).turns(stretches):
        pass
    return stretches


def close_in_turns(book: Book, tasks: Sequence[Task]) -> Iterator[tuple[date, list[Stretch]]]:
    """`close_all` for a long history, whose days are forgotten once they have been handed over.

    Each turn gives the day that all indices have reached, and those that have just gone further or stopped. First
    passes to a base date are all made before any level comes, and go beyond `through` if they must. A book that can
    fetch its months lets go of those behind.
    """
    stretches, held = [Stretch(engine, cursor, date.max) for engine, cursor, _ in tasks], None
    if tasks:
        book.turn_to(first := min(task.cursor.day for task in tasks), first_day(period_of(first) + _MONTHS_AHEAD))
    for until_scaled in (True, False):
        for turn in _Closing(book, until_scaled).turns([each for each in stretches if each.error is None]):
            yield turn
            for stretch in turn[1]:
                stretch.parts.clear()
            if held != (held := period_of(turn[0])):
                book.turn_to(turn[0], first_day(held + _MONTHS_AHEAD))
        for stretch, task in zip(stretches, tasks, strict=True):
            stretch.through = task.through
