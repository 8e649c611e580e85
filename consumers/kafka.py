"""Input from Kafka. Positions are kept with the state in Redis, so no offset is committed to Kafka."""

import asyncio
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from consumers.base import Batch, Positions, Receiver
from consumers.kafka_clients import TIMEOUT_SECONDS, exact_ends, open_admin, open_consumer, partitions_of

_RECORDS_PER_TURN = 2_000
_PARTITION_CHECK_EVERY = 15


def _fingerprint(record: ConsumerRecord) -> int:
    return zlib.crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)


def _key(partition: TopicPartition) -> str:
    return f"kafka {partition.topic} {partition.partition}"


def _fetched_ends(reader: AIOKafkaConsumer, ends: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
    """`ends`, or those that came with the last fetch where they are later: see `exact_ends`."""
    return {partition: max(end, reader.last_stable_offset(partition) or 0) for partition, end in ends.items()}


class KafkaConsumer:
    """A position is the next offset, with a fingerprint of the record before it to tell a recreated topic."""

    name = "kafka"

    def __init__(self, options: Mapping[str, Any], topics: Sequence[str], positions: Positions, wait_ms: int) -> None:
        self._options, self._topics, self._wait_ms = options, topics, wait_ms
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
            async with asyncio.timeout(TIMEOUT_SECONDS):
                admin = await open_admin(stack, self._options)
                partitions = await partitions_of(admin, self._topics)
                reader = await open_consumer(
                    stack, self._options, fetch_max_wait_ms=self._wait_ms, fetch_max_bytes=8_000_000
                )
                # A connection of its own, so that its questions do not queue behind a long poll.
                probe = await open_consumer(stack, self._options)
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
        short = [each for each in partitions if end[each] < positions.get(_key(each), [0])[0]]
        end |= await exact_ends(self._options, {each: end[each] for each in short if end[each] > first[each]})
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

    async def _reach(self, reader: AIOKafkaConsumer, ends: Mapping[TopicPartition, int]) -> None:
        pause = 0.001
        while await self._behind(reader, ends):
            await asyncio.sleep(pause := min(pause * 2, 0.05))

    async def _answer(
        self, reader: AIOKafkaConsumer, probe: AIOKafkaConsumer, partitions: list[TopicPartition]
    ) -> None:
        while True:
            while not self._asked:
                self._question.clear()
                await self._question.wait()
            count = len(self._asked)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                ends = await probe.end_offsets(partitions)
            await self._reach(reader, ends)
            await self._reach(reader, _fetched_ends(reader, ends))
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
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    ends = _fetched_ends(reader, await probe.end_offsets(partitions))
                if any(ends[each] < read[each] for each in partitions if reader.highwater(each) is not None):
                    raise ConnectionError("an input topic has become shorter")
                self.lag = await self._behind(reader, ends)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                if await partitions_of(admin, self._topics) != partitions:
                    raise ConnectionError("the input topics' partitions have changed")
