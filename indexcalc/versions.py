"""An index whose definition changes on given dates. Each day goes to the method of the version in force."""

from bisect import bisect_right
from collections.abc import Hashable
from datetime import date
from typing import Any

from indexcalc.book import Book
from indexcalc.calendars import DAY, Calendar
from indexcalc.changes import Changes
from indexcalc.dated_changes import changed_keys, first_day
from indexcalc.definition import Definition
from indexcalc.messages.base import Fact
from indexcalc.method import Basket, Member, Method, Notice, Planned, Step, Values, alert

_AWAIT_A_SELECTION = ("selection.", "weighting.")


class VersionedMethod(Method[Definition, Any]):
    """A version knows those before it and none after it, so no change can reach a day before its date."""

    def __init__(self, definition: Definition, method: type[Method[Any, Any]]) -> None:
        super().__init__(definition)
        self.state_type, self.price_types = method.state_type, method.price_types  # type: ignore[misc]
        self._methods = [method(version) for version in definition.versions]
        self._first_days = [version.since for version in definition.versions]

    def on(self, day: date) -> Method[Any, Any]:
        return self._methods[bisect_right(self._first_days, day) - 1]

    def calendar(self, book: Book) -> Calendar:
        return self._methods[-1].calendar(book)

    def start(self, book: Book, day: date) -> Step[Any]:
        return self.on(day).start(book, day)

    def close(self, book: Book, state: Any, day: date) -> Step[Any]:
        return self._announcing(book, self.on(day).close(book, state, day), day)

    def skip(self, book: Book, state: Any, day: date) -> Step[Any]:
        return self._announcing(book, self.on(day).skip(book, state, day), day)

    def _announcing(self, book: Book, step: Step[Any], day: date) -> Step[Any]:
        """The first index day of a change tells of it."""
        previous, notices = self.calendar(book).shift(day, -1), []
        if self.on(previous) is self.on(day):
            return step
        for change in self.definition.changes:
            if previous < (first := first_day(change)) <= day:
                keys = changed_keys(change)
                text = f"from {first} the definition changes in {', '.join(keys)}"
                notices.append(Notice("adjustment", text, {"keys": keys}))
                is_scheduled = any(getattr(each, "schedule", None) for each in self.definition.versions_from(first))
                if not is_scheduled and any(key.startswith(_AWAIT_A_SELECTION) for key in keys):
                    text = f"the change from {first} awaits a Selection Day, and without a [schedule] none comes"
                    notices.append(alert("change_unused", text))
        step.notices = [*notices, *step.notices]
        return step

    def ordinary(self, book: Book, state: Any, day: date) -> tuple[Hashable, date] | None:
        found = self.on(day).ordinary(book, state, day)
        eves = [first - DAY for first in self._first_days if first > day]
        return found and (found[0], min([found[1], *eves]))

    def last_priced(self, book: Book, state: Any, day: date) -> date | None:
        return self.on(day).last_priced(book, state, day)

    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        begun = self._methods[: bisect_right(self._first_days, through)]
        return [fact for method in begun for fact in method.causes(book, changes, through)]

    def members(self, book: Book, state: Any, day: date) -> list[Member]:
        return self.on(day).members(book, state, day)

    def traded(self, book: Book, before: Any, after: Any, day: date) -> tuple[Values, Values]:
        return self.on(day).traded(book, before, after, day)

    def members_at_open(self, book: Book, state: Any, day: date) -> list[Member]:
        return self.on(self.calendar(book).shift(day, 1)).members_at_open(book, state, day)

    def coming(self, book: Book, state: Any, day: date) -> list[Member]:
        return self.on(day).coming(book, state, day)

    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        events = [
            event
            for method in self._methods
            for event in method.planned(book, after, through)
            if self.on(event.date) is method
        ]
        events += [
            Planned(first, "change", ", ".join(changed_keys(change)))
            for change in self.definition.changes
            if after < (first := first_day(change)) <= through
        ]
        return sorted(events, key=lambda event: (event.date, event.event != "change"))

    def basket(self, book: Book, state: Any, day: date) -> Basket:
        return self.on(day).basket(book, state, day)
