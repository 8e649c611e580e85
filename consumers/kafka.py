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
from consumers.kafka_records import uncopied

_RECORDS_PER_TURN = 2_000
_FETCH_BYTES = {"fetch_max_bytes": 16_000_000, "max_partition_fetch_bytes": 4_000_000}
_PARTITION_CHECK_EVERY = 15
# Each idle partition adds to the cost of every fetch, so the busy topic has a reader to itself.
_BUSY_TOPIC = "market.quotes"
_QUIET_WAIT_MS = 100
_Readers = Mapping[TopicPartition, AIOKafkaConsumer]
_Offsets = Mapping[TopicPartition, int]


def _fingerprint(record: ConsumerRecord) -> int:
    return zlib.crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)


def _key(partition: TopicPartition) -> str:
    return f"kafka {partition.topic} {partition.partition}"


def _fetched_ends(readers: _Readers, ends: _Offsets) -> dict[TopicPartition, int]:
    """`ends`, or those that came with the last fetch where they are later: see `exact_ends`."""
    return {each: max(end, readers[each].last_stable_offset(each) or 0) for each, end in ends.items()}


async def _behind(readers: _Readers, ends: _Offsets) -> int:
    return sum([max(0, end - await readers[each].position(each)) for each, end in ends.items()])


async def _reach(readers: _Readers, ends: _Offsets) -> None:
    pause = 0.001
    while await _behind(readers, ends):
        await asyncio.sleep(pause := min(pause * 2, 0.05))


class KafkaConsumer:
    """A position is the next offset, with a fingerprint of the record before it to tell a recreated topic."""

    name = "kafka"

    def __init__(
        self, options: Mapping[str, Any], topics: Sequence[str], positions: Positions, wait_ms: int, prefix: str
    ) -> None:
        self._options, self._wait_ms, self._prefix = options, wait_ms, prefix
        self._topics = [prefix + topic for topic in topics]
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
                readers = await self._open_readers(stack, await partitions_of(admin, self._topics))
                # A connection of its own, so that its questions do not queue behind a long poll.
                probe = await open_consumer(stack, self._options)
                await self._seek(readers, probe, receiver)
            connected()
            async with asyncio.TaskGroup() as tasks:
                for reader in set(readers.values()):
                    tasks.create_task(self._read(reader, receiver))
                tasks.create_task(self._answer(readers, probe))
                tasks.create_task(self._watch(readers, probe, admin))

    async def _open_readers(self, stack: AsyncExitStack, partitions: Sequence[TopicPartition]) -> _Readers:
        readers: dict[TopicPartition, AIOKafkaConsumer] = {}
        for is_busy, wait_ms in ((True, self._wait_ms), (False, _QUIET_WAIT_MS)):
            own = [each for each in partitions if (each.topic == self._prefix + _BUSY_TOPIC) == is_busy]
            reader = await open_consumer(
                stack, self._options, fetch_max_wait_ms=wait_ms, value_deserializer=uncopied, **_FETCH_BYTES
            )
            reader.assign(own)
            for partition in own:
                reader.seek(partition, 0)  # or it would fail for want of a position before `_seek` gives one
            reader.pause(*own)
            readers |= dict.fromkeys(own, reader)
        return readers

    async def _seek(self, readers: _Readers, probe: AIOKafkaConsumer, receiver: Receiver) -> None:
        positions, partitions = self.checkpoint()[0], list(readers)
        first, end = await probe.beginning_offsets(partitions), await probe.end_offsets(partitions)
        short = [each for each in partitions if first[each] < end[each] < positions.get(_key(each), [0])[0]]
        end |= await exact_ends(self._options, {each: end[each] for each in short})
        self._unverified.clear()
        for partition, reader in readers.items():
            offset, *fingerprint = position = positions.get(_key(partition), [first[partition]])
            name, oldest = f"{partition.topic} partition {partition.partition}", first[partition]
            if offset > end[partition]:
                receiver.incident("topic_recreated", f"{name} ends at {end[partition]}, but was read up to {offset}")
            elif offset < oldest:
                receiver.incident("offset_lost", f"offsets {offset} to {oldest - 1} of {name} expired unread")
            if not oldest <= offset <= end[partition]:
                offset, position = oldest, [oldest]
            elif fingerprint and offset > oldest:
                self._unverified.add(partition)
                offset -= 1
            self._positions[_key(partition)] = position
            reader.seek(partition, offset)
            reader.resume(partition)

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
                    topic = partition.topic.removeprefix(self._prefix)
                    batches.append(Batch(self.name, topic, payloads, partition.partition, records))
                    self._last[partition] = records[-1]
            receiver.take(batches)
            await asyncio.sleep(0)  # getmany does not yield while it has records buffered

    async def _answer(self, readers: _Readers, probe: AIOKafkaConsumer) -> None:
        while True:
            while not self._asked:
                self._question.clear()
                await self._question.wait()
            count = len(self._asked)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                ends = await probe.end_offsets(list(readers))
            await _reach(readers, ends)
            await _reach(readers, _fetched_ends(readers, ends))
            for answer in self._asked[:count]:
                if not answer.done():
                    answer.set_result(None)
            del self._asked[:count]

    async def _watch(self, readers: _Readers, probe: AIOKafkaConsumer, admin: AIOKafkaAdminClient) -> None:
        """aiokafka retries a dead broker in silence. This notices, and measures the lag."""
        while True:
            for _ in range(_PARTITION_CHECK_EVERY):
                await asyncio.sleep(1)
                read = {each: await reader.position(each) for each, reader in readers.items()}
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    ends = _fetched_ends(readers, await probe.end_offsets(list(readers)))
                if any(ends[each] < read[each] for each in readers if readers[each].highwater(each) is not None):
                    raise ConnectionError("an input topic has become shorter")
                self.lag = await _behind(readers, ends)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                if await partitions_of(admin, self._topics) != sorted(readers):
                    raise ConnectionError("the input topics' partitions have changed")
