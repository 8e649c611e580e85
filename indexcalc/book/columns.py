"""The book's prices as numpy arrays, by day and subject."""

from collections.abc import Sequence
from datetime import date
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcalc.arrays import Floats, run_starts
from indexcalc.book.book import Book
from indexcalc.book.periods import first_day, members, period_of, span
from indexcalc.book.sheet import WIDTH
from indexcalc.messages.base import Subject
from indexcalc.messages.market import Close


def prices(book: Book, kind: str, subjects: Sequence[Subject], first: date, last: date) -> Floats:
    """A row for each calendar day and a column for each subject. NaN where no price stands."""
    table = np.full(((last - first).days + 1, len(subjects)), np.nan)
    for period in members(span(first, last)):
        if sheet := book.sheet(kind, period):
            begin, end = ((first_day(each) - first).days for each in (period, period + 1))
            low, high = max(begin, 0), min(end, len(table))
            rows = np.fromiter(map(sheet.rows.get, subjects, repeat(-1)), np.intp, len(subjects))
            known = np.flatnonzero(rows >= 0)
            month = np.frombuffer(sheet.numbers[0]).reshape(-1, WIDTH)
            table[low:high, known] = month[rows[known], low - begin : high - begin].T
    return table


class Closes(NamedTuple):
    """Many valid closes that have only a name, a date and a price. No two have the same name and date."""

    names: Sequence[str]
    days: Sequence[date]
    name_of: NDArray[np.int32]  # for each close, its place in `names`
    day_of: NDArray[np.int32]
    prices: Floats

    def add_to(self, book: Book) -> None:
        """As `Book.add` of each."""
        periods = np.array([period_of(day) for day in self.days], np.int16)[self.day_of]
        places = np.array([day.day - 1 for day in self.days])
        order = periods.argsort(kind="stable")
        for chosen in np.split(order, run_starts(periods[order])[1:]):
            period = int(periods[chosen[0]])
            month = np.full((len(self.names), WIDTH), np.nan)
            month[self.name_of[chosen], places[self.day_of[chosen]]] = self.prices[chosen]
            days = (~np.isnan(month) << np.arange(WIDTH)).sum(axis=1)
            for row in np.flatnonzero(days).tolist():
                name = self.names[row]
                if not book.add_month("close", name, period, days.item(row), month[row].tobytes()):
                    for place in members(days.item(row)):
                        day = first_day(period).replace(day=place + 1)
                        book.add(Close(type="close", instrument=name, date=day, price=month.item(row, place)))
