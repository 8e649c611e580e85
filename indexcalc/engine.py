"""Takes one index from day to day. `calc`, the daemon and every audit command share this one path."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from math import isfinite
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from indexcalc import committee
from indexcalc.book import Book, first_day, period_of
from indexcalc.calendars import DAY, month_end
from indexcalc.changes import Changes
from indexcalc.errors import Waiting
from indexcalc.limits import LAST_DATE
from indexcalc.messages.base import Fact
from indexcalc.method import CARRY_DAYS, Carried, Method, Notice, Step, alert
from indexcalc.plausibility import factor_of_100, odd_weights
from indexcalc.rounding import fixed

S = TypeVar("S")
# A holiday moves rolls, Selection Days and settlement dates that lie before it, by no more than this.
_HOLIDAY_REACH = 100 * DAY


class Cursor(msgspec.Struct, Generic[S], frozen=True):
    """An index after some day: all that is needed to go on."""

    day: date
    state: S | None = None  # None before the first level
    level: float = 0.0  # the last one, unrounded and scaled
    scale: float | None = 1.0  # None on the first pass to a later base date, which only finds the scale
    troubled: int = 0  # days in a row that were disrupted or had no price


@dataclass(slots=True)
class Outcome:
    """What one index day publishes."""

    day: date
    level: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    carried: Sequence[Carried] = ()
    notices: Sequence[Notice] = ()
    workings: Callable[[], list[str]] = list
    unpriced: bool = False  # no level for want of prices
    awaited: Sequence[str] = ()

    @property
    def status(self) -> str:
        return "stale" if self.carried else "ok"

    @property
    def lacking(self) -> list[str]:
        """The prices and rates that the daemon waits the grace for. A tick is a price, even if its feed then died."""
        ticked = {*self.details.get("from_ticks", ()), *self.details.get("fx_from_ticks", ())}
        return list(dict.fromkeys([*(each.name for each in self.carried if each.name not in ticked), *self.awaited]))


class Ordinary(NamedTuple):
    """For bulk.py: through `last`, `Engine.step` would only scale this method's level and look for a jump in it."""

    method: Method[Any, Any]
    kind: Hashable  # indices of one kind can close together
    last: date


@cache
def _decoder(state_type: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(Cursor[state_type])


class Engine:
    def __init__(self, method: Method[Any, Any]) -> None:
        self.method = method
        self.definition = method.definition
        self.id: str = method.definition.id

    def origin(self) -> Cursor[Any]:
        """Before the first day."""
        rebased = self.definition.base_date not in (None, self.definition.start)
        return Cursor(self.definition.start - DAY, scale=None if rebased else 1.0)

    def thaw(self, snapshot: bytes) -> Cursor[Any]:
        cursor: Cursor[Any] = _decoder(self.method.state_type).decode(snapshot)
        return cursor

    @staticmethod
    def freeze(cursor: Cursor[Any]) -> bytes:
        return msgspec.msgpack.encode(cursor)

    def next_day(self, book: Book, cursor: Cursor[Any]) -> date:
        """`date.max` once the index has ended."""
        if (end := self.definition.end) is None:
            return self.method.calendar(book).shift(cursor.day, 1)
        day = self.method.calendar(book).shift(cursor.day, 1) if cursor.day < end else date.max
        return day if day <= end else date.max

    def needs_day(self, book: Book, cursor: Cursor[Any]) -> date:
        """The day whose fixing must have passed for the next step: nothing comes out before the base date."""
        day = self.next_day(book, cursor)
        return max(day, self.definition.base_date or day)

    def step(self, book: Book, cursor: Cursor[Any]) -> tuple[Cursor[Any], Outcome | None]:
        """The next index day. There is no outcome on the first pass to a later base date."""
        day = self.next_day(book, cursor)
        if day == date.max:
            raise Waiting(f"an index day, and none is left before its end on {self.definition.end}")
        step, troubled, notices = self._calculate(book, cursor, day)
        if step.level is not None and not (isfinite(step.level) and step.level >= 0):
            raise Waiting(f"a correction: the facts up to {day} give the impossible level {step.level}")
        if cursor.scale is None:
            return self._find_scale(Cursor(day, step.state, 0.0, None, troubled), step.level), None
        if step.level is None:
            unpriced = committee.disruption(book, self.id, day) is None
            outcome = Outcome(day, notices=notices, unpriced=unpriced)
            return Cursor(day, step.state, cursor.level, cursor.scale, troubled), outcome
        level, rules = step.level * cursor.scale, self.definition.on(day)
        if cursor.level and abs(move := level / cursor.level - 1) > rules.alerts.level_jump:
            notices.append(alert("level_jump", f"the level moved {move:+.1%} in one day{factor_of_100(move)}"))
        details = self.marked(day, step.details)
        outcome = Outcome(day, fixed(level, rules.decimals), details, step.carried, notices, step.workings)
        outcome.awaited = step.awaited
        return Cursor(day, step.state, level, cursor.scale, troubled), outcome

    def marked(self, day: date, details: Mapping[str, Any]) -> Mapping[str, Any]:
        """A close's details, which before the live date say that it is back-tested."""
        return {**details, "back_test": True} if day < (self.definition.live_date or day) else details

    def ordinary(self, book: Book, cursor: Cursor[Any]) -> Ordinary | None:
        """None if the next day needs `step`."""
        if cursor.state is None or cursor.troubled:
            return None
        try:
            found = self.method.ordinary(book, cursor.state, cursor.day)
        except Waiting:  # `step` says so, on the day that needs the fact
            return None
        if found is None:
            return None
        method = self.method.on(cursor.day)
        kind, last = (found[0], method.definition.decimals), min(found[1], self.definition.last_day)
        if cursor.scale is None:
            last = min(last, self.definition.base_date - DAY)
        for decision in book.decisions(self.id):
            if decision.date > cursor.day:
                return Ordinary(method, kind, min(last, decision.date - DAY))
        return Ordinary(method, kind, last)

    def scaling_day(self, book: Book, cursor: Cursor[Any]) -> Outcome | None:
        """What the base date lacks, if the next step is the one that finds the scale from it."""
        if cursor.scale is not None or self.next_day(book, cursor) != self.definition.base_date:
            return None
        step, _, _ = self._calculate(book, cursor, self.definition.base_date)
        return Outcome(self.definition.base_date, details=step.details, carried=step.carried, awaited=step.awaited)

    def _find_scale(self, cursor: Cursor[Any], level: float | None) -> Cursor[Any]:
        """At the base date, go back to the first day with the scale that makes it show the base level."""
        if cursor.day < self.definition.base_date:
            return cursor
        if not level or cursor.day > self.definition.base_date:
            raise Waiting(f"a level on the base date {self.definition.base_date}")
        return replace(self.origin(), scale=self.definition.base_level / level)

    def _calculate(self, book: Book, cursor: Cursor[Any], day: date) -> tuple[Step[Any], int, list[Notice]]:
        state, notices, step = cursor.state, [], None
        disruption = committee.disruption(book, self.id, day)
        if state is None and disruption is None:
            step = self.method.start(book, day)
            state = step.state
        priced = None if state is None else self.method.last_priced(book, state, day)
        too_old = priced != day and (priced or date.min) < self.method.calendar(book).shift(day, -CARRY_DAYS)
        if step is not None and too_old:
            raise Waiting(f"prices for the first day {day}: the latest are of {priced}")
        troubled = cursor.troubled + 1 if disruption or priced != day else 0
        if disruption:
            signed = {"by": disruption.by, "reason": disruption.reason}
            notices.append(Notice("disruption", "no level: the committee has declared a disruption", signed))
        if troubled == CARRY_DAYS:
            text = f"{CARRY_DAYS} days in a row were disrupted or had no price; the committee must decide"
            notices.append(alert("eight_days", text))
        if step is None:
            if state is None:
                step = Step(None)
            elif disruption or too_old:
                step = self.method.skip(book, state, day)
            else:
                step = self.method.close(book, state, day)
        return step, troubled, [*notices, *step.notices, *odd_weights(book, self.id, cursor.day, day)]

    def run(
        self, book: Book, through: date, cursor: Cursor[Any] | None = None
    ) -> Iterator[tuple[Cursor[Any], Outcome]]:
        """Every day up to `through`. Raises `Waiting` where the index cannot go on.

        A book that can fetch its months lets go of those behind.
        """
        from indexcalc.bulk import Task, close_all  # which is built on this module

        cursor, held = cursor or self.origin(), None
        while (day := self.next_day(book, cursor)) <= min(through, LAST_DATE) or cursor.scale is None:
            if held != (held := period_of(cursor.day)):
                book.turn_to(cursor.day, first_day(held + 1))
            ordinary = self.ordinary(book, cursor)
            if ordinary is None or ordinary.last < day:  # such days can be slow, so each is handed over at once
                cursor, outcome = self.step(book, cursor)
                yield from [(cursor, outcome)] if outcome else ()
                continue
            last = min(ordinary.last, month_end(day.year, day.month), date.max if cursor.scale is None else through)
            [stretch] = close_all(book, [Task(self, cursor, last)])
            yield from ((after, outcome) for after, outcome in stretch.steps if outcome)
            if stretch.error is not None:
                raise stretch.error
            cursor = stretch.cursor

    def first_cause(self, book: Book, changes: Changes, through: date) -> tuple[date, Fact] | None:
        """The first day up to `through` that these changes may alter, and the fact behind it."""
        through = min(through, self.definition.last_day)
        facts = self.method.causes(book, changes, through)
        facts += changes.first(committee.DECISION_TYPES, through, (self.id,))
        causes = [(fact.date, fact) for fact in facts]
        calendars = [version.calendar for version in self.definition.versions]
        for holiday in changes.first(("holiday",), through + _HOLIDAY_REACH, calendars):
            causes.append((holiday.date - _HOLIDAY_REACH, holiday))
        return min(causes, key=lambda cause: cause[0], default=None)
