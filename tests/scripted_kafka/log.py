"""One partition, after Kafka's `UnifiedLog` and `LogCleaner`. It has one replica, so all that is written is visible."""

import struct
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

_CONTROL = 0x20
ABORT, COMMIT = struct.pack(">hh", 0, 0), struct.pack(">hh", 0, 1)


class Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class Batch:
    base: int
    following: int  # the cleaner removes records, and leaves a batch's offsets as they were
    records: tuple[Record, ...]
    epoch: int
    producer: int = -1  # of a transaction
    is_control: bool = False

    @cached_property
    def encoded(self):
        builder = DefaultRecordBatchBuilder(2, 0, self.producer >= 0, self.producer, 0, 0, 1 << 30)
        for offset, timestamp, key, value in self.records:
            builder.append(offset - self.base, timestamp, key, value, [])
        data = bytearray(builder.build())
        struct.pack_into(">q", data, 0, self.base)
        struct.pack_into(">i", data, 12, self.epoch)
        data[22] |= _CONTROL * self.is_control
        struct.pack_into(">i", data, 23, self.following - self.base - 1)
        struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
        return bytes(data)


class Log:
    def __init__(self, leader):
        self.leader, self.epoch = leader, 0
        self.batches, self.start, self.end = [], 0, 0
        self._open = {}  # by producer, the first offset of its transaction
        self._aborted = []  # producer, first offset, the marker's offset

    @property
    def stable(self):
        return min(self._open.values(), default=self.end)

    def append(self, items, producer=-1, is_control=False):
        """Each item is a timestamp, a key and a value."""
        base, records = self.end, tuple(Record(self.end + n, *item) for n, item in enumerate(items))
        self.end += len(records)
        self.batches.append(Batch(base, self.end, records, self.epoch, producer, is_control))
        if producer >= 0 and not is_control:
            self._open.setdefault(producer, base)
        return base

    def end_transaction(self, producer, marker, timestamp):
        if producer in self._open:
            first, at = self._open.pop(producer), self.append([(timestamp, marker, bytes(6))], producer, True)
            if marker == ABORT:
                self._aborted.append((producer, first, at))

    def _is_aborted(self, batch):
        return any(batch.producer == producer and first <= batch.base < at for producer, first, at in self._aborted)

    def committed(self):
        stand = (each for each in self.batches if each.base < self.stable and not self._is_aborted(each))
        return [record for batch in stand if not batch.is_control for record in batch.records]

    def read(self, offset, committed_only, most_bytes):
        """Whole batches, at least one, from that which holds the offset. And the aborted transactions among them."""
        limit, data, reached = self.stable if committed_only else self.end, bytearray(), offset
        for batch in self.batches[bisect_right(self.batches, offset, key=lambda each: each.following) :]:
            if batch.base >= limit or (data and len(data) + len(batch.encoded) > most_bytes):
                break
            data += batch.encoded
            reached = batch.following
        aborted = [(producer, first) for producer, first, at in self._aborted if at >= offset and first < reached]
        return bytes(data), aborted if committed_only else None

    def compact(self):
        """Each key's last committed record stays. So does the log's last batch, and each producer's, even if empty."""
        latest = {record.key: record.offset for record in self.committed()}
        last_of = {batch.producer: batch for batch in self.batches}
        kept, has_data = [], set()
        for batch in self.batches:
            records = batch.records
            if batch.base < self.stable and batch.is_control:
                records = records if batch.producer in has_data else ()
                has_data.discard(batch.producer)
            elif batch.base < self.stable:
                records = tuple(each for each in records if latest.get(each.key) == each.offset)
                has_data |= {batch.producer} if records else set()
            if records or batch is self.batches[-1] or (batch.producer >= 0 and batch is last_of[batch.producer]):
                kept.append(replace(batch, records=records))
        self._aborted = [each for each in self._aborted if each[2] >= self.stable]
        self.batches = kept

    def expire(self, before):
        self.start = max(self.start, min(before, self.stable))
        self.batches = [batch for batch in self.batches if batch.following > self.start]

    def truncate(self, end):
        """To a batch's boundary. A transaction that loses its marker is open again."""
        gone = [batch for batch in self.batches if batch.following > end]
        self.batches = self.batches[: len(self.batches) - len(gone)]
        self.end, self.epoch = gone[0].base if gone else self.end, self.epoch + 1
        self.start = min(self.start, self.end)
        self._aborted, self._open = [each for each in self._aborted if each[2] < self.end], {}
        for batch in self.batches:
            if batch.is_control:
                self._open.pop(batch.producer, None)
            elif batch.producer >= 0:
                self._open.setdefault(batch.producer, batch.base)
