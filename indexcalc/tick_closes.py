"""Closing values taken from ticks, for days on which no close was sent."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import NamedTuple
from zoneinfo import ZoneInfo

from indexcalc.calendars import DAY
from indexcalc.definition import Definition, instant
from indexcalc.messages.market import Fx, TickClose, Trade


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

    def fact(self, name: str, is_fx: bool, day: date, moment: float, price: float) -> TickClose:
        """The tick's time is the fact's `as_of`, so the last tick wins in whatever order they arrive."""
        return TickClose(
            type="last_fx" if is_fx else "last_trade",
            instrument=name,
            fixing=self.name,
            date=day,
            as_of=datetime.fromtimestamp(moment, UTC),
            price=price,
        )


def cuts(definitions: Iterable[Definition]) -> list[Cut]:
    """The distinct fixings of the indices that may close on ticks."""
    return sorted({Cut.of(version) for each in definitions if each.method == "equity" for version in each.versions})


def closes_from(ticks: Iterable[Trade | Fx], cut: Cut) -> list[TickClose]:
    last: dict[tuple[str, bool, date], tuple[float, float]] = {}
    day, begin, end = date.min, 0.0, -1.0
    for tick in sorted(ticks, key=lambda tick: tick.time):
        moment = tick.time.timestamp()
        if moment > end:
            day = cut.next_day(moment)
            begin, end = cut.begin(day), cut.end(day)
        if moment >= begin:
            name, price = (tick.pair, tick.rate) if isinstance(tick, Fx) else (tick.instrument, tick.price)
            last[name, isinstance(tick, Fx), day] = moment, price
    return [cut.fact(*key, *value) for key, value in last.items()]
