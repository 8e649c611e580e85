"""Yield, modified duration and convexity, to effective maturity at 100."""

from datetime import date
from math import exp, expm1, isfinite, log
from typing import NamedTuple

from indexcalc.bonds.coupons import Coupons

_STEPS = 200
_TOLERANCE = 1e-13


class Measures(NamedTuple):
    percent: float  # the yield, compounded at the coupon frequency
    duration: float  # modified
    convexity: float


class _Flows(NamedTuple):
    """Payments as (coupon periods from settlement, amount). A perpetual's then go on for ever."""

    dated: list[tuple[float, float]]
    for_ever: float = 0.0

    def moments(self, rate: float) -> tuple[float, float, float]:
        """The sums of PV, t x PV and t x t x PV, at a continuous rate per period."""
        value = first = second = 0.0
        for time, amount in self.dated:
            present = amount * exp(-rate * time)
            value += present
            first += time * present
            second += time * time * present
        if self.for_ever:
            time = self.dated[-1][0]
            annuity = 1 / expm1(rate)
            present = self.for_ever * exp(-rate * time) * annuity
            wait = 1 + annuity  # the mean of a geometric series' times; its variance is wait x annuity
            value += present
            first += (time + wait) * present
            second += ((time + wait) ** 2 + wait * annuity) * present
        return value, first, second


def _flows(coupons: Coupons, settlement: date, end: date | None) -> _Flows:
    now = coupons.position(settlement)
    if end is None:
        n = max(coupons.number(settlement) + 1, coupons.first)
        return _Flows([(n - now, coupons.amount(n))], coupons.mean_amount)
    repaid = coupons.position(end)
    dated = [(min(n, repaid) - now, coupons.amount(n)) for n in coupons.numbers(settlement, end)]
    return _Flows([*dated, (repaid - now, 100 + coupons.accrued(end))])


def measures(coupons: Coupons, settlement: date, dirty_price: float, end: date | None) -> Measures | None:
    """At a dirty price, for repayment on `end` (None: never). None if no yield gives that price."""
    if end is not None and end <= settlement:
        return None
    flows, frequency = _flows(coupons, settlement, end), coupons.frequency
    rate = log(1 + coupons.rate / frequency / dirty_price) if end is None else 0.04 / frequency
    try:
        # Newton's method on the logarithm of the price, which is convex in the rate and so converges.
        for _ in range(_STEPS):
            value, first, second = flows.moments(rate)
            step = log(value / dirty_price) * value / first
            if abs(step) < _TOLERANCE or abs(value / dirty_price - 1) < _TOLERANCE / 100:
                scale = frequency * exp(rate)
                result = Measures(
                    100 * frequency * expm1(rate), first / value / scale, (second + first) / value / scale**2
                )
                return result if all(map(isfinite, result)) else None
            rate = max(rate + step, rate / 2) if end is None else rate + step
    except (ArithmeticError, ValueError):
        pass  # the price is so far from the payments that the discount factors leave the range of a float
    return None
