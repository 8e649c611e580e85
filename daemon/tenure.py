"""The loops that run while a worker owns one set of shards."""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from time import monotonic, time
from typing import Any

from consumers.base import Consumer
from daemon.context import Context
from daemon.desk import Desk
from daemon.links import wait_for
from indexcalc.messages.outbound import Outbound

# A tick stamped just before the fixing has this long to reach the broker.
_TRANSIT_SECONDS = 0.5
_SYNC_SECONDS = 0.5
# Ticks on every move go out between commits, but only this long after Redis last confirmed the shard.
_LEASE_SECONDS = 3.0
# Ticks are stale once the record is this far behind: an action may be missing from them.
_TRUST_SECONDS = 30.0
_LONGEST_HOLD_SECONDS = 5.0
_LAG_REPORT_SECONDS = 10
_MOST_STEPS = 100_000
_LAST_READ_SECONDS = 2
_DRAIN_SECONDS = 6


class Tenure:
    def __init__(
        self,
        context: Context,
        desk: Desk,
        consumers: Sequence[Consumer],
        listeners: Sequence[Callable[[Sequence[Outbound]], None]],
    ) -> None:
        self._context, self.desk, self.consumers, self._listeners = context, desk, consumers, listeners
        self._feed_clock = context.settings.clock == "feed"
        self._fed_time = desk.closer.clock
        self._steps: deque[tuple[float, bool]] = deque(maxlen=_MOST_STEPS)
        self._wake, self._sync_wanted = asyncio.Event(), asyncio.Event()
        self._began = time()
        self._confirmed = -_LEASE_SECONDS
        self._is_current = False  # whether the backlog found at the start has been read and calculated
        self._is_idle = False
        self.synced_at = 0.0
        self.is_consuming = asyncio.Event()
        desk.intake.now = self.now
        if not self._feed_clock:
            desk.intake.on_ticks = self._on_move

    def now(self) -> float:
        return self._fed_time if self._feed_clock else time()

    def input_loops(self) -> list[Coroutine[Any, Any, None]]:
        return [self._consume(consumer) for consumer in self.consumers]

    def loops(self) -> list[Coroutine[Any, Any, None]]:
        return [self._record(), self._synchronise(), self._calculate(), self._beat(), self._watch()]

    async def _consume(self, consumer: Consumer) -> None:
        link = self._context.link(f"{consumer.name} input")

        def connected() -> None:
            link.up()
            if all(self._context.link(f"{each.name} input").is_up for each in self.consumers):
                self.is_consuming.set()

        link.is_up = False
        await link.persist(partial(consumer.run, self.desk.intake, connected))

    async def _commit_record(self, clock: float | None = None) -> None:
        intake = self.desk.intake
        if intake.recorder is not None:
            if clock is not None:
                intake.close_on_ticks(clock)
            await intake.recorder.commit(self.consumers, intake.save, clock)

    async def _record(self) -> None:
        """Commit facts as they come, whether or not the backlog has been read."""
        intake = self.desk.intake
        while True:
            await wait_for(intake.work, 1.0)
            self._sync_wanted.set()
            await self._commit_record()

    async def _synchronise(self) -> None:
        """Read the backlog, then record that everything sent before a time is in. Days close on that time."""
        intake, clock = self.desk.intake, self._fed_time
        while True:
            began, clocks, intake.clocks = time(), intake.clocks, []
            for consumer in self.consumers:
                await consumer.caught_up()
            clock = max([clock, *(moment for moment, _ in clocks)]) if self._feed_clock else began - _TRANSIT_SECONDS
            await self._commit_record(clock)
            self._steps.extend(clocks)
            self.synced_at = began
            self._wake.set()
            await wait_for(self._sync_wanted, _SYNC_SECONDS)

    async def _calculate(self) -> None:
        closer = self.desk.closer
        while True:
            is_synced = bool(self.synced_at)
            await closer.follow()
            if is_synced:
                is_busy = await (self._step() if self._feed_clock else self._keep_time())
            else:
                is_busy = False
                for shard in closer.shards:
                    await shard.commit()  # alerts only
            self._is_idle = not is_busy and closer.held_for <= 0
            if is_busy:
                await asyncio.sleep(0)
            else:
                await wait_for(self._wake, 0.2 if self._is_idle else min(0.2, closer.held_for))

    async def _keep_time(self) -> bool:
        closer = self.desk.closer
        is_busy = await closer.advance(min(closer.clock, time()))
        await self.desk.ticker.refresh(closer.book, time())
        self._is_current |= closer.clock >= self._began - _TRUST_SECONDS
        return is_busy

    async def _step(self) -> bool:
        """Under the feed clock each `clock` message is played in turn: its closes, then its ticks."""
        closer, steps = self.desk.closer, self._steps
        while len(steps) > 1 and not steps[0][1] and steps[1][0] <= closer.clock:
            steps.popleft()
        if not steps or steps[0][0] > closer.clock:
            return await closer.advance(self._fed_time)
        moment, beats = steps[0]
        if (is_busy := await closer.advance(max(moment, self._fed_time))) or (beats and closer.held_for > 0):
            return is_busy
        steps.popleft()
        self._fed_time = max(moment, self._fed_time)
        self.desk.intake.prices.release(moment)
        if beats:
            await self.desk.ticker.refresh(closer.book, moment)
            began, ticker = monotonic(), self.desk.ticker
            if ticks := ticker.beat(moment, True) + ticker.moves(moment, True):
                await ticker.commit()
                self._offer(ticks, began)
                for outlet in self._context.outlets:
                    if outlet.link.is_up:
                        await outlet.drained()
        return True

    def _is_trusted(self, now: float) -> bool:
        return now - self.desk.closer.clock < _TRUST_SECONDS

    async def _beat(self) -> None:
        """Under the wall clock. Prices and sessions are committed before the ticks that rest on them go out."""
        ticker, outlets, checked, offered = self.desk.ticker, self._context.outlets, -1.0, -1.0
        while True:
            began, now, ticks = monotonic(), time(), []
            # A beat that no broker is ready for would be thrown away, and its time is better spent on closes.
            is_held = began - offered < _LONGEST_HOLD_SECONDS and all(outlet.is_behind for outlet in outlets)
            if self._is_current and not is_held:
                self.desk.intake.prices.release(now)
                ticks = ticker.beat(now, self._is_trusted(now))
            if ticks or began - checked >= 1:
                if ticks:
                    offered = began
                    await self._commit_record()
                await ticker.commit()
                checked = self._confirmed = began
                if monotonic() - began < _LEASE_SECONDS:
                    self._offer([tick for tick in ticks if ticker.is_latest(tick)], began)
            due = ticker.next_beat(time()) - time() if self._is_current else 1.0
            await asyncio.sleep(min(0.1, max(0.01 if is_held else 0.001, due)))

    def _on_move(self) -> None:
        began, now = monotonic(), time()
        if self._is_current and began - self._confirmed < _LEASE_SECONDS:
            self._offer(self.desk.ticker.moves(now, self._is_trusted(now)), began)

    def _offer(self, ticks: Sequence[Outbound], since: float) -> None:
        if ticks:
            for outlet in self._context.outlets:
                outlet.offer(ticks, since)
            for listener in self._listeners:
                listener(ticks)

    async def _watch(self) -> None:
        """Says when the worker is behind."""
        closer, log, prices, dropped = self.desk.closer, self._context.log, self.desk.intake.prices, 0
        while True:
            await asyncio.sleep(_LAG_REPORT_SECONDS)
            behind = time() - max(self.synced_at, self._began)
            if behind > _LAG_REPORT_SECONDS / 2:
                lag = {consumer.name: consumer.lag for consumer in self.consumers}
                log.warning("lagging", seconds=round(behind, 1), records=lag, action="closes wait for the backlog")
            if prices.dropped > dropped:
                log.warning(
                    "ticks_dropped", count=prices.dropped - dropped, reason="too many are ahead of the feed clock"
                )
                dropped = prices.dropped
            if any(outbox.is_full for outbox in self.desk.outboxes):
                log.warning("outbox_full", action="calculation waits until a destination takes more")
            if self._is_idle:
                for shard in closer.shards:
                    shard.flag_overdue(closer.book, self.now())

    async def read_backlog(self) -> None:
        """Before a stop, for a short while, so that what was sent before the signal is dealt with."""
        began = time()
        while self.synced_at < began and time() < began + _LAST_READ_SECONDS:
            self._sync_wanted.set()
            await asyncio.sleep(0.02)

    async def finish(self, is_delivered: Callable[[], bool]) -> bool:
        """Once the input has stopped: commit what was taken and publish what is committed. False if time ran out."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                await self._commit_record()
                self._is_idle = False
                self._wake.set()
                while not (self._is_idle and is_delivered()):
                    await asyncio.sleep(0.02)
                await self.desk.ticker.commit()
                return True
        return False
