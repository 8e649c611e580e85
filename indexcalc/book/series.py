"""The facts of one type about one subject, by date."""

from datetime import date
from typing import Generic, TypeVar, cast

from indexcalc.book.periods import Period, first_day, members, period_of, span
from indexcalc.book.shelf import Shelf
from indexcalc.messages.base import Fact, Subject

F = TypeVar("F", bound=Fact)


class Series(Generic[F]):
    """It knows in which periods it has facts, so it asks for a period only if the answer lies there."""

    __slots__ = ("_asked", "_asked_before", "_found", "_found_before", "_shelf", "ends", "kind", "periods", "subject")

    def __init__(self, shelf: Shelf, kind: str, subject: Subject, periods: int = 0) -> None:
        self._shelf, self.kind, self.subject = shelf, kind, subject
        self.periods = periods  # a bit for each in which a fact stands
        self.ends: dict[Period, F] = {}  # the last fact of some periods, which holds on into those in memory
        # The last two answers of `latest`: the methods ask again and again about a day and its eve.
        self._asked: date | None = None
        self._asked_before: date | None = None
        self._found: F | None = None
        self._found_before: F | None = None

    def __bool__(self) -> bool:
        return bool(self.periods)

    def latest(self, day: date) -> F | None:
        """The fact dated `day`, or else the latest dated earlier."""
        if day == self._asked:
            return self._found
        if day == self._asked_before:
            return self._found_before
        found = self._latest(day)
        self._asked_before, self._found_before, self._asked, self._found = self._asked, self._found, day, found
        return found

    def _latest(self, day: date) -> F | None:
        period = period_of(day)
        if period < 0 or not self.periods:
            return None
        if self.periods >> period & 1:
            sheet = self._shelf.sheet(self.kind, period)
            if number := (sheet.days_of(self.subject) & (1 << day.day) - 1).bit_length():
                dated = day if number == day.day else day.replace(day=number)
                if self._found is not None and self._found.date == dated:
                    return self._found
                return sheet.leading(self.subject, dated)  # type: ignore[return-value]
        before = self.period_before(period)
        return None if before < 0 else self.end_of(before)

    def period_before(self, period: Period) -> Period:
        """The last earlier one with a fact, or else -1."""
        if period >= self.periods.bit_length():
            return self.periods.bit_length() - 1
        return (self.periods & (1 << max(period, 0)) - 1).bit_length() - 1

    def end_of(self, period: Period) -> F:
        """The last fact of a period that has one."""
        if period in self.ends:
            return self.ends[period]
        sheet = self._shelf.sheet(self.kind, period)
        day = first_day(period).replace(day=sheet.days_of(self.subject).bit_length())
        return cast(F, sheet.leading(self.subject, day))

    def on(self, day: date) -> F | None:
        period = period_of(day)
        if period < 0 or not self.periods >> period & 1:
            return None
        return (
            self.latest(day) if self._shelf.sheet(self.kind, period).days_of(self.subject) >> day.day - 1 & 1 else None
        )

    def all_on(self, day: date) -> list[F]:
        """One fact for each variant. The last is the one that leads."""
        sheet = self._shelf.find(self.kind, period_of(day))
        return cast(list[F], sheet.all_on(self.subject, day)) if sheet else []

    def dates_between(self, after: date, through: date) -> list[date]:
        days: list[date] = []
        for period in members(self.periods & span(after, through)):
            first, sheet = first_day(period), self._shelf.sheet(self.kind, period)
            days += (first.replace(day=place + 1) for place in members(sheet.days_of(self.subject)))
        return [day for day in days if after < day <= through]

    @property
    def dates(self) -> list[date]:
        """All of them, which needs every period of a type that is held by period."""
        return self.dates_between(date.min, date.max)

    def changed(self, period: Period, has_facts: bool) -> None:
        """Its row of that period's sheet has been written to."""
        if has_facts != self.periods >> period & 1:
            self.periods ^= 1 << period
        self._asked = self._asked_before = self._found = None
        if period in self.ends:
            del self.ends[period]
            if has_facts:
                self.ends[period] = self.end_of(period)
