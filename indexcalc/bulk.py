"""Closes many indices over a stretch of days.

Most days are ordinary: the basket stays, and a level is a product of shares and prices. Indices of one kind close all
such days together, as arrays. Any other day is one `Engine.step`. The results are those of `Engine.step` alone, in
every bit, which tests/indexcalc/test_bulk.py holds it to.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from indexcalc.arrays import all_fixed
from indexcalc.book import Book, MissingPeriod
from indexcalc.calendars import DAY, Calendar
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.errors import Waiting
from indexcalc.method import MOST_DAYS, Method, Together

_INDICES_AT_ONCE = 500
_STRIDE = 84 * DAY  # as many weekdays as nearly fill MOST_DAYS


class Task(NamedTuple):
    """An index, where it stands, and the last day to close."""

    engine: Engine
    cursor: Cursor[Any]
    through: date


class _Batch:
    """The ordinary days of some indices: a row for each day, and a column for each index."""

    def __init__(self, book: Book, days: Sequence[date], together: Together[Any], stretches: list["Stretch"]) -> None:
        definitions = [stretch.engine.definition.on(days[0]) for stretch in stretches]
        self.book, self.days, self.together = book, days, together
        self._decimals = definitions[0].decimals
        cursors = [stretch.cursor for stretch in stretches]
        with np.errstate(all="ignore"):
            # On the first pass to a base date there is no scale, and the cursor's level stays zero.
            self.levels = together.levels * [cursor.scale or 0.0 for cursor in cursors]
            before = np.concatenate(([[cursor.level for cursor in cursors]], self.levels))[:-1]
            limits = [definition.alerts.level_jump for definition in definitions]
            is_jump = (before != 0) & (np.abs(self.levels / before - 1) > limits)
        is_ordinary = np.logical_and.accumulate(np.isfinite(self.levels) & (together.levels >= 0) & ~is_jump)
        self.levels[~is_ordinary] = 0
        self.lengths: list[int] = is_ordinary.sum(axis=0).tolist()

    @cached_property
    def texts(self) -> list[str]:
        """The published levels, index after index."""
        return all_fixed(self.levels.T.ravel(), self._decimals)

    @cached_property
    def statuses(self) -> list[str]:
        is_stale = self.together.is_stale.T.ravel()
        return ["stale" if each else "ok" for each in is_stale.tolist()] if is_stale.any() else ["ok"] * len(is_stale)


class _Ordinary(NamedTuple):
    """Some days of one index in a batch. Nothing is made of them until it is asked for."""

    engine: Engine
    before: Cursor[Any]
    batch: _Batch
    place: int
    days: Sequence[date]

    def cursor(self, day: int) -> Cursor[Any]:
        batch = self.batch
        state = batch.together.state(self.place, day)
        return Cursor(self.days[day], state, batch.levels.item(day, self.place), self.before.scale)

    def columns(self) -> tuple[Sequence[date], list[str], list[str]]:
        first = self.place * len(self.batch.levels)
        end = first + len(self.days)
        return self.days, self.batch.texts[first:end], self.batch.statuses[first:end]

    def outcomes(self) -> Iterator[Outcome]:
        together, place = self.batch.together, self.place
        for number, (day, level, status) in enumerate(zip(*self.columns(), strict=True)):
            carried = together.carried(place, number) if status == "stale" else []
            details, notices = self.engine.marked(day, {}), together.notices(place, number)
            yield Outcome(day, level, details, carried, notices, partial(self._workings, number))

    def _workings(self, day: int) -> list[str]:
        _, outcome = self.engine.step(self.batch.book, self.cursor(day - 1) if day else self.before)
        assert outcome is not None
        return outcome.workings()


class Stretch:
    """The days that one index has closed, where it then stands, and what was raised if it could not go on."""

    def __init__(self, engine: Engine, cursor: Cursor[Any], through: date) -> None:
        self.engine, self.cursor, self.through = engine, cursor, through
        self.error: Exception | None = None
        self._parts: list[_Ordinary | tuple[Cursor[Any], Outcome | None]] = []
        self._must_step = False  # the next day has turned out not to be ordinary

    def outcomes(self) -> Iterator[Outcome]:
        for part in self._parts:
            if not isinstance(part, _Ordinary):
                yield from part[1:] if part[1] else ()  # type: ignore[misc]
            elif part.before.scale is not None:
                yield from part.outcomes()

    def stepped(self) -> Iterator[Outcome]:
        """The outcomes of the days that were not ordinary. No other has an alert."""
        return (part[1] for part in self._parts if not isinstance(part, _Ordinary) and part[1])

    def closes(self) -> tuple[list[date], list[str], list[str]]:
        """The days that have a level, those levels and their statuses, with no object made for a day."""
        days: list[date] = []
        levels: list[str] = []
        statuses: list[str] = []
        for part in self._parts:
            if not isinstance(part, _Ordinary):
                if part[1] and part[1].level is not None:
                    days.append(part[1].day)
                    levels.append(part[1].level)
                    statuses.append(part[1].status)
            elif part.before.scale is not None:
                columns = part.columns()
                days += columns[0]
                levels += columns[1]
                statuses += columns[2]
        return days, levels, statuses

    def cursor_on(self, day: date) -> Cursor[Any]:
        """After one of the days closed. A first pass to a base date counts only if no second has reached that day."""
        for part in reversed(self._parts):
            if not isinstance(part, _Ordinary):
                cursor: Cursor[Any] = part[0]
                if cursor.day == day:
                    return cursor
            elif day in part.days:
                return self.cursor if day == self.cursor.day else part.cursor(part.days.index(day))
        raise LookupError(f"{self.engine.id} has not closed {day} in this stretch")

    @property
    def steps(self) -> list[tuple[Cursor[Any], Outcome | None]]:
        """What `Engine.step` gives day after day."""
        steps: list[tuple[Cursor[Any], Outcome | None]] = []
        for part in self._parts:
            if not isinstance(part, _Ordinary):
                steps.append(part)
            elif part.before.scale is None:
                steps += ((part.cursor(day), None) for day in range(len(part.days)))
            else:
                steps += ((part.cursor(day), outcome) for day, outcome in enumerate(part.outcomes()))
        return steps


class _Closing:
    """All indices move through time together, so that they share each day's work."""

    def __init__(self, book: Book, until_scaled: bool) -> None:
        self._book, self._until_scaled = book, until_scaled
        # For each kind of index, the latest run of days. Those that join it after a step share the work done on it.
        self._days: dict[Hashable, tuple[date, ...]] = {}

    def run(self, stretches: list[Stretch]) -> list[Stretch]:
        by_day: dict[date, list[Stretch]] = {}
        going_on = stretches
        while going_on or by_day:
            for stretch in going_on:
                by_day.setdefault(stretch.cursor.day, []).append(stretch)
            going_on = self._advance(by_day.pop(min(by_day)))
        return stretches

    def _advance(self, stretches: list[Stretch]) -> list[Stretch]:
        """Take indices that stand on one day a little further. Returns those that may have more to do."""
        book, going_on = self._book, []
        kinds: dict[Hashable, list[tuple[Stretch, Method[Any, Any], date]]] = {}
        for stretch in stretches:
            engine, cursor = stretch.engine, stretch.cursor
            if cursor.day >= stretch.through or (self._until_scaled and cursor.scale is not None):
                continue
            try:
                # A first pass that the index's end cuts short goes on to `step`, which says so.
                day = engine.next_day(book, cursor)
                if day > stretch.through or (day == date.max and not self._until_scaled):
                    continue
                ordinary = None if stretch._must_step else engine.ordinary(book, cursor)
                if ordinary is not None and ordinary[2] >= day:
                    method, kind, last = ordinary
                    key = kind, method.definition.decimals
                    kinds.setdefault(key, []).append((stretch, method, min(last, stretch.through)))
                else:
                    step = engine.step(book, cursor)
                    stretch.cursor, stretch._must_step = step[0], False
                    if not self._until_scaled:
                        stretch._parts.append(step)
                going_on.append(stretch)
            except MissingPeriod:
                raise
            except Exception as error:
                stretch.error = error
        for kind, alike in kinds.items():
            for first in range(0, len(alike), _INDICES_AT_ONCE):
                self._close_together(kind, *map(list, zip(*alike[first : first + _INDICES_AT_ONCE], strict=True)))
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

    def _close_together(
        self, kind: Hashable, stretches: list[Stretch], methods: list[Method[Any, Any]], lasts: list[date]
    ) -> None:
        book, eve, calendar = self._book, stretches[0].cursor.day, methods[0].calendar(self._book)
        days = self._days_from(
            kind, calendar, eve, max(lasts if self._until_scaled else (each.through for each in stretches))
        )
        rows = range(bisect_left(days, eve) + 1, bisect_right(days, max(lasts)))
        try:
            together = methods[0].together(book, methods, [stretch.cursor.state for stretch in stretches], days, rows)
            batch = _Batch(book, days[rows.start :], together, stretches)
        except ArithmeticError:  # absurd numbers, which the steps of each index will pin on the right one
            for stretch in stretches:
                stretch._must_step = True
            return
        for place, (stretch, last, length) in enumerate(zip(stretches, lasts, batch.lengths, strict=True)):
            planned = bisect_right(batch.days, last)
            stretch._must_step = length < planned
            if length := min(length, planned):
                part = _Ordinary(stretch.engine, stretch.cursor, batch, place, batch.days[:length])
                stretch.cursor = part.cursor(length - 1)
                if not self._until_scaled:
                    stretch._parts.append(part)


def close_all(book: Book, tasks: Sequence[Task]) -> list[Stretch]:
    """One index's failure does not stop the others. Only `MissingPeriod` is raised."""
    return _Closing(book, until_scaled=False).run([Stretch(*task) for task in tasks])


def in_strides(book: Book, tasks: Sequence[Task]) -> Iterator[tuple[date, list[Stretch]]]:
    """`close_all` a few months at a time, so that memory does not grow with the days. Each stride comes with its last
    day, and has the indices that went on or stopped in it. The first pass to a base date is made even beyond `through`.
    """
    first_pass = [Stretch(engine, cursor, date.max) for engine, cursor, _ in tasks]
    _Closing(book, until_scaled=True).run(first_pass)
    if failed := [stretch for stretch in first_pass if stretch.error]:
        yield date.min, failed
    left = [task._replace(cursor=each.cursor) for task, each in zip(tasks, first_pass, strict=True) if not each.error]
    last = date.min
    while left:
        last = max(last, min(task.cursor.day for task in left)) + _STRIDE
        due = [task for task in left if task.cursor.day < last]
        stretches = close_all(book, [Task(engine, cursor, min(through, last)) for engine, cursor, through in due])
        yield last, stretches
        left = [task for task in left if task.cursor.day >= last] + [
            Task(task.engine, stretch.cursor, task.through)
            for task, stretch in zip(due, stretches, strict=True)
            if min(task.through, task.engine.definition.last_day) > last and not stretch.error
        ]
