"""The loops that carry messages from the consumers to the outboxes while a worker owns any shards."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from time import time
from typing import Any

from consumers.base import Consumer, Positions
from daemon.delivery.distribution import Distribution, Routes
from daemon.links import cancel, wait_for
from daemon.store.ledger import Fenced
from daemon.worker.assignment import Assignment
from daemon.worker.backlog import Backlog
from daemon.worker.context import Context
from daemon.worker.timekeeper import Stages
from indexcalc.engine import Engine
from indexcalc.messages.outbound import Outbound

_SYNC_SECONDS = 0.5
_LAG_REPORT_SECONDS = 10
_LAST_READ_SECONDS = 2
_DRAIN_SECONDS = 6
_FENCED_SECONDS = 0.2
_HANDOVER_SECONDS = 5


class FarBehind(Exception):
    """The worker is to keep the record, and is so far behind its input that it must start from what is stored."""


Loop = Callable[[], Coroutine[Any, Any, None]]


async def _despite_fences(loop: Loop) -> None:
    """A shard that another worker has claimed is about to be let go, and then the loop can go on with the rest."""
    while True:
        try:
            await loop()
        except* Fenced:
            await asyncio.sleep(_FENCED_SECONDS)


async def _until_fenced(loop: Coroutine[Any, Any, None]) -> None:
    try:
        await loop
    except* Fenced:
        await asyncio.Event().wait()


class Pipeline:
    """Shards come and go while it runs, so that the others miss no beat."""

    distribution: Distribution

    def __init__(
        self, context: Context, assignment: Assignment, consumers_from: Callable[[Positions, bool], Sequence[Consumer]]
    ) -> None:
        """`consumers_from` is also told whether the worker keeps the record, and so needs every topic."""
        self._context, self.assignment, self._consumers_from = context, assignment, consumers_from
        self.clock, self.intake, self.reader = assignment.clock, assignment.intake, assignment.reader
        self.consumers: Sequence[Consumer] = ()
        self._stages = Stages(
            self.intake, self.reader, assignment.ticker, context.senders, self._publish_ticks, self._commit
        )
        self._inputs: list[asyncio.Task[None]] = []
        self._recording: list[asyncio.Task[None]] = []
        self._outputs: list[asyncio.Task[None]] = []
        self._others: list[asyncio.Task[None]] = []
        self._wake, self._sync_wanted = asyncio.Event(), asyncio.Event()
        self._calculating = asyncio.Lock()  # the book does not change while it is held
        self._began = time()
        self.is_idle = False
        self._idle_after = 0.0  # the `synced_at` that the last round of calculation began with
        self.synced_at = 0.0  # all input that was sent before this real time has been read
        self.is_consuming = asyncio.Event()

    @property
    def lag_seconds(self) -> float:
        return max(0.0, time() - (self.synced_at or self._began))

    @property
    def clock_age(self) -> float:
        return self.clock.age(self.reader.clock)

    def has_closed_all(self, sent_before: float) -> bool:
        """Whether nothing is left to close or restate, given all input that was sent before this real time."""
        return self.is_idle and self._idle_after > sent_before

    @property
    def tasks(self) -> "list[asyncio.Task[None]]":
        """None of them ends, unless it fails."""
        return [*self._inputs, *self._recording, *self._outputs, *self._others]

    async def start(self, routes: Routes) -> None:
        await self._start_output(routes, None)
        self._start_input(self.assignment.positions)
        loops = self._calculate, partial(self.clock.tick, self._stages), self._watch
        self._others = [asyncio.create_task(_despite_fences(loop)) for loop in loops]

    def _start_input(self, positions: Positions) -> None:
        self.consumers = self._consumers_from(positions, self.intake.recorder is not None)
        self._inputs = [asyncio.create_task(self._consume(consumer)) for consumer in self.consumers]
        self._recording = [asyncio.create_task(_despite_fences(loop)) for loop in (self._record, self._synchronise)]

    async def _start_output(self, routes: Routes, before: Distribution | None) -> None:
        assignment, log = self.assignment, self._context.log
        self.distribution = await Distribution.open(routes, assignment.outboxes, self.reader, self.clock, log, before)
        loops = self.distribution.loops(assignment.outboxes, assignment.claims.destinations)
        self._outputs = [asyncio.create_task(_until_fenced(loop)) for loop in loops]

    async def _stop_output(self) -> None:
        """Between commits, since one that is cut short may or may not have been made."""
        self.distribution.pause()
        async with AsyncExitStack() as stack:
            for outbox in self.assignment.outboxes:
                await stack.enter_async_context(outbox.ledger.lock)
            await cancel(*self._outputs)

    async def reassign(self, wanted: frozenset[int], engines: Sequence[Engine], routes: Routes) -> None:
        """Closes wait meanwhile, but not ticks. A shard that was lost, or has a new definition, is loaded anew."""
        assignment, claims, record = self.assignment, self.assignment.claims, self.assignment.record
        lost = assignment.lost()
        if record is not None and (0 not in wanted or 0 in lost):
            await cancel(*self._inputs, *self._recording)
            self.intake.recorder = record = None
            self._start_input({key: at for each in self.consumers for key, at in each.checkpoint()[0].items()})
        async with self._calculating:
            edited = await assignment.redefine(engines) if engines is not assignment.engines else set()
            if leaving := {each for each in assignment.shards if each not in wanted or each in lost | edited}:
                await self._stop_output()
                await assignment.release(leaving)
            if list(claims.destinations) != routes.names():
                await self._stop_output()
                claims.destinations = {name: asyncio.Event() for name in routes.names()}
            if record is None and 0 in wanted:
                record = await claims.record(self.reader.facts)
            claimed = await claims.shards(wanted - assignment.shards.keys(), engines)
            await self._stop_output()
            await assignment.take(claimed, record)
            assignment.engines = engines
            if edited or claimed:
                self.intake.ticks.redefine(assignment.in_force())
            await self._start_output(routes, self.distribution)
        self._wake.set()
        if record is not None and self.intake.recorder is None:
            await self._begin_recording()

    async def _begin_recording(self) -> None:
        """The input goes on from where the last keeper had come to, so no tick before that may be left unread."""
        try:
            async with asyncio.timeout(_HANDOVER_SECONDS):
                await asyncio.gather(*(consumer.caught_up() for consumer in self._needed()))
        except TimeoutError:
            raise FarBehind from None
        await cancel(*self._inputs, *self._recording)
        self._start_input(self.assignment.begin_recording())

    def _publish_ticks(self, ticks: Sequence[Outbound], since: float) -> None:
        self.distribution.publish_ticks(ticks, since)

    def _needed(self) -> list[Consumer]:
        return [each for each in self.consumers if self._context.settings.waits_for(each.name)]

    async def _consume(self, consumer: Consumer) -> None:
        link = self._context.link(f"{consumer.name} input")

        def connected() -> None:
            link.up()
            if all(self._context.link(f"{each.name} input").is_up for each in self._needed()):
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
            if self.intake.has_uncommitted() or self.lag_seconds > 1:  # or else ticks can wait for `_synchronise`
                await self._commit()

    async def _synchronise(self) -> None:
        """Read the backlog, then record that everything sent before a time is in. Days close on that time."""
        backlog = Backlog(self._context, self.consumers, self.intake)
        while True:
            began = time()
            with self.clock.reading_backlog() as complete:
                await backlog.read(complete)
                await self.intake.complete(self.consumers, complete, self._follow)
            self.synced_at = began
            self._wake.set()
            await wait_for(self._sync_wanted, _SYNC_SECONDS)

    async def _calculate(self) -> None:
        reader, context = self.reader, self._context
        while True:
            synced_at, is_busy = self.synced_at, False
            async with self._calculating:
                await reader.follow()
                is_outdated = context.is_reloading or context.engines is not self.assignment.engines
                if synced_at and not is_outdated:
                    is_busy = await self.clock.calculate(self._stages)
                else:
                    # No day may close before the backlog is read, but alerts need not wait for it.
                    for shard in reader.shards:
                        await shard.commit()
                if context.engines is self.assignment.engines and any(each.is_redefined for each in reader.shards):
                    context.engines = list(context.engines)
            self.is_idle, self._idle_after = not is_busy and reader.rerun_delay <= 0, synced_at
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

    async def _read_backlog(self) -> None:
        """Before a stop, for a short while, so that what was sent before the signal is dealt with."""
        began = time()
        while self.synced_at < began and time() < began + _LAST_READ_SECONDS:
            self._sync_wanted.set()
            await asyncio.sleep(0.02)

    def _is_delivered(self) -> bool:
        names = self.assignment.claims.destinations
        return not any(outbox.unsent(name, 1) for outbox in self.assignment.outboxes for name in names)

    async def finish(self) -> bool:
        """Stop the input, commit what was taken and publish what is committed. False if time ran out."""
        await self._read_backlog()
        await cancel(*self._inputs)
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                await self._commit()
                self.is_idle = False
                self._wake.set()
                while not (self.is_idle and self._is_delivered()):
                    await asyncio.sleep(0.02)
                await self.assignment.ticker.commit()
                await self.reader.save()
                return True
        return False
