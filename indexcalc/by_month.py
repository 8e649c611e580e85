"""Long runs over a book that holds only some of its months."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from indexcalc.book import Book, first_day, period_of
from indexcalc.calendars import DAY
from indexcalc.engine import Cursor, Engine, Outcome


def month_end(day: date) -> date:
    return first_day(period_of(day) + 1) - DAY


def run_by_month(
    engine: Engine, book: Book, through: date, cursor: Cursor[Any] | None = None
) -> Iterator[tuple[Cursor[Any], Outcome]]:
    """As `Engine.run`, while the book lets go of the months behind."""
    from indexcalc.bulk import Task, close_all  # it needs numpy, which other commands should not wait for

    cursor, held = cursor or engine.origin(), None
    while (day := engine.next_day(book, cursor)) <= through or cursor.scale is None:
        if held != (held := period_of(cursor.day)):
            book.turn_to(cursor.day, month_end(cursor.day) + DAY)
        ordinary = engine.ordinary(book, cursor)
        if ordinary is None or ordinary.last < day:  # such days can be slow, so each is handed over at once
            cursor, outcome = engine.step(book, cursor)
            yield from [(cursor, outcome)] if outcome else ()
            continue
        last = min(ordinary.last, month_end(day), date.max if cursor.scale is None else through)
        [stretch] = close_all(book, [Task(engine, cursor, last)])
        yield from ((after, outcome) for after, outcome in stretch.steps if outcome)
        if stretch.error is not None:
            raise stretch.error
        cursor = stretch.cursor
