"""Watches the worker from outside its loops: its role, its clock, and whether it is fit to serve."""

import asyncio
from contextlib import suppress
from weakref import ref

from daemon.links import OUTAGES
from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce
from daemon.web.condition import StatusCheck, refusals
from daemon.web.intraday import Intraday
from daemon.worker.pipeline import Pipeline
from daemon.worker.worker import Worker
from indexcalc.errors import BadInput

_FAR_BEHIND_SECONDS = 30
_POLL_SECONDS = 0.1


class Monitor:
    def __init__(self, worker: Worker, archive: Archive) -> None:
        self.worker, self.context, self.archive = worker, worker.context, archive
        self.intraday: Intraday | None = None
        self.standby_facts = FactsInForce(archive)
        self.all_shards: int | None = None
        self._pipeline: ref[Pipeline] | None = None
        self._rows = 0

    def pipeline(self) -> Pipeline | None:
        """The worker's, once any change of it has been taken in."""
        pipeline = self.worker.pipeline
        if pipeline is None:
            self._pipeline = self.intraday = None
            return None
        writer = pipeline.assignment.ticker.writer
        if self._pipeline is None or self._pipeline() is not pipeline or self._rows != len(writer.ids):
            self._pipeline, self._rows, self.intraday = ref(pipeline), len(writer.ids), Intraday(writer)
            self.standby_facts = FactsInForce(self.archive)
        return pipeline

    async def sample(self) -> None:
        link, reconnects = self.context.link("redis"), 0
        while True:
            if (pipeline := self.pipeline()) and self.intraday:
                await self.intraday.sample(pipeline.clock.now())
            del pipeline
            if link.reconnects != reconnects:  # the port only reads, so it cannot tell that a server was demoted
                reconnects = link.reconnects
                await self.archive.store.reconnect()
            await asyncio.sleep(_POLL_SECONDS)

    async def count_shards(self) -> None:
        """Here and not in a scrape, which must be answered while Redis is away."""
        while True:
            with suppress(*OUTAGES, BadInput):
                meta = await self.archive.meta()
                self.all_shards = meta.shards if meta else None
            await asyncio.sleep(30 if self.all_shards else 1)

    @staticmethod
    def check(pipeline: Pipeline) -> StatusCheck:
        return StatusCheck(pipeline.reader.book, pipeline.clock.now(), pipeline.clock.idle())

    def role(self) -> str:
        return "active" if self.pipeline() else "standby" if self.worker.shards == frozenset() else "starting"

    def links(self) -> dict[str, bool]:
        """Whether each is up. A worker with no shards has no input."""
        has_input = self.pipeline() is not None
        return {name: link.is_up for name, link in self.context.links.items() if has_input or " input" not in name}

    def hazards(self) -> list[str]:
        """What needs attention, although the worker is ready."""
        pipeline = self.pipeline()
        return [*self.context.hazards.values(), *refusals(pipeline.distribution.refused() if pipeline else {})]

    def reasons(self) -> list[str]:
        """Why the worker is not ready."""
        spared = tuple(name for name in ("kafka", "mqtt") if not self.context.settings.waits_for(name))
        down = [name for name, is_up in self.links().items() if not is_up and not name.startswith(spared)]
        reasons = [f"the {name} link is down" for name in down]
        pipeline = self.pipeline()
        if pipeline is None:
            if self.worker.shards != frozenset():
                reasons.append("recovering its shards" if self.worker.shards else "waiting to be given shards")
            return reasons
        if not pipeline.is_consuming.is_set():
            reasons.append("not consuming yet")
        elif not pipeline.synced_at:
            reasons.append("reading its backlog")
        elif (lag := pipeline.lag_seconds) > _FAR_BEHIND_SECONDS:
            reasons.append(f"{lag:.0f} seconds behind its input")
        if any(outbox.is_full for outbox in pipeline.assignment.outboxes):
            reasons.append("an outbox is full")
        return reasons
