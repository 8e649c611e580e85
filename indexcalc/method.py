"""What the engine asks of a calculation method, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from indexcalc.book import Book
from indexcalc.calendars import Calendar, spliced
from indexcalc.changes import Changes
from indexcalc.definition import Definition
from indexcalc.fx import FxQuote
from indexcalc.messages.base import Fact
from indexcalc.messages.outbound import NoticeKind

if TYPE_CHECKING:
    from indexcalc.arrays import Flags, Floats

D = TypeVar("D", bound=Definition)
S = TypeVar("S")
Values = Mapping[str, float]  # by instrument, in any one unit
CARRY_DAYS = 8  # index days for which old prices still make a level, and old rates raise no alert
MOST_DAYS = 64  # that close together, with their eve: a set of them is the bits of one number


class Notice(NamedTuple):
    """Something to announce. `details` become fields of the message, so they are JSON values."""

    kind: NoticeKind
    text: str
    details: Mapping[str, Any] = {}


def alert(code: str, text: str, **details: Any) -> Notice:
    """A flag for people. It never alters a level. docs/operating.md lists the codes."""
    return Notice("alert", text, {"alert": code, **details})


class Carried(NamedTuple):
    """A member's price or an FX rate that was taken from an earlier day."""

    name: str
    dated: date


@dataclass(slots=True)
class Step(Generic[S]):
    """One day of one index."""

    state: S
    level: float | None = None  # unrounded
    details: Mapping[str, Any] = field(default_factory=dict)  # published with the close: rounded JSON values
    carried: Sequence[Carried] = ()  # any makes the close stale
    notices: Sequence[Notice] = ()
    workings: Callable[[], list[str]] = list  # the formula with the day's numbers, made only when asked for
    awaited: Sequence[str] = ()  # priced from ticks, although a close that is sent within the grace is preferred


class Together(ABC, Generic[S]):
    """What `close` would give for several indices on a run of days. Both are counted from zero."""

    # A row for each day and a column for each index. A level is unrounded, and NaN on a day that is not ordinary.
    levels: "Floats"
    is_stale: "Flags"

    @abstractmethod
    def state(self, index: int, day: int) -> S: ...

    @abstractmethod
    def published(
        self, index: int, day: int
    ) -> tuple[Mapping[str, Any], Sequence[Carried], Sequence[Notice], Sequence[str]]:
        """The `details`, `carried`, `notices` and `awaited` of a `Step`. No notice is an alert."""


class Member(NamedTuple):
    instrument: str
    weight: float
    details: Mapping[str, Any] = {}  # further columns; the same keys for every member


class Planned(NamedTuple):
    date: date
    event: str
    text: str = ""


class Line(NamedTuple):
    """An instrument as the tick path prices it: at `price` until it trades at or after `since`."""

    instrument: str
    currency: str
    price: float
    since: float


class Basket(NamedTuple):
    """A session's level as constant + sum(units x price x FX)."""

    lines: Sequence[Line]
    units: Collection[float]
    constant: float = 0.0
    fx_closes: Mapping[str, FxQuote] = {}  # by pair; each holds until the pair ticks
    notices: Sequence[Notice] = ()
    short_session_end: float | None = None  # the instant at which the members stop trading, if that is early


def calendar_of(book: Book, version: Definition) -> Calendar:
    """The days before a version of a definition count as they did under the one before it."""
    own = book.calendar(version.calendar, version.holidays, version.early_closes, version.open_days)
    return own if version.before is None else spliced(calendar_of(book, version.before), version.since, own)


class Method(ABC, Generic[D, S]):
    """One index's rules. Every function is pure: facts and state in, new state out.

    A state is a frozen msgspec Struct. A day's result may depend on no fact dated later, holidays apart. A
    function that lacks a fact raises `Waiting`, which stops the index until that fact arrives.
    """

    definition_type: ClassVar[type[Definition]]
    state_type: ClassVar[Any]
    price_types: ClassVar[tuple[str, ...]]

    def __init__(self, definition: D) -> None:
        self.definition = definition

    def calendar(self, book: Book) -> Calendar:
        return calendar_of(book, self.definition)

    def on(self, day: date) -> "Method[Any, Any]":
        """The method whose definition is in force on a day."""
        return self

    @abstractmethod
    def start(self, book: Book, day: date) -> Step[S]:
        """The first day, at the base level."""

    @abstractmethod
    def close(self, book: Book, state: S, day: date) -> Step[S]:
        """A day with a level. Whatever fell due since the last one applies."""

    def ordinary(self, book: Book, state: S, day: date) -> tuple[Hashable, date] | None:
        """What indices must have alike to close `together` after `day`, and the next day that has a `review`.
        None if this one's days are closed one by one."""
        return None

    def together(
        self, book: Book, methods: Sequence[Self], states: Sequence[S], days: tuple[date, ...], rows: range
    ) -> Together[S]:
        """Close `days[rows.start : rows.stop]`. Work on the other days can be shared with other calls."""
        raise NotImplementedError

    def review(self, book: Book, state: S, day: date, level: float) -> tuple[S, list[Notice]]:
        """The part of `close` that `together` leaves out: any selection and rebalance after the day's close."""
        raise NotImplementedError

    def skip(self, book: Book, state: S, day: date) -> Step[S]:
        """A day with no level. It may still be a Selection Day."""
        return Step(state)

    @abstractmethod
    def last_priced(self, book: Book, state: S, day: date) -> date | None:
        """The latest date up to `day` on which any member has a price of its own."""

    @abstractmethod
    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        """Changes up to a day that may alter this index, the earliest among them.

        The engine itself looks at holidays and at committee messages addressed to the index.
        """

    @abstractmethod
    def members(self, book: Book, state: S, day: date) -> list[Member]:
        """After that day's close and rebalance. The weights sum to 1."""

    @abstractmethod
    def traded(self, book: Book, before: S, after: S, day: date) -> tuple[Values, Values]:
        """What was held at that day's close, and what after it, both at its prices. `before` is the state that the day
        began with."""

    def members_at_open(self, book: Book, state: S, day: date) -> list[Member]:
        """At the open of the index day after `day`, with that day's actions applied."""
        return self.members(book, state, day)

    def coming(self, book: Book, state: S, day: date) -> list[Member]:
        """The basket that has been selected and is not yet in force, with its target weights."""
        return []

    @abstractmethod
    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        """Rolls, selections and rebalances to come."""

    def basket(self, book: Book, state: S, day: date) -> Basket:
        """For the session of `day`, from the state after the index day before it."""
        raise NotImplementedError(f"the {self.definition.method} method has no live session")
