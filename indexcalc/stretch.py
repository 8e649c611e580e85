"""The days that an index has closed in bulk. They stay in arrays until something is asked of them."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from indexcalc.arrays import all_fixed
from indexcalc.book import Book
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.method import Together

Closes = tuple[Sequence[date], Sequence[str], Sequence[str]]  # days, levels and statuses


class Batch:
    """The ordinary days of some indices with the same decimals: a row for each day, and a column for each index."""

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


class OrdinaryDays(NamedTuple):
    """The first days of a batch, for one of its indices. They are counted from zero."""

    engine: Engine
    before: Cursor[Any]
    batch: Batch
    place: int
    days: Sequence[date]

    def cursor_after(self, number: int) -> Cursor[Any]:
        batch = self.batch
        state = batch.together.state(self.place, number)
        return Cursor(self.days[number], state, batch.levels.item(number, self.place), self.before.scale)

    def outcome_of(self, number: int) -> Outcome | None:
        engine, before, batch, place, days = self
        if before.scale is None:
            return None
        day, cell = days[number], place * len(batch.levels) + number
        details, carried, notices, awaited = batch.together.published(place, number)
        details, workings = engine.marked(day, details), partial(self._workings, number)
        return Outcome(day, batch.texts[cell], details, carried, notices, workings, awaited=awaited)

    def _workings(self, number: int) -> list[str]:
        _, outcome = self.engine.step(self.batch.book, self.cursor_after(number - 1) if number else self.before)
        assert outcome is not None
        return outcome.workings()

    def closes(self) -> Closes:
        if self.before.scale is None:
            return (), (), ()
        first = self.place * len(self.batch.levels)
        end = first + len(self.days)
        return self.days, self.batch.texts[first:end], self.batch.statuses[first:end]


class OneDay(NamedTuple):
    """Any other day, with what `OrdinaryDays` has."""

    cursor: Cursor[Any]
    outcome: Outcome | None

    @property
    def days(self) -> Sequence[date]:
        return (self.cursor.day,)

    def cursor_after(self, number: int) -> Cursor[Any]:
        return self.cursor

    def outcome_of(self, number: int) -> Outcome | None:
        return self.outcome

    def closes(self) -> Closes:
        outcome = self.outcome
        return (self.days, (outcome.level,), (outcome.status,)) if outcome and outcome.level else ((), (), ())


class Stretch:
    """The days that one index has closed, where it then stands, and what was raised if it could not go on."""

    def __init__(self, engine: Engine, cursor: Cursor[Any], through: date) -> None:
        self.engine, self.cursor, self.through = engine, cursor, through
        self.error: Exception | None = None
        self.parts: list[OrdinaryDays | OneDay] = []

    def outcomes(self) -> Iterator[Outcome]:
        return filter(None, (part.outcome_of(number) for part in self.parts for number in range(len(part.days))))

    def eventful(self) -> Iterator[Outcome]:
        """The outcomes of the days that were not ordinary. No other has an alert."""
        return (part.outcome for part in self.parts if isinstance(part, OneDay) and part.outcome)

    def closes(self) -> Iterator[tuple[date, str, str]]:
        """Each day that has a level, with that level and its status."""
        return chain.from_iterable(zip(*part.closes(), strict=True) for part in self.parts)

    def cursor_on(self, day: date) -> Cursor[Any]:
        """After one of the days closed. A first pass to a base date counts only if no second has reached that day."""
        if day == self.cursor.day:
            return self.cursor
        for part in reversed(self.parts):
            if day in part.days:
                cursor: Cursor[Any] = part.cursor_after(part.days.index(day))
                return cursor
        raise LookupError(f"{self.engine.id} has not closed {day} in this stretch")

    @property
    def steps(self) -> list[tuple[Cursor[Any], Outcome | None]]:
        """What `Engine.step` gives day after day."""
        numbered = ((part, number) for part in self.parts for number in range(len(part.days)))
        return [(part.cursor_after(number), part.outcome_of(number)) for part, number in numbered]
