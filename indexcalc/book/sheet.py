"""The facts of one type in one month: a row for each subject, and in it a cell for each day."""

from array import array
from datetime import UTC, date, datetime, timedelta, timezone
from math import nan
from typing import Any, NamedTuple

from indexcalc.messages.base import Fact, Subject
from indexcalc.messages.codec import MODELS, Cancellation


class Columns(NamedTuple):
    """The fields of a type of price: those that name its subject, and its numbers."""

    subject: tuple[str, ...]
    numbers: tuple[str, ...]


PRICES = {
    "close": Columns(("instrument",), ("price",)),
    "settlement": Columns(("instrument",), ("price",)),
    "last_trade": Columns(("instrument", "fixing"), ("price",)),
    "last_fx": Columns(("instrument", "fixing"), ("price",)),
    "evaluation": Columns(("instrument",), ("bid", "ask", "yield_", "duration")),
    "fx_close": Columns(("pair",), ("rate",)),
    "rate": Columns(("series",), ("percent",)),
}
WIDTH = 31
NO_TIME = -(2**63)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND, _SECOND = timedelta(microseconds=1), timedelta(seconds=1)
_NO_NUMBERS, _NO_TIMES, _NO_OFFSETS = array("d", [nan] * WIDTH), array("q", [NO_TIME] * WIDTH), array("i", [0] * WIDTH)
_set = object.__setattr__


def _standing(versions: dict[str | None, Fact]) -> list[Fact]:
    """The one that leads is the last."""
    facts = [fact for fact in versions.values() if not isinstance(fact, Cancellation)]
    return sorted(facts, key=lambda fact: (fact.rank, fact.variant or "")) if len(facts) > 1 else facts


class Sheet:
    """A price is held as numbers in arrays, and made into a fact when it is asked for.

    Other facts are objects in `versions`, and so is a price on a day that has had an `id`, a `time`, a signature or
    a cancellation. The arrays show the price that leads even then, so they can be read without a look at `versions`.
    """

    __slots__ = ("_columns", "_model", "as_of", "days", "kind", "numbers", "offsets", "rows", "versions")

    def __init__(self, kind: str) -> None:
        self.kind, self._columns = kind, PRICES.get(kind)
        self._model: Any = MODELS[kind]
        self.rows: dict[Subject, int] = {}
        self.days = array("I")  # for each row, bit 0 says that a fact stands on the 1st, and so on
        self.numbers = [array("d") for _ in (self._columns.numbers if self._columns else ())]  # NaN for none
        # Microseconds since 1970, and seconds ahead of UTC. Both are empty until a price has an `as_of`.
        self.as_of, self.offsets = array("q"), array("i")
        self.versions: dict[int, dict[str | None, Fact]] = {}  # by cell, the winning version of each variant

    def row(self, subject: Subject) -> int:
        """A new subject gets an empty one."""
        row = self.rows.get(subject)
        if row is None:
            row = self.rows[subject] = len(self.rows)
            self.days.append(0)
            for column in self.numbers:
                column.extend(_NO_NUMBERS)
            if self.as_of:
                self.as_of.extend(_NO_TIMES)
                self.offsets.extend(_NO_OFFSETS)
        return row

    def put_row(self, subject: Subject, days: int, prices: bytes) -> None:
        """For a new subject, on a sheet with one number for a price."""
        self.days[self.row(subject)] = days
        self.numbers[0][-WIDTH:] = array("d", prices)

    def days_of(self, subject: Subject) -> int:
        row = self.rows.get(subject)
        return 0 if row is None else self.days[row]

    def leading(self, subject: Subject, day: date) -> Fact:
        """Only for a day on which a fact stands."""
        cell = self.rows[subject] * WIDTH + day.day - 1
        if cell in self.versions:
            return _standing(self.versions[cell])[-1]
        assert self._columns is not None
        # The price was checked when it arrived, so it is put together without the model's constructor.
        fact: Fact = object.__new__(self._model)
        _set(fact, "type", self.kind)
        _set(fact, "date", day)
        _set(fact, "id", None)
        _set(fact, "by", None)
        _set(fact, "reason", None)
        _set(fact, "as_of", self._time(cell) if self.as_of else None)
        names, numbers = self._columns
        if isinstance(subject, str):
            _set(fact, names[0], subject)
        else:
            _set(fact, names[0], subject[0])
            _set(fact, names[1], subject[1])
            _set(fact, "time", None)  # only a close from ticks has two names
        for name, column in zip(numbers, self.numbers, strict=False):
            number = column[cell]
            _set(fact, name, number if number == number else None)
        return fact

    def _time(self, cell: int) -> datetime | None:
        if self.as_of[cell] == NO_TIME:
            return None
        moment = _EPOCH + self.as_of[cell] * _MICROSECOND
        return moment.astimezone(timezone(self.offsets[cell] * _SECOND)) if self.offsets[cell] else moment

    def versions_on(self, subject: Subject, day: date) -> dict[str | None, Fact]:
        """The winning version of each variant, which may be a cancellation."""
        row = self.rows.get(subject)
        if row is None:
            return {}
        versions = self.versions.get(row * WIDTH + day.day - 1)
        if versions is not None:
            return versions
        return {None: self.leading(subject, day)} if self.days[row] >> day.day - 1 & 1 else {}

    def all_on(self, subject: Subject, day: date) -> list[Fact]:
        return _standing(self.versions_on(subject, day))

    def standing(self) -> list[Fact]:
        """All that stand, on a sheet that is not of prices."""
        return [fact for versions in self.versions.values() for fact in _standing(versions)]

    def put(self, fact: Fact) -> None:
        """In place of the version held, if there is one."""
        row, place = self.row(fact.subject), fact.date.day - 1
        cell = row * WIDTH + place
        leading: Fact | None = fact
        is_plain = fact.id is None and fact.by is None and fact.reason is None and not isinstance(fact, Cancellation)
        if self._columns is None or not is_plain or getattr(fact, "time", None) or cell in self.versions:
            versions = self.versions[cell] = self.versions_on(fact.subject, fact.date)
            versions[fact.variant] = fact
            leading = next(reversed(_standing(versions)), None)
        elif fact.as_of is not None:
            if not self.as_of:
                self.as_of, self.offsets = _NO_TIMES * len(self.rows), _NO_OFFSETS * len(self.rows)
            self.as_of[cell] = (fact.as_of - _EPOCH) // _MICROSECOND
            self.offsets[cell] = (fact.as_of.utcoffset() or timedelta()) // _SECOND
        elif self.as_of:
            self.as_of[cell] = NO_TIME
        self.days[row] = self.days[row] & ~(1 << place) if leading is None else self.days[row] | 1 << place
        if self._columns is not None:
            for name, column in zip(self._columns.numbers, self.numbers, strict=False):
                number = getattr(leading, name, None)
                column[cell] = nan if number is None else number
