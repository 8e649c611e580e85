"""Alerts about input that is valid but absurd, for every method."""

from collections.abc import Iterable
from datetime import date
from math import fsum

from indexcalc.book import Book
from indexcalc.calendars import Calendar
from indexcalc.messages.control import Composition
from indexcalc.method import CARRY_DAYS, Carried, Notice, alert

_USUAL_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_TOLERANCE = 0.05  # of an ordinary day's move on top of the suspected cause, and of weights that were rounded


def _is_near(value: float, target: float, tolerance: float = _TOLERANCE) -> bool:
    return abs(value / target - 1) <= tolerance


def factor_of_100(move: float) -> str:
    """The end of a jump's alert, if the move looks like a change of unit."""
    fits = _is_near(1 + move, 100, 3 * _TOLERANCE) or _is_near(1 + move, 0.01, 3 * _TOLERANCE)
    return "; that is a factor of 100, as between a currency and its minor unit" if fits else ""


def likely_cause(move: float, share_factor: float) -> str:
    """The end of a share's jump alert. `move` already allows for the `share_factor` of the actions that were sent."""
    ratio = 1 + move
    if share_factor != 1 and _is_near(ratio, share_factor**2):
        return f"; that fits the inverse of the split that was sent, a ratio of {1 / share_factor:g}"
    if share_factor != 1 and _is_near(ratio, share_factor):
        return "; the price ignores the split that was sent, so its date is wrong or the prices are adjusted"
    size = max(ratio, 1 / ratio) if ratio > 0 else 0
    nearest = min(_USUAL_SPLITS, key=lambda each: abs(size / each - 1))
    if _is_near(size, nearest):
        more, fewer = (3, 2) if nearest == 1.5 else (nearest, 1)
        terms = f"{more}-for-{fewer} split" if ratio < 1 else f"{fewer}-for-{more} reverse split"
        return f"; that fits a {terms}"
    return factor_of_100(move)


def old_rates(rates: Iterable[Carried], calendar: Calendar, day: date) -> list[Notice]:
    """`rates` are the FX or interest rates that stand in for those of `day`."""
    return [
        alert("old_rate", f"{name} has been carried from {dated}, for more than {CARRY_DAYS} index days", rate=name)
        for name, dated in sorted(set(rates))
        if dated < calendar.shift(day, -CARRY_DAYS)
    ]


def odd_weights(book: Book, index: str, after: date, through: date) -> list[Notice]:
    """Weights are scaled to sum to 1, which would hide a missing member or a mix of fractions and percentages."""
    weights: dict[date, list[float]] = {}
    for decision in book.decisions(index):
        if after < decision.date <= through and isinstance(decision, Composition):
            weights.setdefault(decision.date, []).append(decision.weight)
    return [
        alert("odd_weights", f"the weights of the composition of {day} sum to {total:g}, which is neither 1 nor 100")
        for day, each in weights.items()
        if not (_is_near(total := fsum(each), 1) or _is_near(total, 100))
    ]
