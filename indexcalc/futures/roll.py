"""Which contracts the schedule holds on a day (sections 2.1 to 2.3 of both futures guidelines)."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from itertools import count, pairwise, takewhile
from typing import NamedTuple

from indexcalc.calendars import DAY, Calendar
from indexcalc.futures.definition import FuturesDefinition, Roll

MONTH_CODES = "FGHJKMNQUVXZ"
_LONGEST_ROLL = 60 * DAY  # from the earliest day on which a contract can be left to the latest


class RollPeriod(NamedTuple):
    active: str
    next_active: str
    days: tuple[date, ...]


def first_notice_day(calendar: Calendar, year: int, month: int) -> date:
    """The last day before the delivery month on which the exchange opens, early closes included."""
    day = date(year, month, 1) - DAY
    while not calendar.is_open(day):
        day -= DAY
    return day


@lru_cache(maxsize=256)
def _roll_days(roll: Roll, calendar: Calendar, year: int, month: int) -> tuple[date, ...]:
    anchor = date(year, month, 1) if roll.anchor == "delivery_month" else first_notice_day(calendar, year, month)
    first = calendar.shift(anchor, -roll.starts_before)
    return tuple(calendar.shift(first, n) for n in range(roll.days))


def roll_periods(definition: FuturesDefinition, calendar: Calendar, day: date) -> Iterator[RollPeriod]:
    """Every roll that is not over after the close of `day`.

    One that had begun when the definition changed ends as it began, and its contract is not held again.
    """
    left = set()
    if definition.before is not None and day < definition.since + _LONGEST_ROLL:
        earlier = roll_periods(definition.before, calendar, min(day, definition.since - _LONGEST_ROLL))
        for period in takewhile(lambda period: period.days[0] < definition.since, earlier):
            left.add(period.active)
            if period.days[-1] > day and definition.before.root == definition.root:
                yield period
    yield from (period for period in _scheduled(definition, calendar, day) if period.active not in left)


def _scheduled(definition: FuturesDefinition, calendar: Calendar, day: date) -> Iterator[RollPeriod]:
    months = count(day.year * 12 + day.month - 1)
    deliveries = (divmod(serial, 12) for serial in months if MONTH_CODES[serial % 12] in definition.months)
    for (year, month), (next_year, next_month) in pairwise(deliveries):
        days = _roll_days(definition.roll, calendar, year, month + 1)
        if days[-1] > day:
            root = definition.root
            yield RollPeriod(f"{root}{MONTH_CODES[month]}{year}", f"{root}{MONTH_CODES[next_month]}{next_year}", days)


def roll_weights(definition: FuturesDefinition, calendar: Calendar, day: date) -> dict[str, float]:
    """The weights once the step of `day` has been taken. A contract with no weight is left out."""
    period = next(roll_periods(definition, calendar, day))
    total, done = len(period.days), sum(roll_day <= day for roll_day in period.days)
    if not done:
        return {period.active: 1.0}
    return {period.active: (total - done) / total, period.next_active: done / total}
