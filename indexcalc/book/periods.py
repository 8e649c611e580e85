"""History is held and stored by period. A period is a calendar month, counted from January 1970."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache

from indexcalc import limits

Period = int
_FIRST_MONTH = 12 * limits.FIRST_DATE.year + 1


class MissingPeriod(Exception):
    """The book needs a period that is not in memory. Nothing has changed: load the period and try again."""

    def __init__(self, period: Period) -> None:
        super().__init__(f"the facts of {period_name(period)} are not loaded")
        self.period = period


def period_of(day: date) -> Period:
    """Negative before any date that a fact can have."""
    return 12 * day.year + day.month - _FIRST_MONTH


def first_day(period: Period) -> date:
    return date(limits.FIRST_DATE.year + period // 12, period % 12 + 1, 1)


@cache
def period_end(day: date) -> date:
    """The last day of this day's period."""
    return first_day(period_of(day) + 1) - timedelta(1)


def period_name(period: Period) -> str:
    return f"{first_day(period):%Y-%m}"


def span(first: date, last: date) -> int:
    """The periods of these days, as a set of bits."""
    low, high = max(period_of(first), 0), period_of(min(last, limits.LAST_DATE))
    return (2 << high) - (1 << low) if low <= high else 0


def members(bits: int) -> Iterator[int]:
    """The numbers in a set of bits, rising. Sets of periods and of a month's days are held so, being small."""
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
