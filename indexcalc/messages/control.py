"""The index committee's messages, and the feed clock."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator

from indexcalc.calendars import known_calendar
from indexcalc.messages.base import Fact, Subject, message
from indexcalc.messages.fields import Day, IndexId, Moment, Name, Text, TimeOfDay, number


def _check_period(first: date, last: date | None) -> None:
    if last is not None and last < first:
        raise ValueError(f"until {last} is before date {first}")


@message
class Signed(Fact):
    """A fact that says who decided it, and why."""

    by: Text | None = None
    reason: Text | None = None


@message
class Decision(Signed):
    """A committee message about one index."""

    index: IndexId

    @property
    def subject(self) -> Subject:
        return self.index


@message
class Disruption(Decision):
    """No level from `date` through `until`; open-ended without it."""

    type: Literal["disruption"]
    until: Day | None = None

    def __post_init__(self) -> None:
        _check_period(self.date, self.until)


@message
class MemberDecision(Decision):
    """A committee message about one instrument of one index."""

    instrument: Name

    @property
    def subject(self) -> Subject:
        return self.index, self.instrument


@message
class Composition(MemberDecision):
    """One member of the basket that is set after that day's close. Weights are scaled to sum to 1."""

    type: Literal["composition"]
    weight: Annotated[float, number(0, 1e6)]


@message
class Substitution(MemberDecision):
    """After that day's close `new_instrument` takes the place and the value of `instrument`."""

    type: Literal["substitution"]
    new_instrument: Name


@message
class Override(MemberDecision):
    """Keeps an instrument out of, or in, every selection from `date` through `until`."""

    type: Literal["exclusion", "inclusion"]
    until: Day | None = None

    def __post_init__(self) -> None:
        _check_period(self.date, self.until)


@message
class Holiday(Signed):
    """A day on which a calendar's market is closed after all or, with `closes_at` in its own time, closes early."""

    type: Literal["holiday"]
    calendar: Annotated[Name, AfterValidator(known_calendar)]
    closes_at: TimeOfDay | None = None

    @property
    def subject(self) -> Subject:
        return self.calendar


@message
class Clock:
    """Moves the clock of a daemon run with `--clock feed`. With `ticks` false it only closes days."""

    type: Literal["clock"]
    time: Moment
    ticks: bool = True
