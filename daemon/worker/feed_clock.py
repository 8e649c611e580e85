"""Time that only `clock` messages move. Each is played in turn: first its closes, then its ticks."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import NamedTuple

from daemon.intake.plain_ticks import LAST_MOMENT
from daemon.worker.timekeeper import Stages, Timekeeper
from indexcalc.messages.outbound import timestamp

_MOST_STEPS = 100_000


class _Step(NamedTuple):
    moment: float
    beats: bool


class FeedClock(Timekeeper):
    replays_ticks = True

    def __init__(self, recorded: float, seen: float) -> None:
        self.time, self.seen = recorded, seen
        self._complete = recorded
        self._moved = monotonic()
        # A step cannot be played until the backlog has been read, since earlier input may be on another partition.
        self._taken = [_Step(seen, False)] if seen else []
        self._steps: deque[_Step] = deque(maxlen=_MOST_STEPS)
        self._being_read: list[_Step] = []
        self._is_adrift = False  # it has been set back, and no `clock` message has counted since

    def now(self) -> float:
        return self.time

    def latest_tick_time(self) -> float:
        return LAST_MOMENT

    def take(self, moment: float, beats: bool) -> bool:
        if moment <= self.seen:
            return False
        self.seen, self._is_adrift = moment, False
        self._taken.append(_Step(moment, beats))
        return True

    def objection_to(self, moment: float) -> str | None:
        latest = max(self.seen, self._complete)  # after an import no `clock` message has been seen
        return None if moment <= latest else f"the clock stands at {timestamp(latest)}, which is earlier"

    def set_back(self, moment: float) -> None:
        self.time, self.seen, self._complete = (min(each, moment) for each in (self.time, self.seen, self._complete))
        self._taken = [_Step(self.seen, False)] if self.seen > self._complete else []  # its backlog has yet to be read
        self._being_read, self._is_adrift = [], True
        self._steps.clear()

    @property
    def is_full(self) -> bool:
        return len(self._taken) > _MOST_STEPS

    def closed_at(self, fixing: float, published: float) -> float:
        """This clock has yet to move when a day closes, so a close counts from its fixing."""
        return max(self.time, fixing)

    @contextmanager
    def reading_backlog(self) -> Iterator[float]:
        self._being_read, self._taken = self._being_read + self._taken, []  # a reading may have been cut short
        self._complete = max([self._complete, *(step.moment for step in self._being_read)])
        yield self._complete
        self._steps.extend(self._being_read)
        self._being_read = []

    async def calculate(self, stages: Stages) -> bool:
        reader, steps = stages.reader, self._steps
        # The record's keeper went back as it wrote the order. Others learn of it here, and may have missed clocks.
        if reader.rewound_to is not None and not reader.keeps_record:
            stages.intake.set_back(reader.rewound_to)
        reader.rewound_to = None
        if self._is_adrift and not steps and reader.clock > self.time:
            steps.append(_Step(reader.clock, False))
        while len(steps) > 1 and not steps[0].beats and steps[1].moment <= reader.clock:
            steps.popleft()
        if not steps or steps[0].moment > reader.clock:
            return await reader.advance(self.time)
        moment, beats = steps[0]
        if (is_busy := await reader.advance(max(moment, self.time))) or (beats and reader.rerun_delay > 0):
            return is_busy
        if not steps or steps[0].moment != moment:  # it was set back meanwhile
            return True
        steps.popleft()
        if moment > self.time:
            self.time, self._moved = moment, monotonic()
        stages.intake.ticks.release(moment)
        if beats:
            await self._beat(stages, moment)
        return True

    @staticmethod
    async def _beat(stages: Stages, moment: float) -> None:
        """Waits for the brokers, so that a replay loses no tick to a newer one."""
        ticker = stages.ticker
        await ticker.refresh(stages.reader.book, moment, moment)
        began = monotonic()
        if ticks := ticker.beat(moment, True) + ticker.moves(moment, True):
            await ticker.commit()
            stages.publish_ticks(ticker.current(ticks), began)
            for sender in stages.senders:
                if sender.link.is_up:
                    await sender.drained()

    async def tick(self, stages: Stages) -> None:
        while True:
            await stages.ticker.commit()
            await asyncio.sleep(1)

    def age(self, recorded: float) -> float:
        return self.idle()

    def idle(self) -> float:
        return monotonic() - self._moved

    @staticmethod
    def from_outside(recorded: float) -> tuple[float, float | None]:
        return recorded, None
