"""Returns, volatility and drawdown of closing levels, as they were rounded for publication."""

from collections.abc import Callable, Hashable, Sequence
from datetime import date
from itertools import accumulate, groupby, pairwise
from math import fsum, sqrt
from typing import NamedTuple, TypeVar

K = TypeVar("K", bound=Hashable)
Point = tuple[date, float]
WINDOW = 63  # returns in a rolling volatility: about three months
_YEAR_DAYS = 365.25


class Drawdown(NamedTuple):
    depth: float  # zero or negative
    peak: date
    trough: date
    recovered: date | None


def total_return(levels: Sequence[Point]) -> float | None:
    return levels[-1][1] / levels[0][1] - 1 if len(levels) > 1 and levels[0][1] else None


def annual_return(levels: Sequence[Point]) -> float | None:
    """Compounded over calendar days. Less than a year is not annualised."""
    days, total = (levels[-1][0] - levels[0][0]).days, total_return(levels)
    return None if total is None or days < 365 else float((1 + total) ** (_YEAR_DAYS / days) - 1)


def daily_returns(levels: Sequence[Point]) -> list[Point]:
    return [(day, level / before - 1) for (_, before), (day, level) in pairwise(levels) if before]


def _annualised_deviation(returns: Sequence[Point], days_a_year: int) -> float:
    mean = fsum(value for _, value in returns) / len(returns)
    return sqrt(days_a_year * fsum((value - mean) ** 2 for _, value in returns) / (len(returns) - 1))


def volatility(levels: Sequence[Point], days_a_year: int) -> float | None:
    """The sample standard deviation of the returns from close to close, for a year."""
    returns = daily_returns(levels)
    return _annualised_deviation(returns, days_a_year) if len(returns) > 1 else None


def rolling_volatility(levels: Sequence[Point], days_a_year: int) -> list[Point]:
    returns = daily_returns(levels)
    windows = (returns[end - WINDOW : end] for end in range(WINDOW, len(returns) + 1))
    return [(window[-1][0], _annualised_deviation(window, days_a_year)) for window in windows]


def drawdowns(levels: Sequence[Point]) -> list[Point]:
    """How far each level is below the highest so far."""
    peaks = accumulate((level for _, level in levels), max)
    return [(day, level / peak - 1 if peak else 0.0) for (day, level), peak in zip(levels, peaks, strict=True)]


def deepest_drawdown(levels: Sequence[Point]) -> Drawdown:
    below = drawdowns(levels)
    trough, depth = min(below, key=lambda point: point[1])
    peaks = [day for day, value in below if not value]
    peak = max(day for day in peaks if day <= trough)
    return Drawdown(depth, peak, trough, next((day for day in peaks if day > trough), None))


def periods(levels: Sequence[Point], period_of: Callable[[date], K]) -> dict[K, list[Point]]:
    """Each period's levels, after the last level before it. The first period begins at its own first level."""
    found: dict[K, list[Point]] = {}
    before: list[Point] = []
    for period, own in groupby(levels, lambda point: period_of(point[0])):
        found[period] = [*before, *own]
        before = found[period][-1:]
    return found
