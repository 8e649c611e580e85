"""When an index selects and when it rebalances."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from itertools import count
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator

from indexcalc.book import Book
from indexcalc.calendars import DAY, Calendar, month_end, nth_weekday
from indexcalc.definition import Table
from indexcalc.method import Planned, calendar_of

_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "last": -1, "second last": -2, "third last": -3}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_DAYS = {f"{word} {unit}": (n, unit) for word, n in _ORDINALS.items() for unit in (*_WEEKDAYS, "business day")}
_LONGEST_REVIEW = 90 * DAY  # from Selection Day to Adjustment Day


class Review(NamedTuple):
    selection: date
    adjustment: date


class Schedule(Table):
    """In each of `months`, `day` is the Selection or Adjustment Day. They are `lag` business days apart."""

    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)] = tuple(range(1, 13))
    day: str
    day_is: Literal["selection", "adjustment"]
    lag: Annotated[int, Field(ge=0, le=40)]

    @field_validator("day")
    @classmethod
    def _spelling(cls, text: str) -> str:
        text = " ".join(text.lower().split())
        if text not in _DAYS:
            raise ValueError(f"should be one of {', '.join(_ORDINALS)}, then a weekday or 'business day'")
        return text

    def _anchor(self, calendar: Calendar, year: int, month: int) -> date:
        n, unit = _DAYS[self.day]
        if unit in _WEEKDAYS:
            return nth_weekday(year, month, _WEEKDAYS.index(unit), n)
        if n < 0:
            return calendar.shift(month_end(year, month) + DAY, n)
        return calendar.shift(calendar.on_or_after(date(year, month, 1)), n - 1)

    def _review(self, calendar: Calendar, year: int, month: int) -> Review:
        anchor = self._anchor(calendar, year, month)
        if self.day_is == "selection":
            return Review(anchor, calendar.on_or_after(calendar.shift(anchor, self.lag)))
        adjustment = calendar.on_or_after(anchor)
        return Review(calendar.shift(adjustment, -self.lag), adjustment)

    def _reviews(self, calendar: Calendar, months: Iterator[int]) -> Iterator[Review]:
        for serial in months:
            if serial % 12 + 1 in self.months:
                yield self._review(calendar, serial // 12, serial % 12 + 1)

    def after(self, calendar: Calendar, day: date) -> Review:
        """The first review whose Selection Day is later than `day`."""
        return _after(self.months, self.day, self.day_is, self.lag, calendar, day)

    def before(self, calendar: Calendar, day: date) -> Review:
        """The last review whose Selection Day is earlier than `day`."""
        reviews = self._reviews(calendar, count(day.year * 12 + day.month + 3, -1))
        return next(review for review in reviews if review.selection < day)


@lru_cache(maxsize=1024)
def _after(months: tuple[int, ...], which: str, day_is: Any, lag: int, calendar: Calendar, day: date) -> Review:
    """It takes a schedule's keys, since a model is slow to hash and to compare."""
    schedule = Schedule(months=months, day=which, day_is=day_is, lag=lag)
    reviews = schedule._reviews(calendar, count(day.year * 12 + day.month - 2))
    return next(review for review in reviews if review.selection > day)


def review_after(book: Book, definition: Any, day: date) -> Review | None:
    """An index's first review whose Selection Day is later than `day`, under the schedule in force on that day."""
    calendar, schedule, since = calendar_of(book, definition), definition.schedule, definition.since
    if day + DAY >= since + _LONGEST_REVIEW or definition.before is None:
        return schedule.after(calendar, day) if schedule else None
    old = review_after(book, definition.before, day)
    if old is not None and old.selection < since:
        return old
    if schedule is None:
        return None
    # The new schedule's Selection Day for a rebalance may have passed when it takes over. The old one's then stands.
    if old is not None and old.adjustment == schedule.before(calendar, since).adjustment:
        return old
    review: Review = schedule.after(calendar, max(day, since - DAY))
    return review


def planned_reviews(book: Book, definition: Any, after: date, through: date) -> list[Planned]:
    events, day = [], after - _LONGEST_REVIEW
    while (review := review_after(book, definition, day)) and (day := review.selection) <= through:
        events.append(Planned(review.selection, "selection", f"for {review.adjustment}"))
        events.append(Planned(review.adjustment, "rebalance", f"selected on {review.selection}"))
    return sorted((event for event in events if after < event.date <= through), key=lambda event: event.date)
