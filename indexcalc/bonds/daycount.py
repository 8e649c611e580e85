"""Calendar arithmetic and the six day counts (Select 3.2)."""

from calendar import monthrange
from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

from indexcalc.messages.bond import DayCountName

YEAR_DAYS = 365.25


def add_months(day: date, months: int) -> date:
    """The same day of the month, or the month's last if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, day.day if day.day <= 28 else min(day.day, monthrange(year, month + 1)[1]))


def add_years(day: date, years: int) -> date:
    return add_months(day, 12 * years)


class Period(NamedTuple):
    """A regular coupon period, of which there are `frequency` a year."""

    start: date
    end: date
    frequency: int

    @property
    def days(self) -> int:
        return (self.end - self.start).days


def actual_365_canadian(start: date, end: date, period: Period) -> float:
    """N / 365 while N < 365 / f, otherwise 1 / f - R / 365. R is the period's days less N."""
    accrued = (end - start).days
    if accrued < 365 / period.frequency:
        return accrued / 365
    return 1 / period.frequency - (period.days - accrued) / 365


def actual_actual(start: date, end: date, period: Period) -> float:
    """ICMA's: the share of the period's days, over the frequency."""
    return (end - start).days / period.days / period.frequency


def _days_360(start: date, end: date, last_day: int) -> int:
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last_day - min(start.day, 30)


def days_bond_basis(start: date, end: date) -> int:
    """30/360: an end on the 31st counts as the 30th only after a start on the 30th or 31st."""
    return _days_360(start, end, min(end.day, 30) if start.day >= 30 else end.day)


def days_eurobond_basis(start: date, end: date) -> int:
    """30E/360, the guideline's ISMA 30/360: every 31st counts as the 30th."""
    return _days_360(start, end, min(end.day, 30))


# The fraction of a year from `start` to `end`, both within the period.
YEAR_FRACTION: Mapping[DayCountName, Callable[[date, date, Period], float]] = {
    "ACT/365 CA": actual_365_canadian,
    "ACT/ACT": actual_actual,
    "ACT/365": lambda start, end, _: (end - start).days / 365,
    "ACT/360": lambda start, end, _: (end - start).days / 360,
    "30/360": lambda start, end, _: days_bond_basis(start, end) / 360,
    "30E/360": lambda start, end, _: days_eurobond_basis(start, end) / 360,
}
