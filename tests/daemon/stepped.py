"""The daemon's own stages on a real Redis, with no broker. Each `send` returns once all its effects are committed."""

import asyncio
import io
import json
from contextlib import asynccontextmanager

from consumers.base import Batch
from daemon.closing.shard import RerunDelay
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store import layout, setup
from daemon.store.archive import Archive, Meta, standing
from daemon.store.connection import Store
from daemon.store.facts import FactsInForce
from daemon.worker.assignment import recover
from daemon.worker.context import Context
from daemon.worker.timekeeper import Stages
from indexcalc import catalog
from indexcalc.messages.codec import TOPIC_OF
from indexd import backup

SHARDS = 2


@asynccontextmanager
async def archive_of(valkey, database=0):
    store = Store.open(f"redis://127.0.0.1:{valkey.port}/{database}", {})
    try:
        yield Archive(store)
    finally:
        await store.close()


class Stepped:
    """One worker with all shards, or with `split`, one for each shard."""

    def __init__(self, archive):
        self.archive, self._log, self.ticks = archive, io.StringIO(), []

    async def start(self, *definitions, split=False, **settings):
        """Also a restart, after which the workers before are fenced."""
        meta = await self.archive.meta() or await setup.create(self.archive, Meta("stepped", SHARDS, 0))
        engines = [
            catalog.engine_for(catalog.from_toml(each) if isinstance(each, str) else each) for each in definitions
        ]
        settings, log = Settings(**{"clock": "feed", "vendor": ()} | settings), make_log("info", stream=self._log)
        self.workers = []
        for owned in ([0], [1]) if split else (range(meta.shards),):
            context, arrivals = (
                Context(settings, log, Metrics(), engines, self.archive, []),
                {"broker": asyncio.Event()},
            )
            facts = FactsInForce(self.archive)
            self.workers.append(await recover(context, meta, owned, arrivals, facts, RerunDelay(0, 0)))
        await self.send()
        return self

    async def send(self, *messages, topic=None):
        batches = [Batch("test", topic or TOPIC_OF[each["type"]], [json.dumps(each).encode()]) for each in messages]
        for worker in self.workers:
            worker.intake.take(batches)
            with worker.clock.reading_backlog() as complete:
                await worker.intake.complete([], complete, worker.reader.follow)
            stages = Stages(worker.intake, worker.reader, worker.ticker, [], lambda t, _: self.ticks.extend(t), None)
            await worker.reader.follow()
            while await worker.clock.calculate(stages):
                pass

    async def order(self, kind, by="Bob", **fields):
        """Returns why it was rejected, if it was."""
        before = len(await self.rejections())
        await self.send({"type": kind, "by": by, "reason": "checked", **fields})
        return "".join((await self.rejections())[before:])

    async def rejections(self):
        return [each["reason"] for each in await self.archive.items(layout.REJECTIONS)]

    async def levels(self, index="PAIR"):
        return {close["date"]: close["level"] for close in standing(await self.archive.closes(index))}

    async def alerts(self, index="PAIR"):
        return [each for each in (await self.archive.head(index)).alerts if each.acknowledged_by is None]

    def events(self, name):
        return [event for event in map(json.loads, self._log.getvalue().splitlines()) if event["event"] == name]

    async def export(self, path):
        path.write_bytes(b"".join([line + b"\n" async for line in backup.export(self.archive)]))
        return path

    async def restore(self, path):
        await backup.restore(self.archive, backup.Restored(path.read_bytes().splitlines(), path.name), lambda _: None)
        return self
