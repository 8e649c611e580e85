"""The facts in force, as columns by month.

book.py     what the methods ask: a subject's series, the actions of some days, the committee's decisions
series.py   the facts of one type about one subject, across the months
columns.py  prices as numpy arrays, by day and subject
sheet.py    the facts of one type in one month
shelf.py    the sheets that are in memory
window.py   which months those are, and how the others come and go
stored.py   a month, and the summary of all months, as bytes
"""

from indexcalc.book.book import Book
from indexcalc.book.periods import MissingPeriod, Period, first_day, period_end, period_name, period_of
from indexcalc.book.series import Series
from indexcalc.book.shelf import BY_PERIOD

__all__ = [
    "BY_PERIOD",
    "Book",
    "MissingPeriod",
    "Period",
    "Series",
    "first_day",
    "period_end",
    "period_name",
    "period_of",
]
