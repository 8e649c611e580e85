"""Output to Kafka."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from math import inf
from time import monotonic, time
from typing import Any

from aiokafka.partitioner import murmur2
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from brokers.cluster import NOT_LEADER, UNKNOWN_TOPIC, Cluster, Partition, by_leader, by_topic, check, error_name
from brokers.layout import Layout
from brokers.topics import ensure_topics
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import Outbound
from publishers.base import Refused, lane

_TIMEOUT_MS = 15_000
_BATCH_BYTES = 500_000
_ALL_REPLICAS = -1
# Corrupt, too large (a message, a batch), invalid. Kafka refuses a whole batch for one such message.
_ABOUT_A_MESSAGE = (2, 10, 18, 87)
# An invalid name, too few replicas in sync, no right, a bad timestamp, an old format, a policy.
_ABOUT_A_TOPIC = (17, 19, 29, 32, 43, 44)
_MOST_MOVES = 3


class _Routes(dict[str, tuple[Partition, bytes | None]]):
    """One topic's partition for each key, as the Java client would choose it."""

    def __init__(self, partitions: Sequence[Partition]) -> None:
        self._partitions = sorted(partitions)

    def __missing__(self, key: str) -> tuple[Partition, bytes | None]:
        encoded, count = key.encode(), len(self._partitions)
        route = self[key] = (
            self._partitions[(murmur2(encoded) & 0x7FFFFFFF) % count if count > 1 else 0],
            encoded or None,
        )
        return route


class _Queue:
    """What is left to send to one partition. A batch is sent only once the one before it has been answered."""

    def __init__(self, routes: _Routes) -> None:
        self.messages: list[Outbound] = []
        self._routes, self._most, self._count = routes, 1 << 20, 0

    def next_batch(self) -> bytes:
        """Not idempotent, which some brokers lack: a repeat is identical and has the same `seq`."""
        builder, now = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, _BATCH_BYTES), int(time() * 1000)
        count, routes = 0, self._routes
        for _, key, payload, _ in self.messages[: self._most]:
            if builder.append(count, now, routes[key][1], payload, []) is None:
                break
            count += 1
        self._count = count
        return bytes(builder.build())

    def answered(self, code: int) -> list[Refused]:
        """A batch that is refused for one of its messages is halved until that message is alone."""
        if not code:
            del self.messages[: self._count]
            self._most = min(2 * self._most, 1 << 20)
            return []
        if code in _ABOUT_A_MESSAGE and self._count > 1:
            self._most = self._count // 2
            return []
        stuck, waiting, self.messages, refused = lane(self.messages[0]), self.messages, [], []
        for message in waiting:
            if code in _ABOUT_A_TOPIC or lane(message) == stuck:
                refused.append(Refused(message, error_name(code)))
            else:
                self.messages.append(message)
        return refused


class KafkaPublisher:
    """Creates whichever of the `topics` are missing."""

    name = "kafka"
    caveat: str | None = None

    def __init__(self, options: Mapping[str, Any], topics: Collection[str], layout: Layout) -> None:
        self._options, self._layout = options, layout
        self._topics = {layout.prefix + topic: topic for topic in topics}
        self._cluster: Cluster | None = None
        self._has_started = False
        self._routes: dict[str, _Routes] = {}
        self._leaders: dict[Partition, int] = {}
        self._unusable: dict[str, str] = {}
        self._described = -inf

    async def connect(self) -> None:
        self._cluster, self._routes = Cluster(self._options, _TIMEOUT_MS), {}
        try:
            await ensure_topics(self._cluster, self._layout, dict.fromkeys(self._topics, self._layout.partitions))
        except BadInput:
            if not self._has_started:  # later on, a topic that is gone must not stop the others
                raise
        await self._describe(self._cluster)
        self._has_started = True

    async def _describe(self, cluster: Cluster) -> None:
        """A key keeps its partition for as long as the connection lasts."""
        leaders, errors, _ = await cluster.describe(self._topics)
        self._leaders, self._described = self._leaders | leaders, monotonic()
        self._unusable = {self._topics[name]: error_name(code) for name, code in errors.items()}
        for name, topic in self._topics.items():
            if name not in errors and topic not in self._routes:
                self._routes[topic] = _Routes([partition for partition in leaders if partition.topic == name])

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> list[Refused]:
        cluster = self._cluster
        if cluster is None:
            raise ConnectionError("not connected")
        cluster.forget_closed()
        if self._unusable and monotonic() - self._described > 1:
            await self._describe(cluster)
        queues: dict[Partition, _Queue] = {}
        refused, moves = [], 0
        for message in messages:
            if (routes := self._routes.get(message.topic)) is None:
                refused.append(Refused(message, self._unusable.get(message.topic, error_name(UNKNOWN_TOPIC))))
            else:
                partition = routes[message.key][0]
                (queues.get(partition) or queues.setdefault(partition, _Queue(routes))).messages.append(message)
        while queues := {partition: queue for partition, queue in queues.items() if queue.messages}:
            codes = await self._produce(cluster, queues)
            for partition, code in codes.items():
                if code in (0, *_ABOUT_A_MESSAGE, *_ABOUT_A_TOPIC):
                    refused += queues[partition].answered(code)
                elif code != NOT_LEADER or moves == _MOST_MOVES:
                    check(partition, code)
            if NOT_LEADER in codes.values():
                await asyncio.sleep(0.05 * moves)
                await self._describe(cluster)
                moves += 1
        return refused

    async def _produce(self, cluster: Cluster, queues: Mapping[Partition, _Queue]) -> dict[Partition, int]:
        """One batch to each partition. Returns Kafka's error code for each."""
        asks = []
        for node, partitions in by_leader({partition: self._leaders[partition] for partition in queues}).items():
            batches = by_topic((partition, queues[partition].next_batch()) for partition in partitions)
            asks.append(cluster.ask(node, ProduceRequest(None, _ALL_REPLICAS, _TIMEOUT_MS, batches)))
        replies = await asyncio.gather(*asks) if len(asks) > 1 else [await asks[0]]
        return {
            Partition(topic, number): code
            for reply in replies
            for topic, partitions in reply.topics
            for number, code, *_ in partitions
        }

    async def close(self) -> None:
        cluster, self._cluster = self._cluster, None
        if cluster is not None:
            cluster.close()
