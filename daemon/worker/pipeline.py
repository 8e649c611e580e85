"""The loops that run while a worker owns one set of shards."""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from time import monotonic, time
from typing import Any

from consumers.base import Consumer
from daemon.links import wait_for
from daemon.worker.assignment import Assignment
from daemon.worker.context import Context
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


class Pipeline:
    def __init__(
        self,
        context: Context,
        assignment: Assignment,
        consumers: Sequence[Consumer],
        listeners: Sequence[Callable[[Sequence[Outbound]], None]],
    ) -> None:
        self._context, self.assignment, self.consumers, self._listeners = context, assignment, consumers, listeners
        self._feed_clock = context.settings.clock == "feed"
        self._fed_time = assignment.reader.clock
        self._steps: deque[tuple[float, bool]] = deque(maxlen=_MOST_STEPS)
        self._wake, self._sync_wanted = asyncio.Event(), asyncio.Event()
        self._began = time()
        self._confirmed = -_LEASE_SECONDS
        self._is_current = False  # whether the backlog found at the start has been read and calculated
        self._is_idle = False
        self.synced_at = 0.0
        self.is_consuming = asyncio.Event()
        assignment.intake.now = self.now
        if not self._feed_clock:
            assignment.intake.on_ticks = self._on_move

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
        await link.persist(partial(consumer.run, self.assignment.intake, connected))

    async def _commit_record(self, clock: float | None = None) -> None:
        intake = self.assignment.intake
        if intake.recorder is not None:
            if clock is not None:
                intake.close_on_ticks(clock)
            await intake.recorder.commit(self.consumers, intake.save, clock)

    async def _record(self) -> None:
        """Commit facts as they come, whether or not the backlog has been read."""
        intake = self.assignment.intake
        while True:
            await wait_for(intake.work, 1.0)
            self._sync_wanted.set()
            await self._commit_record()

    async def _synchronise(self) -> None:
        """Read the backlog, then record that everything sent before a time is in. Days close on that time."""
        intake, clock = self.assignment.intake, self._fed_time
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
        reader = self.assignment.reader
        while True:
            is_synced = bool(self.synced_at)
            await reader.follow()
            if is_synced:
                is_busy = await (self._step() if self._feed_clock else self._keep_time())
            else:
                is_busy = False
                for shard in reader.shards:
                    await shard.commit()  # alerts only
            self._is_idle = not is_busy and reader.held_for <= 0
            if is_busy:
                await asyncio.sleep(0)
            else:
                await wait_for(self._wake, 0.2 if self._is_idle else min(0.2, reader.held_for))

    async def _keep_time(self) -> bool:
        reader = self.assignment.reader
        is_busy = await reader.advance(min(reader.clock, time()))
        await self.assignment.ticker.refresh(reader.book, time())
        self._is_current |= reader.clock >= self._began - _TRUST_SECONDS
        return is_busy

    async def _step(self) -> bool:
        """Under the feed clock each `clock` message is played in turn: its closes, then its ticks."""
        reader, steps = self.assignment.reader, self._steps
        while len(steps) > 1 and not steps[0][1] and steps[1][0] <= reader.clock:
            steps.popleft()
        if not steps or steps[0][0] > reader.clock:
            return await reader.advance(self._fed_time)
        moment, beats = steps[0]
        if (is_busy := await reader.advance(max(moment, self._fed_time))) or (beats and reader.held_for > 0):
            return is_busy
        steps.popleft()
        self._fed_time = max(moment, self._fed_time)
        self.assignment.intake.prices.release(moment)
        if beats:
            await self.assignment.ticker.refresh(reader.book, moment)
            began, ticker = monotonic(), self.assignment.ticker
            if ticks := ticker.beat(moment, True) + ticker.moves(moment, True):
                await ticker.commit()
                self._offer(ticks, began)
                for sender in self._context.senders:
                    if sender.link.is_up:
                        await sender.drained()
        return True

    def _is_trusted(self, now: float) -> bool:
        return now - self.assignment.reader.clock < _TRUST_SECONDS

    async def _beat(self) -> None:
        """Under the wall clock. Prices and sessions are committed before the ticks that rest on them go out."""
        ticker, senders, checked, offered = self.assignment.ticker, self._context.senders, -1.0, -1.0
        while True:
            began, now, ticks = monotonic(), time(), []
            # A beat that no broker is ready for would be thrown away, and its time is better spent on closes.
            is_held = began - offered < _LONGEST_HOLD_SECONDS and all(sender.is_behind for sender in senders)
            if self._is_current and not is_held:
                self.assignment.intake.prices.release(now)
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
            self._offer(self.assignment.ticker.moves(now, self._is_trusted(now)), began)

    def _offer(self, ticks: Sequence[Outbound], since: float) -> None:
        if ticks:
            for sender in self._context.senders:
                sender.offer(ticks, since)
            for listener in self._listeners:
                listener(ticks)

    async def _watch(self) -> None:
        """Says when the worker is behind."""
        reader, log, prices, dropped = self.assignment.reader, self._context.log, self.assignment.intake.prices, 0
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
            if any(outbox.is_full for outbox in self.assignment.outboxes):
                log.warning("outbox_full", action="calculation waits until a destination takes more")
            if self._is_idle:
                for shard in reader.shards:
                    shard.flag_overdue(reader.book, self.now())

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
                await self.assignment.ticker.commit()
                return True
        return False
