"""The daemon's own intake, clock, shards and outboxes on a real Redis, driven step by step and crashed at will."""

import asyncio
import io
import json
from functools import cache
from itertools import accumulate, count
from random import Random
from unittest.mock import patch

import pytest

from consumers.base import Batch
from daemon.closing.shard import RerunDelay
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store import setup
from daemon.store.archive import Archive, Meta
from daemon.store.facts import FactsInForce
from daemon.store.ledger import Fenced
from daemon.worker.assignment import recover
from daemon.worker.context import Context
from daemon.worker.timekeeper import Stages
from indexcalc.catalog import engine_for
from indexcalc.messages.codec import TOPIC_OF
from tests.simulation.checks import check
from tests.simulation.faults import Crash, FaultyStore
from tests.simulation.scenario import scenario

SHARDS = 2


class Position:
    def __init__(self, offset):
        self.offset = offset

    def checkpoint(self):
        return {"simulated": [self.offset]}, lambda: None


@cache
def _settings():
    return Settings(clock="feed", vendor=())


class World:
    def __init__(self, client, seed, crash_at=None, chance=0.015):
        self.random = Random(seed)
        self.scenario = scenario(self.random)
        self.engines = [engine_for(each) for each in self.scenario.definitions]
        self.store = FaultyStore(client, self.random, crash_at, chance)
        self.archive, self.log = Archive(self.store), io.StringIO()
        self.context = Context(
            _settings(), make_log("error", stream=self.log), Metrics(), self.engines, self.archive, []
        )
        self.facts_read = FactsInForce(self.archive)
        self.published, self.ticks, self.arrived, self.last_assignment = [], [], 0, None

    async def run(self):
        self.store.client.do("FLUSHALL")
        meta = await setup.create(self.archive, Meta("simulated", SHARDS, 0))
        # A shard works in slices of time. The seed decides where they end, and not the speed of the machine.
        seconds = accumulate(self.random.random() / 50 for _ in count())
        # Likewise for checkpoints, and for how long a month stays in memory.
        with (
            patch("daemon.closing.shard.perf_counter", seconds.__next__),
            patch("daemon.closing.packing.DUE_MESSAGES", self.random.randint(1, 12)),
            patch("daemon.closing.packing.OVERDUE_MESSAGES", 12),
            patch("daemon.store.packed.BLOCK_MESSAGES", 5),
            patch("daemon.store.facts.monotonic", accumulate(self.random.random() for _ in count()).__next__),
        ):
            while True:
                try:
                    return await self._live(await self._recover(meta))
                except* Crash:
                    pass

    async def _recover(self, meta):
        if self.random.random() < 0.5:  # a new process, and not a worker that has the book already
            self.facts_read = FactsInForce(self.archive)
        destinations = {"broker": asyncio.Event()}
        worker = await recover(self.context, meta, range(SHARDS), destinations, self.facts_read, RerunDelay(0, 0))
        frozen, self.last_assignment = self.last_assignment, worker
        if frozen is not None:  # the worker before was only frozen, and wakes
            with pytest.raises(Fenced):
                await self.random.choice(frozen.outboxes).ledger.commit([("RPUSH", "indexd:{record}:entries", "junk")])
        return worker

    def _arrive(self):
        """Some more messages reach the broker. A pause most often follows a clock, as it does in real time."""
        messages = self.scenario.messages
        while self.arrived < len(messages):
            self.arrived += 1
            if self.random.random() < (0.7 if messages[self.arrived - 1]["type"] == "clock" else 0.02):
                return

    async def _live(self, worker):
        position, messages = Position(worker.positions.get("simulated", [0])[0]), self.scenario.messages
        stages = Stages(
            worker.intake, worker.reader, worker.ticker, [], lambda ticks, _: self.ticks.extend(ticks), None
        )
        while True:
            self._arrive()
            taken = messages[position.offset : self.arrived]
            worker.intake.take(
                [Batch("simulated", TOPIC_OF[each["type"]], [json.dumps(each).encode()]) for each in taken]
            )
            position.offset, is_last = self.arrived, self.arrived == len(messages)
            if not is_last and self.random.random() < 0.1:
                await worker.intake.commit([position])
                continue
            with worker.clock.reading_backlog() as complete:
                await worker.intake.complete([position], complete, worker.reader.follow)
            await worker.reader.follow()
            # New facts may come in the middle of a rerun.
            while await worker.clock.calculate(stages) and (is_last or self.random.random() < 0.85):
                pass
            if is_last or self.random.random() < 0.2:
                await self._publish(worker)
            if is_last:
                return

    async def _publish(self, worker):
        for outbox in worker.outboxes:
            if messages := outbox.unsent("broker", 10_000):
                half = len(messages) // 2
                self.published += messages[:half]
                self.store.step("while publishing")
                self.published += messages[half:]
                await outbox.mark_sent("broker", len(messages))


async def simulate(client, seed, **faults):
    """Returns how often each thing of interest happened."""
    world = World(client, seed, **faults)
    await world.run()
    return await check(world)
