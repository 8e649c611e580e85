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
    cursor, held = cursor or engine.origin(), None
    while engine.next_day(book, cursor) <= through or cursor.scale is None:
        if held != (held := period_of(cursor.day)):
            book.turn_to(cursor.day, month_end(cursor.day) + DAY)
        cursor, outcome = engine.step(book, cursor)
        if outcome is not None:
            yield cursor, outcome
