"""The book's prices as numpy arrays, by day and subject."""

from collections.abc import Sequence
from datetime import date
from itertools import repeat

import numpy as np

from indexcalc.arrays import Floats
from indexcalc.book.book import Book
from indexcalc.book.periods import first_day, members, span
from indexcalc.book.sheet import WIDTH
from indexcalc.messages.base import Subject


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
