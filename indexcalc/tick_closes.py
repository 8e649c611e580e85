"""Which ticks can be a day's closing values, if no close is sent."""

from collections.abc import Iterable
from datetime import date, datetime, time
from typing import NamedTuple
from zoneinfo import ZoneInfo

from indexcalc.calendars import DAY
from indexcalc.definition import Definition, instant


class Cut(NamedTuple):
    """A day's ticks are those from midnight where the market is, through the fixing."""

    fixing: time
    timezone: str
    market_timezone: str

    @classmethod
    def of(cls, definition: Definition) -> "Cut":
        return cls(definition.fixing, definition.timezone, definition.market_timezone or definition.timezone)

    @property
    def name(self) -> str:
        return f"{self.fixing} {self.timezone} from {self.market_timezone}"

    def end(self, day: date) -> float:
        return instant(day, self.fixing, self.timezone)

    def begin(self, day: date) -> float:
        return max(instant(day, time.min, self.market_timezone), self.end(day - DAY) + 1e-6)

    def next_day(self, moment: float) -> date:
        """The day of the first fixing at or after `moment`."""
        day = datetime.fromtimestamp(moment, ZoneInfo(self.timezone)).date()
        return day if moment <= self.end(day) else day + DAY


def cuts(definitions: Iterable[Definition]) -> list[Cut]:
    """The distinct fixings of the indices that may close on ticks."""
    return sorted({Cut.of(version) for each in definitions if each.method == "equity" for version in each.versions})
