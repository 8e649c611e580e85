"""Fetching from Kafka, and picking the committed records out of the batches that come."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from brokers.cluster import Partition, by_topic, check

_OUT_OF_RANGE = 1
_MOST_BYTES, _PARTITION_BYTES = 16_000_000, 4_000_000
_RECORDS_PER_TURN = 2_000


class Fetched(NamedTuple):
    """What a broker sent of one partition. `end` is the high watermark, or -1 if the offset was out of range."""

    partition: Partition
    end: int
    stable: int  # the first offset of the oldest open transaction, or else `end`
    batches: list[Any]
    aborted: list[tuple[int, int]]  # each aborted transaction's producer and first offset
    epoch: bytes  # of the leader that wrote the first batch


class Run(NamedTuple):
    """Committed records, in order, as aiokafka's C parser made them."""

    records: list[Any]
    next_offset: int
    gap: int  # the last offset among these that the log cleaner has removed, or -1


def fetch_request(
    offsets: Mapping[Partition, int], wait_ms: int, partition_bytes: int = _PARTITION_BYTES
) -> FetchRequest:
    wanted = by_topic((partition, offset, partition_bytes) for partition, offset in offsets.items())
    return FetchRequest(wait_ms, 1, _MOST_BYTES, 1, wanted)


def peek_request(partition: Partition, offset: int) -> FetchRequest:
    """For the batch that holds this offset, committed or not. Tansu sends nothing unless it may wait."""
    return FetchRequest(100, 1, 1024, 0, by_topic([(partition, offset, 1024)]))


def unpack(reply: Any) -> Iterator[Fetched]:
    for topic, partitions in reply.topics:
        for number, code, end, stable, *rest, data in partitions:
            partition, batches = Partition(topic, number), []
            if code == _OUT_OF_RANGE:
                yield Fetched(partition, -1, -1, [], [], b"")
                continue
            check(partition, code)
            records = MemoryRecords(data or b"")
            while records.has_next():
                batches.append(batch := records.next_batch())
                if not batch.validate_crc():
                    raise ConnectionError(f"{partition} has a corrupt batch")
            aborted = rest[-2 if reply.API_VERSION >= 11 else -1] or []
            yield Fetched(partition, end, stable, batches, aborted, data[12:16] if batches else b"")


def committed(fetched: Fetched, offset: int) -> Iterator[Run]:
    """From that offset, by the rules of the Java client's `CompletedFetch`."""
    to_come, aborting = sorted(fetched.aborted, key=lambda each: -each[1]), set()
    records: list[Any] = []
    gap = -1
    for batch in fetched.batches:
        if batch.producer_id is None:  # the format from before Kafka 0.11
            raise ConnectionError(f"{fetched.partition} has messages in a format older than version 2")
        base, following = batch.base_offset, batch.next_offset
        while to_come and to_come[-1][1] < following:
            aborting.add(to_come.pop()[0])
        if base > offset:
            gap = base - 1
        if batch.is_control_batch:  # the log cleaner may have left it empty
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
        elif following > offset and not (batch.is_transactional and batch.producer_id in aborting):
            new = list(batch) if base >= offset else [record for record in batch if record.offset >= offset]
            if len(new) < following - max(base, offset):
                gap = following - 1
            records += new
        offset = max(offset, following)
        if len(records) >= _RECORDS_PER_TURN or batch is fetched.batches[-1]:
            yield Run(records, offset, gap)
            records, gap = [], -1
