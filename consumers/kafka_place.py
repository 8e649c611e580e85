"""How far one partition has been read, and enough about what was read to tell when the log is no longer the same.

A power cut or an unclean election cuts a log's tail off, and new records then take the same offsets. A topic that is
deleted and created again is the same thing with nothing left.
"""

import zlib
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

_NEVER = 2**62
_timestamp = attrgetter("timestamp")


class Mark(NamedTuple):
    """A record that was taken."""

    offset: int
    fingerprint: int

    @classmethod
    def of(cls, record: Any) -> "Mark":
        return cls(record.offset, zlib.crc32(record.value or b"", record.timestamp & 0xFFFFFFFF))


class Place:
    def __init__(self, stored: Sequence[int] = (0,)) -> None:
        """`stored` is what `store` gave, or the next offset and the fingerprint of the record before it."""
        if len(stored) < 4:
            stored = [stored[0], 0, 0, 0, *([stored[0] - 1, stored[1]] if stored[1:] else [])]
        self.passed = stored[0]  # all before this offset has been seen, be it a record or a transaction's marker
        self._newest = stored[1]  # the latest timestamp of a record taken, or 0 if that is not known
        # After a cut, a record before this offset and no later than this timestamp may have been taken already.
        self._reread_end, self._reread_time = stored[2:4]
        self._marks = list(map(Mark, stored[4::2], stored[5::2]))
        self._last: Any = None
        self.offset = self.passed  # the next to be taken
        self.end = self.stable = 0  # as the broker last gave them

    @property
    def marks(self) -> list[Mark]:
        """Oldest first: the last record taken, and one for each eightfold distance behind it."""
        if self._last is not None:
            last, self._last = Mark.of(self._last), None
            spread = {(last.offset - mark.offset).bit_length() // 3: mark for mark in reversed(self._marks)}
            self._marks = [*sorted(spread.values()), last]
        return self._marks

    def store(self) -> list[int]:
        marks = (number for mark in self.marks for number in mark)
        return [self.passed, self._newest, self._reread_end, self._reread_time, *marks]

    @property
    def is_rereading(self) -> bool:
        return self.offset < self._reread_end

    def resume(self, first: int) -> None:
        """Right after the last record, because markers that followed it may have given way to new records."""
        self.offset = max(first, self.marks[-1].offset + 1 if self.marks else 0)
        self.passed = max(self.passed, first)

    def cut_back(self, standing: int, first: int, end: int) -> None:
        """Only this many marks are still in the log, and it differs from somewhere after the last of them."""
        del self.marks[standing:]
        self._reread_end, self._reread_time, self.passed = end, self._newest or _NEVER, 0
        self.resume(first)

    def advance(self, records: Sequence[Any], next_offset: int) -> int:
        """Past these records. Returns how many of them, from the first, may have been taken before."""
        doubtful = 0
        for record in records if self.is_rereading else ():
            if record.offset >= self._reread_end or record.timestamp > self._reread_time:
                self._reread_end = 0  # this one is new, and so are all that follow it
                break
            doubtful += 1
        if records:
            self._last, self._newest = records[-1], max(self._newest, *map(_timestamp, records))
        self.offset, self.passed = next_offset, max(self.passed, next_offset)
        return doubtful
