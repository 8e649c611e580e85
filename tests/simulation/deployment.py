"""One or two whole workers, on the scripted Kafka and a real Redis, while one thing after another goes wrong."""

import asyncio
import io
import json
from collections import Counter, deque
from contextlib import asynccontextmanager
from datetime import datetime
from itertools import count
from random import Random
from signal import SIGHUP, SIGKILL, SIGTERM
from time import monotonic, time

from daemon.settings import Settings
from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.outbox import first_unsent
from indexcalc.catalog import engine_for
from indexcalc.messages.codec import INPUT_TOPICS, TOPIC_OF
from indexcalc.messages.outbound import CLOSES, NOTICES, OUTPUT_TOPICS
from indexd import backup
from tests.scripted_kafka import Broker
from tests.simulation.faults import FaultyStore, redis_trouble
from tests.simulation.operator import Operator
from tests.simulation.processes import Process
from tests.simulation.scenario import clock, scenario

SHARDS = 2
_PATIENCE_SECONDS = 120
# These may tell of a fault that was drawn. Any other error is the daemon's own.
_DRAWN_ERRORS = {
    "topic_recreated",
    "topic_compacted",
    "offset_lost",
    "state_lost",
    "message_refused",
    "definition_changed",
}


def _key(message):
    return next((message[key] for key in ("index", "instrument", "pair", "calendar", "series") if key in message), "-")


class Deployment:
    has_broker = True

    def __init__(self, client, seed, clocks):
        self.client, self._clocks, self.random = client, clocks, Random(seed)
        self.scenario, self.seen, self.log = scenario(self.random), Counter(), io.StringIO()
        self.chance = self.random.choice([0, 0.01])
        self.archive, self.kafka = Archive(FaultyStore(client, self.random, None, 0)), Broker()
        self.engines = [engine_for(each) for each in self.scenario.definitions]
        self.operator = Operator(self.archive, self.random, self.seen)
        # The definitions' files may get their `[[changes]]`, or a second index, only later.
        self._edited, self.engines = self.engines, self.engines[: self.random.choice([1, 2, 2])]
        if self.random.random() < 0.7:
            self.engines = [engine_for(each.definition.model_copy(update={"changes": ()})) for each in self.engines]
        self._unsent = deque(self.scenario.messages)
        self._is_wall = self.random.random() < 0.4 and all(each["type"] != "rewind" for each in self._unsent)
        self._processes, self._wanted = [], self.random.choice([1, 1, 2])
        self._partitions, self._transactions, self._sent_at = {}, count(), 0
        self.end, self.published = self.scenario.end, []
        self.sent, self._now = [], 0
        self._acknowledged = []  # for each message, the daemon's time when the broker took it, and its place there

    async def run(self):
        self.client.do("FLUSHALL")
        await self.kafka.start()
        for topic in (*INPUT_TOPICS, *OUTPUT_TOPICS):
            self.kafka.create(topic)
        if self._is_wall:
            self._clocks.set_wall(min(each.fixing_time(each.start) for each in self.scenario.definitions) - 9e5)
        faults = [getattr(self, name) for name in dir(self) if name.startswith("_with_")]
        try:
            while self._unsent:
                async with asynccontextmanager(self.random.choice(faults))():
                    await self._send_some()
            await self._finish()
        finally:
            for process in self._processes:
                await process.kill()
            await self.kafka.stop()
        for topic in OUTPUT_TOPICS:
            self.published += ((topic, (each.key or b"").decode(), each.value) for each in self._records(topic))
        errors = [each for each in map(json.loads, self.log.getvalue().splitlines()) if each["level"] == "error"]
        # A worker that dies before it has written a failover's lost commits again leaves what a restore does.
        if self.seen["Redis failover"] and self.seen["change of workers"] and not self.seen["restore"]:
            self.seen["restore"] += any(each["event"] == "state_lost" for each in errors)
        assert [each for each in errors if each["event"] not in _DRAWN_ERRORS] == []

    def _records(self, topic):
        return self.kafka.log(topic).committed()

    async def _pause(self, seconds):
        """Meanwhile the workers that have ended are started again."""
        for process in [each for each in self._processes if each.is_dead or each.task.done()]:
            if not process.is_dead:
                process.task.result()
            await process.kill()
            self._processes.remove(process)
        while len(self._processes) < self._wanted:
            servers = {"redis": "redis://127.0.0.1", "kafka": self.kafka.address, "kafka_fetch_wait_ms": 500}
            own = {"clock": "wall" if self._is_wall else "feed", "shards": SHARDS, "kafka_session_seconds": 2}
            settings = Settings(**servers, **own, **self.scenario.settings, vendor=())
            self._processes.append(Process(self, settings, self.engines))
        await asyncio.sleep(seconds)
        self._check_clock()

    def _check_clock(self):
        """Days close on the record's time. So all that the broker acknowledged before that time must have been read."""
        moment, stored = self.client.do("HMGET", layout.Keys(layout.RECORD).head, "clock", "positions")
        positions = json.loads(stored or b"{}")
        for taken, topic, partition, offset in self._acknowledged:
            read = positions.get(f"kafka {topic} {partition}", [0])[0]
            assert taken >= float(moment or 0) or offset < read, f"the clock has passed unread input on {topic}"

    def _send(self, message):
        """A subject keeps its partition, so that its versions stay in order."""
        self._sent_at, kind = time(), message["type"]
        self.seen["rewind"] += kind == "rewind"
        if kind == "clock" or (self._is_wall and "time" in message):
            self._now = max(self._now, datetime.fromisoformat(message["time"]).timestamp())
            if self._is_wall:
                self._clocks.set_wall(max(time(), self._now))
                self._sent_at = time()
                if kind == "clock":
                    return
        topic, key = TOPIC_OF[kind], _key(message)
        partition = self._partitions.setdefault((topic, key), len(self.kafka.topics[topic].logs) - 1)
        offset = self.kafka.append(topic, message, key=key, partition=partition)
        self._acknowledged.append((time() if self._is_wall else self._now, topic, partition, offset))
        self.sent.append(message)

    async def _send_some(self):
        """About a third of all, with a pause after most clocks."""
        for _ in range(self.random.randint(1, len(self.scenario.messages) * 2 // 3 + 1)):
            if self._unsent:
                self._send(message := self._unsent.popleft())
                if self.random.random() < (0.7 if message["type"] == "clock" else 0.01):
                    await self._pause(self.random.choice([0, 0.01, 0.1, 0.7]))
                    if (luck := self.random.random()) < 0.15:
                        self._unsent.extendleft(await (self.operator.meddle if luck < 0.03 else self.operator.decide)())

    async def _is_settled(self):
        """All the input has been dealt with, by workers that own all the shards between them."""
        pipelines = [each.worker.pipeline for each in self._processes if each.worker and each.worker.pipeline]
        shards = sorted(int(shard.ledger.name) for each in pipelines for shard in each.reader.shards)
        head = await self.archive.store.fields(layout.Keys(layout.RECORD).head)
        return (
            shards == list(range(SHARDS))
            and not any(each.is_dead or each.frozen_until > monotonic() for each in self._processes)
            and all(each.worker.context.link("redis").is_up for each in self._processes if each.worker)
            and all(each.synced_at > self._sent_at + self._is_wall and each.is_idle for each in pipelines)
            and all(each.reader.position == int(head["length"]) for each in pipelines)
            and all(each.reader.clock >= float(head["clock"]) - 2 * self._is_wall for each in pipelines)
            and not await self.archive.store.fields(layout.RESTORED)
        )

    async def _is_steady(self):
        """Nor is any worker about to come or go."""
        serving = [each for each in self._processes if each.worker and each.worker.pipeline and not each.is_stopping]
        return len(serving) == len(self._processes) == self._wanted and await self._is_settled()

    async def _until(self, condition):
        """It must hold twice running, since a worker's loops take their turns."""
        deadline, times = monotonic() + _PATIENCE_SECONDS, 0
        while times < 2:
            assert monotonic() < deadline, f"gave up on {condition.__name__}: {self.log.getvalue()[-1500:]}"
            await self._pause(0.25)
            times = times + 1 if await condition() else 0

    async def _is_published(self, topics=(CLOSES, NOTICES)):
        for topic in topics:
            sent = {(each.key.decode(), json.loads(each.value)["seq"]) for each in self._records(topic)}
            for index in await self.archive.directory():
                stored = await (self.archive.closes if topic == CLOSES else self.archive.notices)(index)
                if any((index, each["seq"]) not in sent for each in stored) and not self.seen["restore"]:
                    return False
        for shard in range(SHARDS):  # what a broker has refused waits for its next try
            if any(topic in topics for topic, _ in await first_unsent(self.archive.store, layout.Keys(shard))):
                return False
        pipelines = (each.worker.pipeline for each in self._processes if each.worker and each.worker.pipeline)
        is_sent = not any(len(outbox) for each in pipelines for outbox in each.assignment.outboxes)
        return (is_sent or NOTICES not in topics) and await self._is_settled()

    async def _closes_are_published(self):
        return await self._is_published([CLOSES])

    async def _finish(self):
        self.chance = 0
        await self._reload()
        while True:
            await self._until(self._is_published)
            self._unsent.extend(await self.operator.decide())
            if not self._is_wall and (await self.archive.record_head())["clock"] != self.end:  # it has been set back
                self._unsent.append(clock(self.end))
            if not self._unsent:
                break
            while self._unsent:
                self._send(self._unsent.popleft())
        self.end = time() if self._is_wall else self.end

    async def _reload(self):
        if [each.definition for each in self.engines] != self.scenario.definitions:
            self.engines = self._edited
            self.seen["reload"] += 1
            for process in self._processes:
                await process.signal(SIGHUP)
            await self._pause(0.1)

    def _busy_topic(self):
        """That of a message which is about to be sent."""
        return TOPIC_OF[self.random.choice(list(self._unsent)[:30])["type"]]

    # Each of these is one fault. Messages are sent while it yields.

    async def _with_a_change_of_workers(self):
        self._wanted = self.random.choice([1, 2])
        for process in self._processes[self._wanted - self.random.choice([0, 1]) :]:
            await process.signal(self.random.choice([SIGTERM, SIGKILL]))
        self.seen["change of workers"] += 1
        yield

    async def _with_a_reload(self):
        await self._reload()
        yield

    async def _with_a_frozen_worker(self):
        for process in self._processes[:1]:
            process.frozen_until = monotonic() + self.random.choice([0.5, 4])
            self.seen["frozen worker"] += 1
        yield

    async def _with_redis_in_trouble(self):
        with redis_trouble(self.client, self.random) as trouble:
            yield
            await self._pause(0.3)
        self.seen[f"Redis {trouble} for a while"] += 1

    async def _with_a_redis_failover(self):
        """The replica lacks the last commits. The workers survive, so nothing may be lost."""
        chance, self.chance = self.chance, 0
        await self._until(self._is_steady)
        for key in self.client.do("KEYS", "*"):
            self.client.do("COPY", key, key, "DB", 1)
        yield
        self.client.do("SWAPDB", 0, 1)
        for command in (("SELECT", 1), ("FLUSHDB",), ("SELECT", 0)):
            self.client.do(*command)
        await self._until(self._is_settled)
        self.chance = chance
        self.seen["Redis failover"] += 1

    async def _with_a_restore(self):
        await self._until(self.archive.directory)
        lines = [line async for line in backup.export(self.archive)]
        yield
        for process in self._processes:
            await process.kill()
        self.client.do("FLUSHALL")
        await backup.restore(self.archive, backup.Restored(lines, "backup"), lambda _: None)
        self.seen["restore"] += 1

    async def _with_kafka_hanging_up(self):
        yield
        self.kafka.hang_up()
        self.seen["Kafka hung up"] += 1

    async def _with_an_open_transaction(self):
        """It holds a close that would ruin any index, and is aborted. Or it holds nothing of note."""
        topic, number, is_aborted = self._busy_topic(), next(self._transactions), self.random.random() < 0.7
        fact = next((each for each in self._unsent if TOPIC_OF[each["type"]] == topic and "date" in each), None)
        ruin = fact and fact | {"as_of": "2031-01-01T00:00:00Z", "cancelled": True}
        self.kafka.append(topic, ruin if is_aborted and ruin else [], transaction=number)
        yield
        await self._pause(1)
        self.kafka.abort(number) if is_aborted else self.kafka.commit(number)
        self.seen["open transaction"] += 1

    async def _with_a_new_partition(self):
        await self._until(self._is_settled)
        topic = self._busy_topic()
        self.kafka.add_partition(topic)
        # All has been read, so no version can overtake another.
        self._partitions = {key: number for key, number in self._partitions.items() if key[0] != topic}
        self.seen["new partition"] += 1
        yield

    async def _with_a_lost_tail(self):
        """What is cut off has been recorded. Reading the rest again must not undo it."""
        yield
        prices = [each for each in self.sent if each["type"] in ("close", "settlement", "evaluation")]
        fact = self.random.choice(prices or self.scenario.messages)
        if prices:
            self._send(fact | {key: fact[key] + 0.5 for key in ("price", "ask") if key in fact})
        topic = TOPIC_OF[fact["type"]]
        await self._until(self._is_settled)
        self.kafka.truncate(topic, max(0, self.kafka.log(topic).end - self.random.choice([1, 2, 9])))
        self._acknowledged = [each for each in self._acknowledged if each[1] != topic]
        self.kafka.hang_up()
        self.seen["lost tail"] += 1
        log = self.kafka.log(topic)
        if log.end > max((batch.following for batch in log.batches), default=log.start):
            await self._pause(1)  # it now ends in offsets that were compacted away, and only a new record shows that
            self.kafka.append(topic, [])
        if log.stable < log.end:  # a transaction has lost its marker, and hangs
            await self._pause(1)
            for number in range(next(self._transactions)):
                self.kafka.abort(number)

    async def _with_compaction(self):
        topic = self._busy_topic()
        yield
        self.kafka.configure(topic, "cleanup.policy", "compact")
        self.kafka.compact(topic)
        self.seen["compaction"] += 1

    async def _with_refused_messages(self):
        """While only the notices are refused, the closes go on."""
        topic = self.random.choice([CLOSES, NOTICES])
        self.kafka.denied.add(("Write", "topic", topic))
        yield
        await self._until(self._closes_are_published if topic == NOTICES else self._is_settled)
        self.kafka.denied.clear()
        self.seen["refused message"] += 1
