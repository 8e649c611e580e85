"""The shards assigned to a worker, claimed and read from Redis. Every start is this recovery."""

import asyncio
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from consumers.base import Positions
from daemon.closing.record_reader import RecordReader
from daemon.closing.shard import RerunDelay, Shard
from daemon.intake.approvals import Approvals
from daemon.intake.intake import Intake
from daemon.intake.recorder import Recorder
from daemon.intake.tick_intake import TickIntake, stored_clock
from daemon.live.ticker import Ticker
from daemon.store import layout, setup
from daemon.store.archive import Archive, Meta
from daemon.store.facts import FactsInForce
from daemon.store.facts_copy import FactsCopy
from daemon.store.ledger import Fenced, Ledger, StateLost
from daemon.store.outbox import Outbox
from daemon.store.pending import Pending
from daemon.worker.context import CLOCKS, Context
from daemon.worker.timekeeper import Timekeeper
from indexcalc.definition import Definition
from indexcalc.engine import Engine


class ClaimedRecord(NamedTuple):
    recorder: Recorder
    head: Mapping[str, bytes]


class ClaimedShard(NamedTuple):
    shard: Shard
    sessions: bytes | None


async def _upgrade(archive: Archive, shards: Sequence[Shard]) -> None:
    """The indices that an earlier release calculated, before they take in any new fact."""
    copy = FactsCopy()
    for shard in sorted(shards, key=lambda shard: shard.position):
        if earlier := [closer for closer in shard.closers.values() if closer.head.reading < layout.READING]:
            await copy.follow(archive, shard.position)
            await shard.upgrade(earlier, copy.book)


@dataclass
class Claims:
    """Takes ledgers from whoever had them, and reads them."""

    context: Context
    meta: Meta
    destinations: Mapping[str, asyncio.Event]
    delay: RerunDelay
    directory: Mapping[str, int] = field(default_factory=dict)

    async def _outbox(self, name: str | int) -> tuple[Outbox, dict[str, bytes]]:
        ledger = Ledger(self.context.archive.store, name, self.context.log)
        head = await ledger.claim()
        # A Redis that has gone back to an earlier owner refuses commits just as it does for a new one.
        if ledger.number < self.context.commits.pop(name, 0):
            raise StateLost(f"ledger {name} has gone back to commit {ledger.number}")
        return await Outbox.open(ledger, head, self.destinations), head

    async def record(self, facts: FactsInForce) -> ClaimedRecord:
        context, (outbox, head) = self.context, await self._outbox(layout.RECORD)
        store, after_days = context.archive.store, context.settings.approve_after_days
        approvals = Approvals(store, await Pending.read(store), self.meta.shards, after_days, context.log)
        return ClaimedRecord(Recorder(outbox, head, facts, approvals, self.meta.seq_floor, context.log), head)

    async def place(self, engines: Sequence[Engine]) -> None:
        self.directory = await setup.place(self.context.archive, self.meta, (engine.definition for engine in engines))

    async def shards(self, numbers: Collection[int], engines: Sequence[Engine]) -> list[ClaimedShard]:
        context, claimed = self.context, []
        for number in sorted(numbers):
            outbox, head = await self._outbox(number)
            shard = Shard(outbox, head, self.delay, context.log)
            own = [engine for engine in engines if self.directory[engine.id] == number]
            await shard.load(own, self.meta.seq_floor, context.settings.restate)
            claimed.append(ClaimedShard(shard, head.get("session")))
        await _upgrade(context.archive, [each.shard for each in claimed])
        return claimed


def _in_force(engines: Sequence[Engine], shards: Iterable[Shard]) -> list[Definition]:
    """A stored definition stays in force where its file has been edited."""
    stored = (closer.engine for shard in shards for closer in shard.closers.values())
    return [engine.definition for engine in dict.fromkeys([*engines, *stored])]


@dataclass
class Assignment:
    """Whoever owns shard 0 also keeps the record."""

    claims: Claims
    engines: Sequence[Engine]  # `context.engines` as it was
    intake: Intake
    reader: RecordReader
    ticker: Ticker
    clock: Timekeeper
    positions: Positions  # at the start
    record: ClaimedRecord | None = None
    shards: dict[int, Shard] = field(default_factory=dict)

    @property
    def outboxes(self) -> list[Outbox]:
        return [*([self.record.recorder.outbox] if self.record else []), *(each.outbox for each in self.reader.shards)]

    def lost(self) -> set[int]:
        """The shards that another worker has claimed."""
        lost = {number for number, shard in self.shards.items() if shard.ledger.is_lost}
        return lost | {0} if self.record and self.record.recorder.outbox.ledger.is_lost else lost

    async def redefine(self, engines: Sequence[Engine]) -> set[int]:
        """Returns the shards that have an index whose definition is new or has changed."""
        before = {engine.id: engine.definition for engine in self.engines}
        await self.claims.place(engines)
        self.intake.known_indices = self.claims.directory.keys()
        edited = {self.claims.directory[each.id] for each in engines if each.definition != before.get(each.id)}
        return edited | {number for number, shard in self.shards.items() if shard.is_redefined}

    async def release(self, numbers: Collection[int]) -> None:
        """Their ticks stop. Nothing else may be using them."""
        shards = [self.shards.pop(number) for number in numbers]
        for shard in shards:
            self.ticker.drop(shard)
        for shard in shards:
            with suppress(Fenced):
                await shard.commit()

    async def take(self, claimed: Sequence[ClaimedShard], record: ClaimedRecord | None) -> None:
        """With the shards that were not released, these are the worker's from now on."""
        is_new_record, self.record, reader = record is not self.record, record, self.reader
        self.shards |= {int(each.shard.ledger.name): each.shard for each in claimed}
        reader.read_for([shard for _, shard in sorted(self.shards.items())], record and record.recorder)
        for outbox in self.outboxes:
            outbox.send_to(self.claims.destinations)
        for shard, sessions in claimed:
            self.ticker.add(shard, sessions)
        await self.ticker.commit()
        await reader.follow()
        if record is not None and is_new_record:
            await record.recorder.resume(reader.archive, reader.position)

    def in_force(self) -> list[Definition]:
        return _in_force(self.engines, self.shards.values())

    def begin_recording(self) -> Positions:
        """Returns the positions of the last keeper. The intake must have read at least that far."""
        assert self.record is not None
        recorder, head = self.record
        self.intake.recorder, self.intake.recorded = recorder, float(head.get("clock", 0))
        self.intake.ticks.take_over(head)
        return recorder.positions


async def recover(
    context: Context,
    meta: Meta,
    owned: Collection[int],
    destinations: Mapping[str, asyncio.Event],
    facts: FactsInForce,
    delay: RerunDelay = RerunDelay(),  # noqa: B008
) -> Assignment:
    archive, log, engines = context.archive, context.log, context.engines
    claims = Claims(context, meta, destinations, delay)
    record = await claims.record(facts) if 0 in owned else None
    head = record.head if record else await archive.store.fields(layout.Keys(layout.RECORD).head)
    await claims.place(engines)
    claimed = await claims.shards(owned, engines)
    reader, recorded = RecordReader(archive, facts), float(head.get("clock", 0))
    clock = CLOCKS[context.settings.clock](recorded, stored_clock(head))
    definitions, factor = _in_force(engines, (each.shard for each in claimed)), context.settings.max_tick_factor
    ticks = TickIntake(head, definitions, factor, lambda: reader.book, clock, context.metrics, log)
    intake = Intake(record and record.recorder, ticks, recorded, claims.directory.keys(), clock, context.metrics, log)
    positions = msgspec.json.decode(head.get("positions", b"{}"), type=Positions)
    assignment = Assignment(
        claims, engines, intake, reader, Ticker(ticks.prices, meta.seq_floor, log), clock, positions
    )
    await assignment.take(claimed, record)
    return assignment
