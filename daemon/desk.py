"""A worker's state: its ledgers claimed and read from Redis. Every start is this recovery."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import msgspec

from consumers.base import Positions
from daemon.closing.closer import Closer, Reading
from daemon.closing.recorder import Recorder
from daemon.closing.shard import Settling, Shard
from daemon.closing.track import Track
from daemon.context import Context
from daemon.intake import Intake
from daemon.live.ticker import Ticker
from daemon.store import layout, setup
from daemon.store.archive import Meta
from daemon.store.ledger import Ledger
from daemon.store.outbox import Outbox
from indexcalc.tick_closes import cuts


@dataclass
class Desk:
    intake: Intake
    closer: Closer
    ticker: Ticker
    outboxes: Sequence[Outbox]
    positions: Positions
    tracks: Mapping[str, Track]


async def open_desk(
    context: Context,
    meta: Meta,
    owned: Collection[int],
    destinations: Mapping[str, asyncio.Event],
    reading: Reading,
    settling: Settling = Settling(),  # noqa: B008
) -> Desk:
    """Whoever owns shard 0 also keeps the record."""
    archive, log, book, outboxes = context.archive, context.log, reading.book, []

    async def claim(name: str | int) -> dict[str, bytes]:
        outboxes.append(Outbox(Ledger(archive.store, name, log), destinations))
        head = await outboxes[-1].ledger.claim()
        await outboxes[-1].load(head)
        return head

    recorder = None
    if 0 in owned:
        record = await claim(layout.RECORD)
        recorder = Recorder(outboxes[-1], record, book, meta.seq_floor, log)
    else:
        record = await archive.store.fields(layout.Keys(layout.RECORD).head)
    directory = await setup.place(archive, meta, (engine.definition for engine in context.engines))
    shards, sessions = [], {}
    for number in sorted(owned):
        head = await claim(number)
        shards.append(Shard(outboxes[-1], head, settling, log))
        engines = [engine for engine in context.engines if directory[engine.id] == number]
        await shards[-1].load(engines, meta.seq_floor, context.settings.restate)
        if "session" in head:
            sessions[str(number)] = head["session"]
    tracks = {index: track for shard in shards for index, track in shard.tracks.items()}
    definitions = [each.definition for each in (*context.engines, *(track.engine for track in tracks.values()))]
    intake = Intake(recorder, cuts(definitions), context.settings.clock == "feed", context.metrics, log)
    intake.known_indices = directory.keys()
    intake.restore(record)
    ticker = Ticker(shards, intake.prices, meta.seq_floor, log)
    for name, session in sessions.items():
        ticker.tape.restore(name, session)
    await ticker.commit(everything=True)
    closer = Closer(archive, reading, shards, recorder)
    await closer.follow()
    if recorder is not None:
        await recorder.resume(archive, closer.position)
    positions = msgspec.json.decode(record.get("positions", b"{}"), type=Positions)
    return Desk(intake, closer, ticker, outboxes, positions, tracks)
