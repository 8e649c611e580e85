"""Input from Kafka. Positions are kept with the state in Redis, so no offset is committed to Kafka."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from math import inf
from time import monotonic
from typing import Any

from brokers.cluster import END, FIRST, Cluster, Moved, Partition, by_leader
from brokers.layout import Layout
from brokers.topics import compacted, ensure_topics
from consumers.base import Batch, Positions, Receiver
from consumers.kafka_place import Mark, Place
from consumers.kafka_records import Fetched, Run, committed, fetch_request, peek_request, unpack
from indexcalc.errors import BadInput

# Each idle partition adds to the cost of every fetch, so the busy topic has a connection to itself.
_BUSY_TOPIC = "market.quotes"
_QUIET_WAIT_MS = 100
# A partition that has been quiet for this long is checked before more is taken, whatever its leader's epoch says.
_QUIET_SECONDS = 0.25
_LOG_CHECK_SECONDS, _POLICY_CHECK_SECONDS = 5, 15


def _key(partition: Partition) -> str:
    return f"kafka {partition.topic} {partition.number}"


class KafkaConsumer:
    name = "kafka"

    def __init__(
        self, options: Mapping[str, Any], topics: Sequence[str], positions: Positions, wait_ms: int, layout: Layout
    ) -> None:
        self._options, self._wait_ms, self._layout = options, wait_ms, layout
        self._stored = {key: position for key, position in positions.items() if key.startswith("kafka ")}
        self._topics = {layout.prefix + topic: topic for topic in topics}
        self._places: dict[Partition, Place] = {}
        self._leaders: dict[Partition, int] = {}
        self._asked: list[asyncio.Future[None]] = []
        self._question = asyncio.Event()
        self._told: set[tuple[str, object]] = set()

    @property
    def lag(self) -> int:
        return sum(max(0, place.end - place.offset) for place in self._places.values())

    @property
    def holdup(self) -> str | None:
        for partition, place in self._places.items():
            if place.offset == place.stable < place.end:
                return f"a producer's open transaction holds back {partition} at offset {place.stable}"
        return None

    def checkpoint(self) -> tuple[Positions, Callable[[], None]]:
        return self._stored | {_key(each): place.store() for each, place in self._places.items()}, lambda: None

    async def caught_up(self) -> None:
        answer = asyncio.get_running_loop().create_future()
        self._asked.append(answer)
        self._question.set()
        await answer

    async def run(self, receiver: Receiver, connected: Callable[[], None]) -> None:
        moved_at = -inf
        while True:
            try:
                async with Cluster(self._options) as cluster:
                    await self._consume(cluster, receiver, connected)
            except* Moved:  # everyday life in a cluster, and an outage only if it goes on
                if monotonic() - moved_at < 1:
                    raise
                moved_at = monotonic()

    async def _consume(self, cluster: Cluster, receiver: Receiver, connected: Callable[[], None]) -> None:
        with suppress(BadInput):  # a topic that is gone for good is an outage, which the next question names
            await ensure_topics(cluster, self._layout, dict.fromkeys(self._topics, self._layout.partitions))
        leaders = self._leaders = await cluster.leaders(self._topics)
        first, end = await cluster.offsets(leaders, FIRST), await cluster.offsets(leaders, END)
        for partition in leaders:
            await self._find_place(cluster, partition, first[partition], end[partition], receiver)
        for partition, place in self._places.items():
            if partition not in leaders:  # its topic has been created again with fewer
                place.end = 0
        await self._check_policies(receiver)
        if any(place.is_rereading for place in self._places.values()):
            await receiver.recall()
        for node, partitions in by_leader(leaders).items():  # a topic that cannot be read must not look connected
            offsets = {each: self._places[each].offset for each in partitions}
            list(unpack(await cluster.ask(node, fetch_request(offsets, wait_ms=1, partition_bytes=1024))))
        connected()
        async with asyncio.TaskGroup() as tasks:
            for node, partitions in by_leader(leaders).items():
                busy = [each for each in partitions if self._topics[each.topic] == _BUSY_TOPIC]
                quiet = [each for each in partitions if each not in busy]
                for own, wait_ms in ((busy, self._wait_ms), (quiet, _QUIET_WAIT_MS)):
                    if own:
                        tasks.create_task(self._read(cluster, node, own, wait_ms, tasks, receiver))
            tasks.create_task(self._answer(cluster))
            tasks.create_task(self._watch(cluster, receiver))

    async def _find_place(self, cluster: Cluster, partition: Partition, first: int, end: int, to: Receiver) -> None:
        """Where to go on from, on a new connection. Anything may have happened to the log since the last one."""
        if partition not in self._places:
            self._places[partition] = Place(self._stored.get(_key(partition), [0]))
        place = self._places[partition]
        place.end = end
        marks, standing = place.marks, len(place.marks)
        while standing and marks[standing - 1].offset >= first:
            if await self._holds(cluster, partition, marks[standing - 1]):
                break
            standing -= 1
        if standing < len(marks):
            lost = marks[-1].offset
            place.cut_back(standing, first, place.end)
            cause = "its tail was cut off" if standing else "its tail was cut off, or the topic is a new one"
            found = f"ends at {place.end}, and was read through" if place.end <= lost else "has another record at"
            text = f"{partition} {found} offset {lost}: {cause}; reading it again from offset {place.offset}"
            to.incident("topic_recreated", text)
        else:
            if place.passed < first:
                to.incident("offset_lost", f"offsets {place.passed} to {first - 1} of {partition} expired unread")
            place.resume(first)

    async def _holds(self, cluster: Cluster, partition: Partition, mark: Mark) -> bool:
        """False if the log has another record at that offset, or ends before it."""
        for fetched in unpack(await cluster.ask(self._leaders[partition], peek_request(partition, mark.offset))):
            place = self._places[partition]
            place.end = max(place.end, fetched.end)
            found = (record for batch in fetched.batches for record in batch if record.offset == mark.offset)
            return fetched.end > mark.offset and all(Mark.of(record) == mark for record in found)
        raise ConnectionError(f"Kafka sent nothing of {partition}")

    async def _read(
        self, cluster: Cluster, node: int, own: list[Partition], wait_ms: int, tasks: asyncio.TaskGroup, to: Receiver
    ) -> None:
        offsets, purpose = {each: self._places[each].offset for each in own}, own[0]
        heard: dict[Partition, tuple[bytes, float]] = {}  # the leader's epoch in the last batches, and when they came

        def fetch() -> "asyncio.Task[Any]":
            head = next(iter(offsets))
            offsets[head] = offsets.pop(head)  # they take turns, since a broker fills its reply from the first
            return tasks.create_task(cluster.ask(node, fetch_request(offsets, wait_ms), purpose))

        coming = fetch()
        while True:
            parts = list(unpack(await coming))
            for part in parts:
                partition, place = part.partition, self._places[part.partition]
                if part.end < place.offset:
                    raise Moved(f"{partition} no longer has offset {place.offset}")
                place.end, place.stable = max(place.end, part.end), part.stable
                if part.batches:
                    offsets[partition] = max(place.offset, part.batches[-1].next_offset or 0)
            coming = fetch()
            for part in parts:
                if part.batches:
                    epoch, when = heard.get(part.partition, (None, 0.0))
                    if epoch != part.epoch or monotonic() - when > _QUIET_SECONDS:
                        await self._check_unchanged(cluster, part.partition)
                    await self._take(part, to)
                    heard[part.partition] = part.epoch, monotonic()

    async def _check_unchanged(self, cluster: Cluster, partition: Partition) -> None:
        """A leader can lose its place, its tail, and regain its place between two fetches."""
        for mark in self._places[partition].marks[-1:]:
            if not await self._holds(cluster, partition, mark):
                first = await cluster.offsets({partition: self._leaders[partition]}, FIRST)
                if mark.offset >= first[partition]:
                    raise Moved(f"{partition} has another record at offset {mark.offset}")

    async def _take(self, part: Fetched, receiver: Receiver) -> None:
        partition, place = part.partition, self._places[part.partition]
        for run in committed(part, place.offset):
            await receiver.room()
            if run.gap >= place.passed and self._is_news("gap", partition):
                text = f"{partition} was compacted before it was read, from offset {place.passed}"
                receiver.incident("offset_lost", text)
            doubtful = place.advance(run.records, run.next_offset)
            receiver.take(self._batches(partition, run, doubtful, receiver))
            await asyncio.sleep(0)

    def _batches(self, partition: Partition, run: Run, doubtful: int, receiver: Receiver) -> list[Batch]:
        batches, topic = [], self._topics[partition.topic]
        for records, is_reread in ((run.records[:doubtful], True), (run.records[doubtful:], False)):
            payloads = [record.value for record in records]
            if None in payloads:
                if self._is_news("tombstone", topic):
                    text = f"{partition.topic} has null values, which cancel no fact: send `cancelled` for that"
                    receiver.warn("tombstones_skipped", text)
                records = [record for record in records if record.value is not None]
                payloads = [record.value for record in records]
            if records:
                batches.append(Batch(self.name, topic, payloads, partition.number, records, is_reread))
        return batches

    async def _ask_ends(self, cluster: Cluster) -> None:
        """Of every partition that exists now. One broker may hear of a new partition before another."""
        known = (cluster.leaders(self._topics, node) for node in set(self._leaders.values()))
        ends, *views = await asyncio.gather(cluster.offsets(self._leaders, END), *known)
        if any(view.keys() - ends.keys() for view in views):
            raise Moved("an input topic has a new partition")
        for partition, end in ends.items():
            self._places[partition].end = max(self._places[partition].end, end)

    async def _answer(self, cluster: Cluster) -> None:
        while True:
            while not self._asked:
                self._question.clear()
                await self._question.wait()
            asked = len(self._asked)
            await self._ask_ends(cluster)
            # Twice, since Tansu gives the start of the last batch, plus one, as the end. A fetch tells the true one.
            await self._reach_ends()
            await self._reach_ends()
            for answer in self._asked[:asked]:
                if not answer.done():
                    answer.set_result(None)
            del self._asked[:asked]

    async def _reach_ends(self) -> None:
        pause = 0.001
        for place, end in [(place, place.end) for place in self._places.values()]:
            while place.offset < end:
                await asyncio.sleep(pause := min(pause * 2, 0.05))

    async def _watch(self, cluster: Cluster, receiver: Receiver) -> None:
        """Keeps the lag true while a question waits, and finds what no fetch would show."""
        for seconds in count(1):
            await asyncio.sleep(1)
            if self.lag:
                await self._ask_ends(cluster)
            if seconds % _LOG_CHECK_SECONDS == 0:  # a log may have been cut, and have grown to the same length again
                for partition in self._leaders:
                    await self._check_unchanged(cluster, partition)
            if seconds % _POLICY_CHECK_SECONDS == 0:
                await self._check_policies(receiver)

    async def _check_policies(self, receiver: Receiver) -> None:
        is_compacted = await compacted(self._options, self._topics)
        if (unknown := sorted(self._topics.keys() - is_compacted.keys())) and self._is_news("unchecked", None):
            receiver.warn("kafka_unchecked", f"Kafka does not say whether these are compacted: {', '.join(unknown)}")
        if found := [topic for topic, flag in is_compacted.items() if flag and self._is_news("policy", topic)]:
            text = "so a fact can erase another with the same key; set cleanup.policy=delete"
            receiver.incident("topic_compacted", f"Kafka compacts {', '.join(found)}, {text}")

    def _is_news(self, kind: str, subject: object) -> bool:
        is_news = (kind, subject) not in self._told
        self._told.add((kind, subject))
        return is_news
