"""The daemon's own recorder, shards and outboxes on a real Redis, driven step by step and crashed at will."""

import asyncio
import io
import json
from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random

import pytest

from consumers.base import Batch
from daemon.closing.record_reader import FactsRead
from daemon.closing.shard import RerunDelay
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store import setup
from daemon.store.archive import Archive, Meta
from daemon.store.connection import Store
from daemon.store.ledger import Fenced
from daemon.worker.assignment import recover
from daemon.worker.context import Context
from indexcalc.errors import Waiting
from indexcalc.messages.codec import TOPIC_OF
from indexd.commands.sources import book_of
from tests.clients import levels_of
from tests.simulation.scenario import END, scenario
from tests.support import day

SHARDS = 2


class Crash(BaseException):
    """The process is gone. Nothing in the product may catch this."""


class Faults(Store):
    """Every script that reaches Redis is a step. So is each side of a publication."""

    def __init__(self, client, random, crash_at, chance):
        super().__init__(client)
        self.random, self.crash_at, self.chance = random, crash_at, chance
        self.steps, self.seen = 0, Counter()

    def step(self, name):
        self.steps += 1
        if self.steps == self.crash_at or self.random.random() < self.chance:
            self.seen[f"crash {name}"] += 1
            raise Crash

    async def call(self, command):
        return await command(self)

    async def execute_command(self, *arguments):
        return await self.client.execute_command(*arguments)

    async def eval(self, *arguments):
        self.step("before a commit")
        reply = await self.client.eval(*arguments)
        self.step("after a commit")
        if self.random.random() < 0.05:
            self.seen["lost reply"] += 1
            reply = await self.client.eval(*arguments)
        return reply


class Position:
    def __init__(self, offset):
        self.offset = offset

    def checkpoint(self):
        return {"simulated": [self.offset]}, lambda: None


@cache
def _settings():
    return Settings(clock="feed", vendor=())


class World:
    def __init__(self, client, seed, crash_at=None, chance=0.0):
        self.random = Random(seed)
        self.engines, self.messages, self.parsed = scenario(self.random)
        self.store = Faults(client, self.random, crash_at, chance)
        self.log = io.StringIO()
        log = make_log("error", stream=self.log)
        self.context = Context(_settings(), log, Metrics(), self.engines, Archive(self.store), [])
        self.facts_read = FactsRead()
        self.published, self.arrived, self.last_assignment = [], 0, None

    async def run(self):
        await self.store.client.flushall()
        meta = await setup.create(self.context.archive, Meta("simulated", SHARDS, 0))
        while True:
            with suppress(Crash):
                return await self._live(meta)

    async def _live(self, meta):
        destinations = {"broker": asyncio.Event()}
        if self.random.random() < 0.5:  # a new process, and not a worker that has the book already
            self.facts_read = FactsRead()
        try:
            assignment = await recover(
                self.context, meta, range(SHARDS), destinations, self.facts_read, RerunDelay(0, 0)
            )
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from None
        frozen, self.last_assignment = self.last_assignment, assignment
        if frozen is not None:  # the worker before was only frozen, and wakes
            with pytest.raises(Fenced):
                await self.random.choice(frozen.outboxes).ledger.commit([("RPUSH", "indexd:{record}:entries", "junk")])
        position, clock = Position(assignment.positions.get("simulated", [0])[0]), assignment.reader.clock
        while True:
            self.arrived = min(len(self.messages), self.arrived + self.random.randint(5, 25))
            taken = self.messages[position.offset : self.arrived]
            assignment.intake.take(
                [Batch("simulated", TOPIC_OF[each["type"]], [json.dumps(each).encode()]) for each in taken]
            )
            position.offset, is_last = self.arrived, self.arrived == len(self.messages)
            if not is_last and self.random.random() < 0.2:
                await assignment.intake.commit([position])
                continue
            clock = assignment.clock.time = max(clock, assignment.clock.seen)
            await assignment.intake.commit([position], clock)
            await assignment.reader.follow()
            # New facts may come in the middle of a rerun.
            while await assignment.reader.advance(clock) and (is_last or self.random.random() < 0.5):
                pass
            if is_last or self.random.random() < 0.5:
                await self._publish(assignment)
            if is_last:
                return

    async def _publish(self, assignment):
        for outbox in assignment.outboxes:
            if messages := outbox.unsent("broker", 10_000):
                half = len(messages) // 2
                self.published += messages[:half]
                self.store.step("while publishing")
                self.published += messages[half:]
                await outbox.mark_sent("broker", len(messages))

    def expected(self):
        """What `calc` gives."""
        book, closes = book_of(self.parsed, [engine.definition for engine in self.engines]), {}
        for engine in self.engines:
            with suppress(Waiting):
                for _, outcome in engine.run(book, day(END)):
                    if outcome.level:
                        closes[engine.id, str(outcome.day)] = outcome.level, outcome.status
        return closes

    async def check(self):
        assert self.log.getvalue() == ""
        streams = {}
        for topic, key, payload, _ in self.published:
            stream = streams.setdefault((topic, key), {})
            assert stream.setdefault(json.loads(payload)["seq"], payload) == payload, "one seq, two messages"
        closes = []
        for (topic, key), stream in streams.items():
            assert list(stream) == list(range(1, len(stream) + 1)), "a message was lost or overtaken"
            if topic == "index.closes":
                own = [json.loads(payload) for payload in stream.values()]
                assert own == await self.context.archive.closes(key)
                closes += own
        revisions = Counter()
        for close in closes:
            assert close["revision"] == revisions[close["index"], close["date"]]
            revisions[close["index"], close["date"]] += 1
        assert levels_of(closes) == self.expected()
        self.store.seen.update(close["status"] for close in closes)
        self.store.seen["restated"] += sum(close["revision"] > 0 for close in closes)
        return self.store.seen
