"""Closes many indices over a stretch of days."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from indexcalc.book import Book, MissingPeriod
from indexcalc.engine import Cursor, Engine, Outcome


class Task(NamedTuple):
    """An index, where it stands, and the last day to close."""

    engine: Engine
    cursor: Cursor[Any]
    through: date


class Stretch(NamedTuple):
    """What `Engine.step` gives day after day, and what it raised if the index could not go on."""

    steps: list[tuple[Cursor[Any], Outcome | None]]
    error: Exception | None


def close_all(book: Book, tasks: Sequence[Task]) -> list[Stretch]:
    """One index's failure does not stop the others. Only `MissingPeriod` is raised."""
    stretches = []
    for engine, cursor, through in tasks:
        steps, error = [], None
        try:
            while engine.next_day(book, cursor) <= through:
                steps.append(engine.step(book, cursor))
                cursor = steps[-1][0]
        except MissingPeriod:
            raise
        except Exception as failure:
            error = failure
        stretches.append(Stretch(steps, error))
    return stretches
