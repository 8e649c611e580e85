"""Input from Kafka. Positions are kept with the state in Redis, so no offset is committed to Kafka."""

import asyncio
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from consumers.base import Batch, Positions, Receiver

_RECORDS_PER_TURN = 2_000
_TIMEOUT_SECONDS = 8
_PARTITION_CHECK_EVERY = 15


def _fingerprint(record: ConsumerRecord) -> int:
    return zlib.crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)


def _key(partition: TopicPartition) -> str:
    return f"kafka {partition.topic} {partition.partition}"


async def _partitions(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> list[TopicPartition]:
    described = await admin.describe_topics(list(topics))
    found = sorted(
        TopicPartition(topic["topic"], each["partition"]) for topic in described for each in topic["partitions"]
    )
    if missing := set(topics) - {partition.topic for partition in found}:
        raise ConnectionError(f"Kafka has no topic {', '.join(sorted(missing))}")
    return found


async def _open(stack: AsyncExitStack, options: Mapping[str, Any], **more: Any) -> AIOKafkaConsumer:
    consumer = AIOKafkaConsumer(
        **options, **more, enable_auto_commit=False, auto_offset_reset="none", isolation_level="read_committed"
    )
    stack.push_async_callback(consumer.stop)
    await consumer.start()
    return consumer


async def _open_admin(stack: AsyncExitStack, options: Mapping[str, Any]) -> AIOKafkaAdminClient:
    admin = AIOKafkaAdminClient(**options)
    stack.push_async_callback(admin.close)
    await admin.start()
    return admin


async def extent(options: Mapping[str, Any], topics: Sequence[str]) -> list[tuple[int, int]]:
    """The first and the end offset of each partition of these topics."""
    async with asyncio.timeout(_TIMEOUT_SECONDS), AsyncExitStack() as stack:
        partitions = await _partitions(await _open_admin(stack, options), topics)
        consumer = await _open(stack, options)
        first, end = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
    return [(first[partition], end[partition]) for partition in partitions]


class KafkaConsumer:
    """A position is the next offset, with a fingerprint of the record before it to tell a recreated topic."""

    name = "kafka"

    def __init__(self, options: Mapping[str, Any], topics: Sequence[str], positions: Positions) -> None:
        self._options, self._topics = options, topics
        self._positions = {key: value for key, value in positions.items() if key.startswith("kafka ")}
        self._last: dict[TopicPartition, ConsumerRecord] = {}
        self._unverified: set[TopicPartition] = set()
        self._asked: list[asyncio.Future[None]] = []
        self._question = asyncio.Event()
        self.lag = 0

    def checkpoint(self) -> tuple[Positions, Callable[[], None]]:
        for partition, record in self._last.items():
            self._positions[_key(partition)] = [record.offset + 1, _fingerprint(record)]
        self._last.clear()
        return dict(self._positions), lambda: None

    async def caught_up(self) -> None:
        answer = asyncio.get_running_loop().create_future()
        self._asked.append(answer)
        self._question.set()
        await answer

    async def run(self, receiver: Receiver, connected: Callable[[], None]) -> None:
        async with AsyncExitStack() as stack:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                admin = await _open_admin(stack, self._options)
                partitions = await _partitions(admin, self._topics)
                reader = await _open(stack, self._options, fetch_max_wait_ms=250, fetch_max_bytes=8_000_000)
                # A connection of its own, so that its questions do not queue behind a long poll.
                probe = await _open(stack, self._options)
                reader.assign(partitions)
                await self._seek(reader, probe, partitions, receiver)
            connected()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._read(reader, receiver))
                tasks.create_task(self._answer(reader, probe, partitions))
                tasks.create_task(self._watch(reader, probe, admin, partitions))

    async def _seek(
        self, reader: AIOKafkaConsumer, probe: AIOKafkaConsumer, partitions: list[TopicPartition], receiver: Receiver
    ) -> None:
        positions, _ = self.checkpoint()
        first, end = await probe.beginning_offsets(partitions), await probe.end_offsets(partitions)
        self._unverified.clear()
        for partition in partitions:
            offset, *fingerprint = positions.get(_key(partition), [first[partition]])
            name = f"{partition.topic} partition {partition.partition}"
            if offset > end[partition]:
                receiver.incident("topic_recreated", f"{name} ends at {end[partition]}, but was read up to {offset}")
            elif offset < first[partition]:
                receiver.incident("offset_lost", f"offsets {offset} to {first[partition] - 1} of {name} expired unread")
            elif fingerprint and offset > first[partition]:
                self._unverified.add(partition)
                reader.seek(partition, offset - 1)
                continue
            else:
                self._positions.setdefault(_key(partition), [offset])
                reader.seek(partition, offset)
                continue
            self._positions[_key(partition)] = [first[partition]]
            reader.seek(partition, first[partition])

    def _verify(self, partition: TopicPartition, records: list[ConsumerRecord], receiver: Receiver) -> None:
        """The last record taken is read again. If it is another one now, so is the topic."""
        self._unverified.discard(partition)
        offset, fingerprint = self._positions[_key(partition)]
        if records[0].offset == offset - 1 and _fingerprint(records.pop(0)) != fingerprint:
            del self._positions[_key(partition)]
            text = f"{partition.topic} partition {partition.partition} has another record at offset {offset - 1}"
            receiver.incident("topic_recreated", text)
            raise ConnectionError(text)

    async def _read(self, reader: AIOKafkaConsumer, receiver: Receiver) -> None:
        while True:
            await receiver.room()
            fetched = await reader.getmany(timeout_ms=1000, max_records=_RECORDS_PER_TURN)
            for partition in self._unverified.intersection(fetched):
                self._verify(partition, fetched[partition], receiver)
            batches = []
            for partition, records in fetched.items():
                if records:
                    payloads = [record.value or b"" for record in records]
                    batches.append(Batch(self.name, partition.topic, payloads, partition.partition, records))
                    self._last[partition] = records[-1]
            receiver.take(batches)
            await asyncio.sleep(0)  # getmany does not yield while it has records buffered

    async def _behind(self, reader: AIOKafkaConsumer, ends: Mapping[TopicPartition, int]) -> int:
        return sum([max(0, end - await reader.position(partition)) for partition, end in ends.items()])

    async def _answer(
        self, reader: AIOKafkaConsumer, probe: AIOKafkaConsumer, partitions: list[TopicPartition]
    ) -> None:
        while True:
            while not self._asked:
                self._question.clear()
                await self._question.wait()
            count = len(self._asked)
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                ends = await probe.end_offsets(partitions)
            pause = 0.002
            while await self._behind(reader, ends):
                await asyncio.sleep(pause := min(pause * 2, 0.05))
            for answer in self._asked[:count]:
                if not answer.done():
                    answer.set_result(None)
            del self._asked[:count]

    async def _watch(
        self,
        reader: AIOKafkaConsumer,
        probe: AIOKafkaConsumer,
        admin: AIOKafkaAdminClient,
        partitions: list[TopicPartition],
    ) -> None:
        """aiokafka retries a dead broker in silence. This notices, and measures the lag."""
        while True:
            for _ in range(_PARTITION_CHECK_EVERY):
                await asyncio.sleep(1)
                read = {partition: await reader.position(partition) for partition in partitions}
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    ends = await probe.end_offsets(partitions)
                if any(ends[partition] < read[partition] for partition in partitions):
                    raise ConnectionError("an input topic has become shorter")
                self.lag = await self._behind(reader, ends)
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                if await _partitions(admin, self._topics) != partitions:
                    raise ConnectionError("the input topics' partitions have changed")
