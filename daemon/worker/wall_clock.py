"""Real time. Days close as their fixing passes, and indices tick on their beat or when a price moves."""

import asyncio
from contextlib import AbstractContextManager, nullcontext, suppress
from math import inf
from time import monotonic, time

from daemon.store.ledger import Fenced
from daemon.worker.timekeeper import Stages, Timekeeper
from indexcalc import limits
from indexcalc.messages.outbound import Outbound

# A tick stamped just before the fixing has this long to reach the broker.
_TRANSIT_SECONDS = 0.5
# Ticks on every move go out between commits, but only this long after Redis last confirmed the shard.
_LEASE_SECONDS = 3.0
# Ticks are stale once the record is this far behind, because an action may be missing from them.
_TRUST_SECONDS = 30.0
_LONGEST_HOLD_SECONDS = 5.0
_REWIND_SECONDS = 600


class WallClock(Timekeeper):
    is_full = replays_ticks = False

    def __init__(self, recorded: float, seen: float) -> None:
        self._began = time()
        self._confirmed = -inf
        self._is_busy = False
        self._is_current = False  # whether the backlog found at the start has been read and calculated

    def now(self) -> float:
        return time()

    def latest_tick_time(self) -> float:
        return time() + limits.SECONDS_AHEAD

    def take(self, moment: float, beats: bool) -> bool:
        return False

    def objection_to(self, moment: float) -> str | None:
        is_now = abs(time() - moment) < _REWIND_SECONDS
        return None if is_now else "the wall clock cannot be set; give the present time to withdraw closes after it"

    def set_back(self, moment: float) -> None:
        pass

    def reading_backlog(self) -> AbstractContextManager[float]:
        return nullcontext(time() - _TRANSIT_SECONDS)

    async def calculate(self, stages: Stages) -> bool:
        reader, ticker = stages.reader, stages.ticker
        began, ended = monotonic(), min(reader.clock, time())
        # Once the input up to a fixing has been read, and before the close, so that the two agree.
        if ticks := ticker.last_ticks(ended, stages.intake.ticks.prices_at):
            await self._publish(stages, ticks, began)
        is_busy = self._is_busy = await reader.advance(ended)
        await ticker.refresh(reader.book, time(), ended)
        self._is_current |= reader.clock >= self._began - _TRUST_SECONDS
        return is_busy

    async def tick(self, stages: Stages) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._beat(stages))
            tasks.create_task(self._follow_moves(stages))

    async def _beat(self, stages: Stages) -> None:
        ticker, offered = stages.ticker, -inf
        while True:
            began, now, ticks = monotonic(), time(), []
            # A beat that no broker is ready for would be thrown away, and its time is better spent on closes.
            is_held = began - offered < _LONGEST_HOLD_SECONDS and all(sender.is_behind for sender in stages.senders)
            if self._is_current and not is_held:
                stages.intake.ticks.release(now)
                trusted = now - stages.reader.clock < _TRUST_SECONDS
                ticks = ticker.beat(now, trusted)
                if not self._is_busy:
                    ticks += ticker.first_ticks(now, trusted)
            if ticks or began - self._confirmed >= 1:
                offered = began if ticks else offered
                await self._publish(stages, ticks, began)
            due = ticker.next_beat(time()) - time() if self._is_current else 1.0
            await asyncio.sleep(min(0.1, max(0.01 if is_held else 0.001, due)))

    async def _publish(self, stages: Stages, ticks: list[Outbound], began: float) -> None:
        """Prices and sessions are committed before the ticks that rest on them go out."""
        if ticks:
            with suppress(Fenced):  # another worker keeps the record, and the prices with it
                await stages.commit_record()
        await stages.ticker.commit()
        self._confirmed = began
        if monotonic() - began < _LEASE_SECONDS:
            stages.publish_ticks(stages.ticker.current(ticks), began)

    async def _follow_moves(self, stages: Stages) -> None:
        while True:
            await stages.intake.has_ticks.wait()
            stages.intake.has_ticks.clear()
            began, now = monotonic(), time()
            if self._is_current and began - self._confirmed < _LEASE_SECONDS:
                stages.publish_ticks(stages.ticker.moves(now, now - stages.reader.clock < _TRUST_SECONDS), began)

    def age(self, recorded: float) -> float:
        return max(0.0, time() - (recorded or self._began))

    def idle(self) -> float:
        return 0.0

    @staticmethod
    def from_outside(recorded: float) -> tuple[float, float | None]:
        return time(), time() - recorded if recorded else None
