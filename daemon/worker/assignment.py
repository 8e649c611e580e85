"""The shards assigned to a worker, claimed and read from Redis. Every start is this recovery."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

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
from daemon.store.ledger import Ledger
from daemon.store.outbox import Outbox
from daemon.store.pending import Pending
from daemon.worker.context import CLOCKS, Context
from daemon.worker.timekeeper import Timekeeper
from indexcalc.engine import Engine


@dataclass
class Assignment:
    intake: Intake
    reader: RecordReader
    ticker: Ticker
    outboxes: Sequence[Outbox]
    positions: Positions
    clock: Timekeeper
    engines: Sequence[Engine]  # `context.engines` as it was


async def _upgrade(archive: Archive, shards: Sequence[Shard]) -> None:
    """The indices that an earlier release calculated, before they take in any new fact."""
    copy = FactsCopy()
    for shard in sorted(shards, key=lambda shard: shard.position):
        for closer in shard.closers.values():
            if closer.head.reading < layout.READING:
                if copy.position < shard.position:
                    await copy.follow(archive, shard.position)
                await shard.upgrade(closer, copy.book)


async def recover(
    context: Context,
    meta: Meta,
    owned: Collection[int],
    destinations: Mapping[str, asyncio.Event],
    facts: FactsInForce,
    delay: RerunDelay = RerunDelay(),  # noqa: B008
) -> Assignment:
    """Whoever owns shard 0 also keeps the record."""
    archive, log, outboxes, offered = context.archive, context.log, [], context.engines

    async def claim(name: str | int) -> dict[str, bytes]:
        ledger = Ledger(archive.store, name, log)
        head = await ledger.claim()
        outboxes.append(await Outbox.open(ledger, head, destinations))
        return head

    recorder = None
    if 0 in owned:
        record = await claim(layout.RECORD)
        after_days = context.settings.approve_after_days
        approvals = Approvals(archive.store, await Pending.read(archive.store), meta.shards, after_days, log)
        recorder = Recorder(outboxes[-1], record, facts, approvals, meta.seq_floor, log)
    else:
        record = await archive.store.fields(layout.Keys(layout.RECORD).head)
    directory = await setup.place(archive, meta, (engine.definition for engine in offered))
    shards, sessions = [], {}
    for number in sorted(owned):
        head = await claim(number)
        shards.append(Shard(outboxes[-1], head, delay, log))
        engines = [engine for engine in offered if directory[engine.id] == number]
        await shards[-1].load(engines, meta.seq_floor, context.settings.restate)
        if "session" in head:
            sessions[str(number)] = head["session"]
    await _upgrade(archive, shards)
    reader = RecordReader(archive, facts, shards, recorder)
    in_force = [*offered, *(closer.engine for closer in reader.closers.values())]
    clock = CLOCKS[context.settings.clock](float(record.get("clock", 0)), stored_clock(record))
    definitions, factor = [engine.definition for engine in in_force], context.settings.max_tick_factor
    ticks = TickIntake(record, definitions, factor, lambda: reader.book, clock, context.metrics, log)
    intake = Intake(recorder, ticks, float(record.get("clock", 0)), directory.keys(), clock, context.metrics, log)
    ticker = Ticker(shards, sessions, ticks.prices, meta.seq_floor, log)
    await ticker.commit(everything=True)
    await reader.follow()
    if recorder is not None:
        await recorder.resume(archive, reader.position)
    positions = msgspec.json.decode(record.get("positions", b"{}"), type=Positions)
    return Assignment(intake, reader, ticker, outboxes, positions, clock, offered)
