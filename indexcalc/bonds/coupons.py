"""A bond's coupon dates, coupons and accrued interest, all per 100 of face value."""

from datetime import date
from math import fsum

from indexcalc.bonds.daycount import YEAR_DAYS, YEAR_FRACTION, Period, add_months
from indexcalc.calendars import DAY, month_end
from indexcalc.messages.bond import Bond


def effective_maturity(terms: Bond) -> date | None:
    """Select 4, Corporate 6: the earliest of maturity, next call and next put. None for a plain perpetual."""
    return min(filter(None, (terms.maturity, terms.next_call, terms.next_put)), default=None)


def _is_month_end(day: date) -> bool:
    return day == month_end(day.year, day.month)


def _on_month_ends(terms: Bond) -> bool:
    """Without `end_of_month`, two month ends such as 31 December and 30 June show what is meant."""
    if terms.end_of_month is not None:
        return terms.end_of_month
    first, last = terms.first_coupon, terms.maturity
    return bool(first and last and first.day != last.day and _is_month_end(first) and _is_month_end(last))


class Coupons:
    """The schedule that a bond's terms resolve to.

    Regular dates are numbered from an anchor, and period n ends on date n. The anchor is the maturity. It is the
    first coupon for a perpetual (or else its issue date), and where counting back from the maturity misses that
    coupon. Dates before the first coupon, or after the maturity, only bound the notional periods of an odd one.
    """

    __slots__ = ("_anchor", "_last", "_month_ends", "_months", "_opening", "first", "frequency", "rate", "terms")

    def __init__(self, terms: Bond) -> None:
        self.terms = terms
        self.rate = 0.0 if terms.coupon_type == "zero" else terms.coupon
        self.frequency = terms.frequency or 2  # a bond with no coupons compounds twice a year
        self._months = 12 // self.frequency
        self._month_ends = _on_month_ends(terms)
        self._anchor = terms.maturity or terms.first_coupon or terms.issue_date
        self._last = 0  # the period in which the bond matures, if it does
        if terms.first_coupon and self.date_of(self.number(terms.first_coupon)) != terms.first_coupon:
            self._anchor = terms.first_coupon
            self._last = self.number(terms.maturity - DAY) + 1 if terms.maturity else 0
        self._opening = self.number(terms.issue_date) + 1  # the period in which interest starts
        self.first = self.number(terms.first_coupon) if terms.first_coupon else self._opening

    def date_of(self, n: int) -> date:
        day = add_months(self._anchor, n * self._months)
        return month_end(day.year, day.month) if self._month_ends else day

    def due(self, n: int) -> date:
        """The date of coupon n. A short last period ends at the maturity."""
        return min(self.date_of(n), self.terms.maturity or date.max)

    def number(self, day: date) -> int:
        """That of the last regular date on or before `day`."""
        anchor = self._anchor
        n, months_past = divmod((day.year - anchor.year) * 12 + day.month - anchor.month, self._months)
        return n - 1 if not months_past and self.date_of(n) > day else n

    def period(self, n: int) -> Period:
        return Period(self.date_of(n - 1), self.date_of(n), self.frequency)

    def _earned(self, n: int, until: date) -> float:
        """Interest within period n. A full period pays coupon / frequency, but under ACT/360 what accrued."""
        period = self.period(n)
        start, end = max(period.start, self.terms.issue_date), min(period.end, until)
        if start == period.start and end == period.end and self.terms.day_count != "ACT/360":
            return self.rate / self.frequency
        return self.rate * YEAR_FRACTION[self.terms.day_count](start, end, period)

    def _unpaid(self, n: int, until: date) -> float:
        """Interest since the last coupon: a long first period is the sum of its notional periods."""
        if n > self.first:
            return self._earned(n, until)
        return fsum(self._earned(notional, until) for notional in range(self._opening, n + 1))

    def amount(self, n: int) -> float:
        if n > self.first and n != self._last and self.terms.day_count != "ACT/360":
            return self.rate / self.frequency  # the usual case, which needs no dates
        return self._unpaid(n, self.due(n))

    @property
    def mean_amount(self) -> float:
        """A regular coupon, on average over the years."""
        return self.rate / self.frequency * (YEAR_DAYS / 360 if self.terms.day_count == "ACT/360" else 1)

    def accrued(self, settlement: date) -> float:
        if not self.terms.issue_date < settlement < (self.terms.maturity or date.max):
            return 0.0
        return self._unpaid(self.number(settlement) + 1, settlement)

    def _latest_due(self, day: date) -> int:
        return self._last if day >= (self.terms.maturity or date.max) else self.number(day)

    def numbers(self, after: date, through: date) -> range:
        """Those of the coupons dated in (after, through]."""
        return range(max(self._latest_due(after) + 1, self.first), self._latest_due(through) + 1)

    def between(self, after: date, through: date) -> list[tuple[date, float]]:
        """The coupons dated in (after, through]."""
        return [(self.due(n), self.amount(n)) for n in self.numbers(after, through)]

    def position(self, day: date) -> float:
        """`day` on the scale of the dates' numbers, by actual days within a period."""
        n = self.number(day)
        period = self.period(n + 1)
        return n + (day - period.start).days / period.days
