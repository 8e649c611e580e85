"""An index's current value on a feed: its last tick or its last close, whichever is of the later day."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indexcalc.messages.outbound import IndexClose, Tick, timestamp
from indexcalc.rounding import fixed
from publishers.vendors.records import Status, Value

DAYS_KEPT = 3


class Closed(NamedTuple):
    """As much of a close as a current value needs."""

    date: str
    revision: int
    level: str
    status: Status
    early: bool = False  # withdrawn because its day had not come, so it must not hide the days before it

    @classmethod
    def of(cls, close: IndexClose) -> "Closed":
        return cls(close["date"], close["revision"], close["level"], close["status"], close.get("early", False))


def update_of(tick: Tick) -> Value:
    return Value(
        tick["time"],
        tick["date"],
        tick["status"],
        tick["level"],
        tick["open"],
        tick["high"],
        tick["low"],
        tick["previous_close"],
        tick["change"],
        fixed(tick["change_percent"], 4),
        seq=tick["seq"],
    )


class Image:
    def __init__(self, time_of_close: Callable[[date], float]) -> None:
        self._time_of_close = time_of_close
        self.closes: list[Closed] = []  # of the last few days, in date order
        self._tick: Value | None = None
        self.value: Value | None = None

    def take_tick(self, update: Value) -> bool:
        """False if its day has closed, so that it is not the current value."""
        self._tick = update._replace(seq=None)
        self._forget_early()
        self.value = self._current()
        return self.value is self._tick

    def take_closes(self, closes: Iterable[Closed]) -> None:
        """In any order, and with any repeats."""
        closes = list(closes)
        if not all(each.early for each in closes):
            self._forget_early()
        last = self.closes[-1:]
        self.closes = list({each.date: each for each in sorted([*self.closes, *closes])}.values())[-DAYS_KEPT:]
        if self._tick and any(each.early and each.date <= self._tick.date for each in closes):
            self._tick = None
        if self._tick and self.closes[-1:] != last and self.closes[-1].revision:
            self._tick = self._tick._replace(status="stale")  # it rests on a close that no longer stands
        self.value = self._current()

    def _forget_early(self) -> None:
        if self.closes and self.closes[-1].early:
            self.closes = [each for each in self.closes if not each.early]

    def _current(self) -> Value | None:
        tick = self._tick
        if not self.closes or (tick and tick.date > self.closes[-1].date):
            return tick
        *earlier, last = self.closes
        time = timestamp(self._time_of_close(date.fromisoformat(last.date)))
        if last.status == "withdrawn":
            return Value(time, last.date, last.status, revision=last.revision)
        value = Value(time, last.date, last.status, last.level, revision=last.revision)
        if tick and tick.date == last.date and tick.high and tick.low:
            high, low = max(tick.high, last.level, key=Decimal), min(tick.low, last.level, key=Decimal)
            value = value._replace(open=tick.open, high=high, low=low)
        if previous := next((each.level for each in reversed(earlier) if each.status != "withdrawn"), None):
            change = Decimal(last.level) - Decimal(previous)
            percent = fixed(float(100 * change / Decimal(previous)), 4) if Decimal(previous) else None
            value = value._replace(previous_close=previous, change=f"{change:f}", change_percent=percent)
        return value
