"""The daemon's own intake, clock, shards and outboxes on a real Redis, driven step by step and crashed at will."""

import asyncio
import io
import json
from collections import deque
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
from indexd import backup
from tests.simulation.faults import Crash, FaultyStore
from tests.simulation.operator import Operator
from tests.simulation.scenario import clock, scenario

SHARDS = 2


class Position:
    def __init__(self, offset):
        self.offset = offset

    def checkpoint(self):
        return {"simulated": [self.offset]}, lambda: None


@cache
def _settings(**drawn):
    return Settings(clock="feed", vendor=(), **drawn)


class World:
    has_broker = False

    def __init__(self, client, seed, crash_at=None, chance=0.015):
        self.random = random = Random(seed)
        self.scenario = scenario(random)
        self.store = FaultyStore(client, random, crash_at, chance)
        self.archive, self.seen, self._log = Archive(self.store), self.store.seen, io.StringIO()
        engines = [engine_for(each) for each in self.scenario.definitions]
        settings = _settings(**self.scenario.settings)
        self._context = Context(settings, make_log("error", stream=self._log), Metrics(), engines, self.archive, [])
        self.operator = Operator(self.archive, random, self.seen)
        self.end, self.sent = self.scenario.end, self.scenario.messages
        self.published = []  # topic, key and payload
        self._topic, self._unsent = [], deque(self.scenario.messages)
        self._facts, self._last_assignment = FactsInForce(self.archive), None
        self._backup, self._backs_up = None, random.random() < 0.1

    async def run(self):
        self.store.client.do("FLUSHALL")
        await setup.create(self.archive, Meta("simulated", SHARDS, 0))
        # A shard works in slices of time. The seed decides where they end, and not the speed of the machine.
        seconds = accumulate(self.random.random() / 5 for _ in count())
        # Likewise for checkpoints, and for how long a month stays in memory.
        with (
            patch("daemon.closing.shard.thread_time", seconds.__next__),
            patch("daemon.closing.packing.DUE_MESSAGES", self.random.randint(1, 12)),
            patch("daemon.closing.packing.OVERDUE_MESSAGES", 12),
            patch("daemon.store.packed.BLOCK_MESSAGES", 5),
            patch("daemon.store.facts.monotonic", accumulate(self.random.random() for _ in count()).__next__),
        ):
            while True:
                try:
                    await self._live(await self._recover())
                    break
                except* Crash:
                    pass
        self.seen["tick set aside"] += int(self._context.metrics.set_aside._value.get())
        assert self._log.getvalue() == ""

    async def _recover(self):
        if self.random.random() < 0.5:  # a new process, and not a worker that has the book already
            self._facts = FactsInForce(self.archive)
        meta, destinations = await self.archive.meta(), {"broker": asyncio.Event()}
        worker = await recover(self._context, meta, range(SHARDS), destinations, self._facts, RerunDelay(0, 0))
        frozen, self._last_assignment = self._last_assignment, worker
        if frozen is not None:  # the worker before was only frozen, and wakes
            with pytest.raises(Fenced):
                await self.random.choice(frozen.outboxes).ledger.commit([("RPUSH", "indexd:{record}:entries", "junk")])
        return worker

    def _arrive(self):
        """Some more messages reach the broker. A pause most often follows a clock, as it does in real time."""
        while self._unsent:
            self._topic.append(message := self._unsent.popleft())
            self.seen["rewind"] += message["type"] == "rewind"
            if self.random.random() < (0.7 if message["type"] == "clock" else 0.02):
                return

    async def _live(self, worker):
        position = Position(worker.positions.get("simulated", [0])[0])
        stages = Stages(worker.intake, worker.reader, worker.ticker, [], lambda ticks, _: self._send(ticks), None)
        while True:
            self._arrive()
            taken, position.offset = self._topic[position.offset :], len(self._topic)
            worker.intake.take(
                [Batch("simulated", TOPIC_OF[each["type"]], [json.dumps(each).encode()]) for each in taken]
            )
            is_last = not self._unsent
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
            await self._operate(is_last)
            if is_last and not self._unsent and worker.clock.now() == self.scenario.end:
                return
            if not self._unsent:  # the clock has been set back
                self._unsent.append(clock(self.scenario.end))

    async def _operate(self, is_last):
        luck = self.random.random()
        if is_last or luck < 0.15:
            self._unsent.extendleft(await self.operator.decide())
        elif luck < 0.18:
            self._unsent.extendleft(await self.operator.meddle())
        elif luck < 0.5 and self._backs_up:
            await self._back_up_or_restore()

    async def _back_up_or_restore(self):
        """The broker still holds the input since the backup."""
        if self._backup is None:
            self._backup = [line async for line in backup.export(self.archive)]
            return
        self.seen["restore"] += 1
        self.store.client.do("FLUSHALL")
        await backup.restore(self.archive, backup.Restored(self._backup, "backup"), lambda _: None)
        self._facts, self._last_assignment, self._backs_up = FactsInForce(self.archive), None, False
        raise Crash

    def _send(self, messages):
        self.published += (message[:3] for message in messages)

    async def _publish(self, worker):
        for outbox in worker.outboxes:
            if messages := outbox.unsent("broker", 10_000):
                half = len(messages) // 2
                self._send(messages[:half])
                self.store.step("while publishing")
                self._send(messages[half:])
                await outbox.mark_sent("broker", len(messages))
