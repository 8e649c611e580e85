"""A bond's coupon dates, coupons and accrued interest, all per 100 of face value."""

from datetime import date
from math import fsum

from indexcalc.bonds.daycount import YEAR_FRACTION, Period, add_months
from indexcalc.messages.bond import Bond


def effective_maturity(terms: Bond) -> date | None:
    """Select 4, Corporate 6: the earliest of maturity, next call and next put. None for a plain perpetual."""
    return min(filter(None, (terms.maturity, terms.next_call, terms.next_put)), default=None)


class Coupons:
    """The schedule that a bond's terms resolve to.

    Regular dates are numbered from an anchor: the maturity, or a perpetual's first coupon or issue date.
    Period n ends on date n. Dates before the first coupon only bound the notional periods of an odd one.
    """

    __slots__ = ("_anchor", "_months", "_opening", "first", "frequency", "rate", "terms")

    def __init__(self, terms: Bond) -> None:
        self.terms = terms
        self.rate = 0.0 if terms.coupon_type == "zero" else terms.coupon
        self.frequency = terms.frequency or 2  # a bond with no coupons compounds twice a year
        self._months = 12 // self.frequency
        self._anchor = terms.maturity or terms.first_coupon or terms.issue_date
        self._opening = self.number(terms.issue_date) + 1  # the period in which interest starts
        self.first = self.number(terms.first_coupon) if terms.first_coupon else self._opening

    def date_of(self, n: int) -> date:
        return add_months(self._anchor, n * self._months)

    def number(self, day: date) -> int:
        """That of the last regular date on or before `day`."""
        anchor = self._anchor
        n, months_past = divmod((day.year - anchor.year) * 12 + day.month - anchor.month, self._months)
        return n - 1 if not months_past and self.date_of(n) > day else n

    def period(self, n: int) -> Period:
        return Period(self.date_of(n - 1), self.date_of(n), self.frequency)

    def _earned(self, n: int, until: date) -> float:
        """Interest within period n. A full period pays coupon / frequency under every day count."""
        period = self.period(n)
        start, end = max(period.start, self.terms.issue_date), min(period.end, until)
        if start == period.start and end == period.end:
            return self.rate / self.frequency
        return self.rate * YEAR_FRACTION[self.terms.day_count](start, end, period)

    def _unpaid(self, n: int, until: date) -> float:
        """Interest since the last coupon: a long first period is the sum of its notional periods."""
        if n > self.first:
            return self._earned(n, until)
        return fsum(self._earned(notional, until) for notional in range(self._opening, n + 1))

    def amount(self, n: int) -> float:
        return self.rate / self.frequency if n > self.first else self._unpaid(n, self.date_of(n))

    def accrued(self, settlement: date) -> float:
        if not self.terms.issue_date < settlement < (self.terms.maturity or date.max):
            return 0.0
        return self._unpaid(self.number(settlement) + 1, settlement)

    def numbers(self, after: date, through: date) -> range:
        """Those of the coupons dated in (after, through]."""
        last = self.number(min(through, self.terms.maturity or through))
        return range(max(self.number(after) + 1, self.first), last + 1)

    def between(self, after: date, through: date) -> list[tuple[date, float]]:
        """The coupons dated in (after, through]."""
        return [(self.date_of(n), self.amount(n)) for n in self.numbers(after, through)]

    def position(self, day: date) -> float:
        """`day` on the scale of the dates' numbers, by actual days within a period."""
        n = self.number(day)
        period = self.period(n + 1)
        return n + (day - period.start).days / period.days
