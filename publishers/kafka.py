"""Output to Kafka."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import time
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from indexcalc.errors import BadInput
from indexcalc.messages.outbound import Outbound

_TIMEOUT_SECONDS = 15
_BATCH_BYTES = 500_000


async def ensure_topics(options: Mapping[str, Any], wanted: Mapping[str, int]) -> dict[str, int]:
    """Create the missing ones of these topics with these many partitions. Returns how many each has."""
    admin = AIOKafkaAdminClient(**options)
    try:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            await admin.start()
            if missing := sorted(set(wanted) - set(await admin.list_topics())):
                await _create(admin, {topic: wanted[topic] for topic in missing})
            while True:
                counts = {each["topic"]: len(each["partitions"]) for each in await admin.describe_topics(list(wanted))}
                if all(counts.get(topic) for topic in wanted):
                    return counts
                await asyncio.sleep(0.1)
    finally:
        await admin.close()


async def _create(admin: AIOKafkaAdminClient, topics: Mapping[str, int]) -> None:
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    try:
        reply = await admin.create_topics([NewTopic(name, count, replicas) for name, count in topics.items()])
        failed = {name: for_code(code).__name__ for name, code, *_ in reply.topic_errors if code}
    except (KafkaError, NotImplementedError) as error:
        if getattr(error, "retriable", False):
            raise
        failed = dict.fromkeys(topics, type(error).__name__)
    failed = {name: why for name, why in failed.items() if why != TopicAlreadyExistsError.__name__}
    if failed:
        names = ", ".join(f"{name} ({topics[name]} partitions)" for name in failed)
        raise BadInput(f"Kafka lacks the topics {names} and would not create them: {min(failed.values())}")


class _Routes(dict[str, tuple[int, bytes | None]]):
    """One topic's partition for each key, as the Java client would choose it."""

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions

    def __missing__(self, key: str) -> tuple[int, bytes | None]:
        encoded = key.encode()
        partition = (murmur2(encoded) & 0x7FFFFFFF) % self._partitions if self._partitions > 1 else 0
        route = self[key] = partition, encoded or None
        return route


class KafkaPublisher:
    name = "kafka"

    def __init__(self, options: Mapping[str, Any], topics: Mapping[str, int], prefix: str = "") -> None:
        self._options, self._prefix = options, prefix
        self._topics = {prefix + topic: count for topic, count in topics.items()}
        self._producer: AIOKafkaProducer | None = None
        self._routes: dict[str, _Routes] = {}

    async def connect(self) -> None:
        counts = await ensure_topics(self._options, self._topics)
        self._routes = {topic.removeprefix(self._prefix): _Routes(count) for topic, count in counts.items()}
        # Not idempotent, which some brokers lack: a repeat is identical and has the same `seq`.
        self._producer = AIOKafkaProducer(**self._options, acks="all", max_batch_size=_BATCH_BYTES)
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            await self._producer.start()
            for topic in self._topics:
                await self._producer.partitions_for(topic)

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> None:
        producer, now = self._producer, int(time() * 1000)
        if producer is None:
            raise ConnectionError("not connected")
        batches: dict[tuple[str, int], list[Any]] = {}
        for topic, key, payload, _ in messages:
            partition, encoded = self._routes[topic][key]
            queue = batches.get((topic, partition)) or batches.setdefault((topic, partition), [producer.create_batch()])
            while queue[-1].append(timestamp=now, key=encoded, value=payload) is None:
                queue.append(producer.create_batch())
        deliveries: list[Any] = []
        async with asyncio.timeout(_TIMEOUT_SECONDS) as patience:
            for (topic, partition), queue in batches.items():
                for batch in queue:
                    if batch is not queue[0]:
                        await deliveries[-1]  # so that a failed batch is never overtaken
                        patience.reschedule(asyncio.get_running_loop().time() + _TIMEOUT_SECONDS)
                    deliveries.append(await producer.send_batch(batch, self._prefix + topic, partition=partition))
            for delivery in deliveries:
                await delivery

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            with suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(1):
                    await producer.stop()
            # `stop` waits for unsent batches, and if it is cut short its sender would go on retrying them.
            with suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(1):
                    if (sender := producer._sender.sender_task) is not None:
                        sender.cancel()
                    await producer.client.close()
