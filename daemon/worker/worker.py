"""One worker from start to stop: it joins, serves the shards it is given, and follows when they change."""

import asyncio
from collections.abc import Coroutine, Sequence
from functools import partial
from importlib import import_module
from math import inf
from secrets import token_hex
from time import monotonic
from typing import Any

from brokers.topics import has_messages, why_incomplete
from consumers.base import Consumer, Positions
from consumers.kafka import KafkaConsumer
from consumers.mqtt import MqttConsumer, has_retained
from daemon.delivery.distribution import Routes
from daemon.delivery.vendors.plan import plan_feeds
from daemon.links import cancel, wait_for
from daemon.store import layout, setup
from daemon.store.archive import Meta
from daemon.store.facts import FactsInForce, FactsUnreachable
from daemon.store.ledger import Fenced, Ledger, StateLost
from daemon.store.migration import migrate
from daemon.worker.assignment import Assignment, recover
from daemon.worker.beacon import Beacons
from daemon.worker.context import Context
from daemon.worker.copies import kept_apart
from daemon.worker.membership import Membership
from daemon.worker.pipeline import FarBehind, Pipeline
from daemon.worker.restoring import catch_subscribers_up, look_back
from indexcalc.errors import BadInput
from indexcalc.messages.codec import INPUT_TOPICS
from indexcalc.messages.outbound import CLOSES

_LIVE_TOPICS = ("market.quotes", "market.fx", "index.control")
_REASSIGNMENT_SECONDS = 5
_POLL_SECONDS = 0.1


async def first_of(*tasks: "asyncio.Task[object]") -> None:
    """Wait for one of them to end, and raise what it raised."""
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        error = task.exception()
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if error is not None:
            raise error


class Worker:
    def __init__(self, context: Context, stop: asyncio.Event, addresses: dict[str, str]) -> None:
        self.context, self._stop, self._addresses = context, stop, addresses
        self.pipeline: Pipeline | None = None
        self.shards: frozenset[int] | None = None
        self._id = token_hex(6)
        self._loss: str | None = None  # to be put on record by the next assignment
        self._rejoin_at = inf  # a shard was claimed by another worker, and the group has yet to say so
        self._was_ready = False
        self.facts = FactsInForce(self.context.archive)

    async def run(self) -> None:
        context, settings = self.context, self.context.settings
        is_new, meta = await context.archive.meta() is None, await self._meta()
        if kept_apart(settings, meta.id) != settings:
            raise ConnectionError(f"Redis holds the copy {meta.id}, which was not known at the start; start again")
        names = ["kafka"] * bool(settings.kafka) + ["mqtt"] * bool(settings.mqtt and "mqtt" not in context.embedded)
        brokers = [Beacons(context, meta, name) for name in names]
        if not is_new and (loss := await look_back(context, meta, brokers)):
            self._loss = loss
            context.log.error("state_lost", reason=loss, action="subscribers are sent the closes that stand")
        loops = [self._work(), catch_subscribers_up(context, lambda: self.pipeline)]
        loops += (each.run(self._standing, self._report) for each in brokers)
        tasks = list(map(asyncio.create_task, loops))
        try:
            await first_of(*tasks)
        finally:
            await cancel(*tasks)

    def _standing(self) -> tuple[Ledger, int] | None:
        return (self.pipeline.reader.shards[0].ledger, self.facts.position) if self.pipeline else None

    def _report(self, code: str, text: str) -> None:
        if self.pipeline:
            self.pipeline.intake.incident(code, text)
        else:
            self.context.log.error(code, reason=text)

    async def _work(self) -> None:
        log = self.context.log
        while not self._stop.is_set():
            meta = await self._meta()
            membership = Membership(self.context, meta)
            member = asyncio.create_task(membership.run())
            try:
                await self._serve_assignments(meta, membership, member)
            except StateLost as loss:
                self._loss, self.facts = str(loss), FactsInForce(self.context.archive)
                log.error(
                    "state_lost", reason=self._loss, action="recovering from what Redis and the brokers still hold"
                )
                if await self.context.archive.meta():
                    await self.context.archive.store.do("HSET", layout.META, "seq_floor", setup.fresh_seq_floor())
            finally:
                await cancel(member)

    async def _meta(self) -> Meta:
        context = self.context
        await migrate(context.archive.store, context.log)
        meta = await context.archive.meta()
        if meta is None:
            floor, context.commits, self.facts = 0, {}, FactsInForce(self.context.archive)
            has_published = await context.link("history check").persist(self._has_published)
            if self._loss or has_published:
                await context.link("history check").persist(self._refuse_partial_history)
                floor = setup.fresh_seq_floor()
                if not self._loss:
                    self._loss = "Redis is empty, but closes have been published before"
                    context.log.error("state_lost", reason=self._loss, action="starting over, with a higher seq")
            context.links.pop("history check", None)
            meta = await setup.create(context.archive, Meta(self._id, context.settings.shards, floor))
        self._id = meta.id
        return meta

    async def _has_published(self) -> bool:
        settings = self.context.settings
        if settings.kafka and await has_messages(settings.kafka_options(), settings.topic_prefix + CLOSES):
            return True
        external_mqtt = settings.mqtt and "mqtt" not in self.context.embedded
        return bool(external_mqtt) and await has_retained(settings.mqtt_options(), settings.topic_prefix + CLOSES)

    async def _refuse_partial_history(self) -> None:
        settings = self.context.settings
        if settings.accept_loss:
            return
        if settings.approve_after_days is not None:
            raise BadInput(
                "Redis has lost its state, and with it which facts were declined or still wait for approval: "
                "restore a backup with `indexd import`, or start with --accept-loss to put them all in force"
            )
        topics = [settings.topic_prefix + topic for topic in INPUT_TOPICS]
        if why := await why_incomplete(settings.kafka_options(), topics) if settings.kafka else "MQTT keeps none":
            raise BadInput(
                f"Redis has lost its state and no broker holds all the input ({why}), so closes could be wrong: "
                "restore a backup with `indexd import`, or start with --accept-loss"
            )

    async def _serve_assignments(self, meta: Meta, membership: Membership, member: "asyncio.Task[None]") -> None:
        """Returns to stop, or to join afresh."""
        ends = member, asyncio.create_task(self._stop.wait())
        try:
            while not self._stop.is_set():
                self.shards, self._rejoin_at = membership.shards, inf
                try:
                    if self.shards:
                        await self._serve(await self.context.archive.meta() or meta, membership, ends)
                    else:
                        await self._until_news(membership, *ends, more=self._stand_by())
                except FactsUnreachable as outage:
                    self.context.link("redis").down(ConnectionError(outage))
                    await asyncio.wait(ends, timeout=1, return_when=asyncio.FIRST_COMPLETED)
                except Fenced as refusal:
                    # Claiming again on an old assignment could take the shard from its rightful owner.
                    if self._rejoin_at == inf:
                        self._note_fence(str(refusal))
                    await self._until_news(membership, *ends)
                    if membership.shards == self.shards:
                        return
        finally:
            self.shards = None
            await cancel(ends[1])

    def _note_fence(self, reason: str) -> None:
        self.context.log.warning("fenced", reason=reason)
        self._rejoin_at = min(self._rejoin_at, monotonic() + _REASSIGNMENT_SECONDS)

    async def _until_news(
        self, membership: Membership, *ends: "asyncio.Task[object]", more: Coroutine[Any, Any, None] | None = None
    ) -> None:
        """Until one of these ends, or the worker's shards are no longer those that it should have."""

        async def changed() -> None:
            while membership.shards == self.shards and monotonic() < self._rejoin_at:
                if (now := self.pipeline and self.pipeline.assignment) and (
                    now.lost() or now.engines is not self.context.engines
                ):
                    return
                await wait_for(membership.news, _POLL_SECONDS)

        own = [asyncio.create_task(each) for each in (changed(), more) if each is not None]
        try:
            await first_of(*ends, *own)
        finally:
            await cancel(*own)

    async def _stand_by(self) -> None:
        """Does beforehand what it can of taking shards over."""
        if self.shards is not None:
            self.context.log.info("standby")
            self._say_ready()
        await asyncio.sleep(0.3)
        import_module("scipy.sparse")
        while True:
            await self.facts.catch_up()
            await asyncio.sleep(1)

    @property
    def is_current(self) -> bool:
        """Whether it runs on the definitions last read, or has nothing to run."""
        if (pipeline := self.pipeline) is None:
            return self.shards == frozenset()
        return pipeline.assignment.engines is self.context.engines and pipeline.is_consuming.is_set()

    def _say_ready(self) -> None:
        if not self._was_ready:
            self._was_ready = True
            indices = len(self.pipeline.reader.closers) if self.pipeline else 0
            self.context.log.info("ready", indices=indices, clock=self.context.settings.clock, **self._addresses)

    def _consumers(self, meta: Meta, positions: Positions, records: bool) -> list[Consumer]:
        settings, topics = self.context.settings, INPUT_TOPICS if records else _LIVE_TOPICS
        consumers: list[Consumer] = []
        prefix, wait_ms = settings.topic_prefix, settings.kafka_fetch_wait_ms
        if settings.kafka:
            consumers.append(
                KafkaConsumer(settings.kafka_options(), topics, positions, wait_ms, settings.kafka_layout())
            )
        if settings.mqtt:
            session = f"{prefix}indexd-{meta.id}" if records and "mqtt" not in self.context.embedded else None
            consumers.append(MqttConsumer(settings.mqtt_options(), topics, positions, session, prefix))
        return consumers

    def _routes(self) -> Routes:
        context = self.context
        return Routes(context.senders, plan_feeds(context.settings, context.engines), context.settings.files_dir)

    async def _serve(self, meta: Meta, membership: Membership, ends: Sequence["asyncio.Task[object]"]) -> None:
        """Returns to stop, or to start over."""
        context, routes = self.context, self._routes()
        arrivals = {name: asyncio.Event() for name in routes.names()}
        assignment = await recover(context, meta, self.shards or (), arrivals, self.facts)
        if self._loss and assignment.intake.recorder is not None:
            assignment.intake.recorder.incident("state_lost", self._loss)
            context.metrics.incidents.labels("state_lost").inc()
        self._loss = None
        pipeline = Pipeline(context, assignment, partial(self._consumers, meta))
        try:
            await pipeline.start(routes)
            self.pipeline = pipeline
            self._say_assigned(assignment)
            while True:
                await self._until_news(membership, *ends, *pipeline.tasks, more=self._announce(pipeline))
                if self._stop.is_set():
                    return await self._finish(pipeline)
                if not (wanted := self._wanted(membership, assignment)):
                    return None
                if context.engines is not assignment.engines:
                    routes = self._routes()
                await pipeline.reassign(wanted, context.engines, routes)
                self._say_assigned(assignment)
        except FarBehind:
            return None
        except StateLost:
            context.commits = {}
            raise
        except Fenced:
            context.commits |= {outbox.ledger.name: outbox.ledger.number for outbox in assignment.outboxes}
            raise
        finally:
            self.pipeline = None
            await cancel(*pipeline.tasks)

    def _wanted(self, membership: Membership, assignment: Assignment) -> frozenset[int] | None:
        """The shards to go on with. Only a new assignment lets the worker claim one that it has lost."""
        for ledger in (outbox.ledger for outbox in assignment.outboxes if outbox.ledger.is_lost):
            self.context.commits[ledger.name] = ledger.number
            self._note_fence(f"ledger {ledger.name} belongs to another worker")
        if membership.shards != self.shards:
            self.shards, self._rejoin_at = membership.shards, inf
            return self.shards
        left = frozenset(assignment.shards.keys() - assignment.lost())
        if not left or monotonic() >= self._rejoin_at:
            raise Fenced("the group has not reassigned the shards that another worker claimed")
        return left

    def _say_assigned(self, assignment: Assignment) -> None:
        shards, indices = sorted(assignment.shards), len(assignment.reader.closers)
        self.context.log.info("assigned", shards=shards, indices=indices, keeps_record=0 in shards)

    async def _announce(self, pipeline: Pipeline) -> None:
        await pipeline.is_consuming.wait()
        self._say_ready()
        await asyncio.Event().wait()

    async def _finish(self, pipeline: Pipeline) -> None:
        self.context.log.info("draining")
        if not await pipeline.finish():
            waiting = sum(map(len, pipeline.assignment.outboxes))
            self.context.log.warning("drain_incomplete", outbox=waiting, action="the next start goes on")
