"""A feed's interval and delay, applied to ticks. The clock is passed in."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date, datetime
from math import inf

import msgspec

from indexcalc.messages.outbound import Tick
from publishers.vendors.config import VendorFeed

MOST_DELAYED = 100_000


class _Named(msgspec.Struct):
    index: str


_index_of = msgspec.json.Decoder(_Named).decode


@dataclass(slots=True)
class _Session:
    date: str
    ends: float
    status: str = ""
    slot: float = -inf  # the interval in which a tick last passed


class Pacer:
    """The first tick of each interval passes. So do a change of status, and a tick that no other follows."""

    def __init__(self, feed: VendorFeed, indices: int, fixing_time: Callable[[str, date], float]) -> None:
        self._delay, self._fixing_time = feed.delay_seconds, fixing_time
        self.interval = max(feed.interval_seconds, feed.delay_seconds * indices / MOST_DELAYED)
        self._sessions: dict[str, _Session] = {}
        self._skipped: dict[str, tuple[float, bytes]] = {}  # each passes after its time, unless another comes first
        self._next_skipped = inf
        # The interval keeps this within MOST_DELAYED. The rest is room for changes of status.
        self._delayed: deque[tuple[float, bytes]] = deque(maxlen=2 * MOST_DELAYED)

    def __len__(self) -> int:
        return len(self._delayed) + len(self._skipped)

    def go_on_from(self, before: "Pacer", indices: Collection[str]) -> None:
        self._sessions = {index: each for index, each in before._sessions.items() if index in indices}
        self._skipped = {index: each for index, each in before._skipped.items() if index in indices}
        self._next_skipped = before._next_skipped
        self._delayed += (each for each in before._delayed if _index_of(each[1]).index in indices)

    def take(self, payload: bytes, now: float) -> None:
        self._pass_skipped(now)
        tick: Tick = msgspec.json.decode(payload)
        index, time = tick["index"], datetime.fromisoformat(tick["time"]).timestamp()
        session, skipped = self._sessions.get(index), self._skipped.pop(index, None)
        if session is None or session.date != tick["date"]:
            if skipped:
                self._delayed.append((now + self._delay, skipped[1]))
            ends = self._fixing_time(index, date.fromisoformat(tick["date"]))
            session = self._sessions[index] = _Session(tick["date"], ends)
        slot = (time + 1e-4) // self.interval if self.interval else inf
        if slot == inf or slot > session.slot or tick["status"] != session.status or time >= session.ends:
            session.slot, session.status = slot, tick["status"]
            self._delayed.append((now + self._delay, payload))
        else:
            deadline = min((slot + 2) * self.interval, session.ends)
            self._skipped[index] = deadline, payload
            self._next_skipped = min(self._next_skipped, deadline)

    def end_session(self, index: str, day: str, now: float) -> None:
        """A day has closed, so its last tick goes first, even if the clock has yet to show the fixing."""
        self._pass_skipped(now)
        if index in self._skipped and self._sessions[index].date == day:
            self._delayed.append((now + self._delay, self._skipped.pop(index)[1]))

    def _pass_skipped(self, now: float) -> None:
        if now > self._next_skipped:
            for deadline, index in sorted((each[0], index) for index, each in self._skipped.items() if each[0] < now):
                self._delayed.append((deadline + self._delay, self._skipped.pop(index)[1]))
            self._next_skipped = min((deadline for deadline, _ in self._skipped.values()), default=inf)

    def due(self, now: float) -> list[Tick]:
        self._pass_skipped(now)
        ticks = []
        while self._delayed and self._delayed[0][0] <= now:
            ticks.append(msgspec.json.decode(self._delayed.popleft()[1]))
        return ticks
