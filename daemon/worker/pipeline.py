"""The loops that carry messages from the consumers to the outboxes while a worker owns one set of shards."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from time import time
from typing import Any

from consumers.base import Consumer
from daemon.delivery.distribution import Distribution
from daemon.links import wait_for
from daemon.worker.assignment import Assignment
from daemon.worker.context import Context
from daemon.worker.timekeeper import Stages

_SYNC_SECONDS = 0.5
_LAG_REPORT_SECONDS = 10
_LAST_READ_SECONDS = 2
_DRAIN_SECONDS = 6


class Pipeline:
    def __init__(
        self, context: Context, assignment: Assignment, consumers: Sequence[Consumer], distribution: Distribution
    ) -> None:
        self._context, self.assignment, self.consumers = context, assignment, consumers
        self.clock, self.intake, self.reader = assignment.clock, assignment.intake, assignment.reader
        self.distribution = distribution
        self._stages = Stages(
            self.intake, self.reader, assignment.ticker, context.senders, distribution.publish_ticks, self._commit
        )
        self._wake, self._sync_wanted = asyncio.Event(), asyncio.Event()
        self._calculating = asyncio.Lock()  # the book does not change while it is held
        self._began = time()
        self.is_idle = False
        self.synced_at = 0.0  # all input that was sent before this real time has been read
        self.is_consuming = asyncio.Event()

    @property
    def lag_seconds(self) -> float:
        return max(0.0, time() - (self.synced_at or self._began))

    @property
    def clock_age(self) -> float:
        return self.clock.age(self.reader.clock)

    def input_loops(self) -> list[Coroutine[Any, Any, None]]:
        return [self._consume(consumer) for consumer in self.consumers]

    def loops(self) -> list[Coroutine[Any, Any, None]]:
        return [self._record(), self._synchronise(), self._calculate(), self.clock.tick(self._stages), self._watch()]

    async def _consume(self, consumer: Consumer) -> None:
        link = self._context.link(f"{consumer.name} input")

        def connected() -> None:
            link.up()
            if all(self._context.link(f"{each.name} input").is_up for each in self.consumers):
                self.is_consuming.set()

        link.is_up = False
        await link.persist(partial(consumer.run, self.intake, connected))

    async def _commit(self) -> None:
        await self.intake.commit(self.consumers)

    async def _follow(self) -> None:
        async with self._calculating:
            await self.reader.follow()

    async def _record(self) -> None:
        """Commit facts as they come, whether or not the backlog has been read."""
        while True:
            await wait_for(self.intake.has_work, 1.0)
            self._sync_wanted.set()
            await self._commit()

    async def _synchronise(self) -> None:
        """Read the backlog, then record that everything sent before a time is in. Days close on that time."""
        while True:
            began = time()
            with self.clock.reading_backlog() as complete:
                for consumer in self.consumers:
                    await consumer.caught_up()
                await self.intake.complete(self.consumers, complete, self._follow)
            self.synced_at = began
            self._wake.set()
            await wait_for(self._sync_wanted, _SYNC_SECONDS)

    async def _calculate(self) -> None:
        reader, context = self.reader, self._context
        while True:
            is_synced, is_busy = bool(self.synced_at), False
            async with self._calculating:
                await reader.follow()
                is_outdated = context.is_reloading or context.engines is not self.assignment.engines
                if is_synced and not is_outdated:
                    is_busy = await self.clock.calculate(self._stages)
                else:
                    # No day may close before the backlog is read, but alerts need not wait for it.
                    for shard in reader.shards:
                        await shard.commit()
                for shard in (each for each in reader.shards if each.is_redefined):
                    await shard.commit()
                    shard.is_redefined, context.engines = False, list(context.engines)
            self.is_idle = not is_busy and reader.rerun_delay <= 0
            if is_busy:
                await asyncio.sleep(0)
            else:
                await wait_for(self._wake, 0.2 if self.is_idle else min(0.2, reader.rerun_delay))

    async def _watch(self) -> None:
        """Says when the worker is behind."""
        log, prices, dropped = self._context.log, self.intake.ticks.prices, 0
        while True:
            await asyncio.sleep(_LAG_REPORT_SECONDS)
            if (behind := self.lag_seconds) > _LAG_REPORT_SECONDS / 2:
                lag = {consumer.name: consumer.lag for consumer in self.consumers}
                why = next((each.holdup for each in self.consumers if each.holdup), None)
                log.warning(
                    "lagging", seconds=round(behind, 1), records=lag, reason=why, action="closes wait for the backlog"
                )
            while left_out := self.intake.sampler.left_out:
                topic, count = left_out.popitem()
                log.warning("rejections_left_out", topic=topic, count=count)
            if prices.dropped > dropped:
                reason = "too many are ahead of the feed clock"
                log.warning("ticks_dropped", count=prices.dropped - dropped, reason=reason)
                dropped = prices.dropped
            if any(outbox.is_full for outbox in self.assignment.outboxes):
                log.warning("outbox_full", action="calculation waits until a destination takes more")
            if self.is_idle:
                for shard in self.reader.shards:
                    shard.flag_overdue(self.reader.book, self.clock.now())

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
                await self._commit()
                self.is_idle = False
                self._wake.set()
                while not (self.is_idle and is_delivered()):
                    await asyncio.sleep(0.02)
                await self.assignment.ticker.commit()
                await self.reader.save()
                return True
        return False
