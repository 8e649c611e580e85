"""The facts in force at one entry of the record, for work that must not see them change: an audit, or an upgrade."""

import asyncio
import zlib
from collections.abc import Callable
from tempfile import SpooledTemporaryFile
from weakref import finalize

import msgspec

from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.layout import Checkpoint
from indexcalc.book import Book, Period, period_name
from indexcalc.errors import BadInput

_BYTES_IN_MEMORY = 16_000_000
_FACTS_IN_MEMORY = 100_000


class FactsCopy:
    """The months lie in a temporary file, so the book can be read with no connection and in little memory."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        finalize(self, self._file.close)
        self._places: dict[Period, tuple[int, int]] = {}
        self.book, self.position, self._checksum = Book(source=self._read), 0, 0

    @classmethod
    async def latest(cls, archive: Archive) -> "FactsCopy":
        """From the stored months if they are all there, and else from the first entry."""
        stored, tried = await archive.store.do("HGET", layout.PERIODS, layout.CHECKPOINT), None
        copy = cls()
        while stored != tried and not await copy._take_stored(archive, stored):
            # The keeper may have stored a month anew meanwhile, and the checkpoint with it.
            stored, tried, copy = await archive.store.do("HGET", layout.PERIODS, layout.CHECKPOINT), stored, cls()
        await copy.follow(archive)
        return copy

    async def _take_stored(self, archive: Archive, stored: bytes | None) -> bool:
        try:
            checkpoint = msgspec.msgpack.decode(stored or b"", type=Checkpoint)
            self.book = Book(summary=checkpoint.summary, source=self._read)
        except (ValueError, zlib.error):
            return False
        for period, stamp in checkpoint.stamps.items():
            month = stamp.take_off(await archive.store.do("HGET", layout.PERIODS, period_name(period)))
            if month is None:
                return False
            self._write(period, month)
        self.position, self._checksum = checkpoint.position, checkpoint.checksum
        return True

    async def follow(
        self, archive: Archive, through: int | None = None, advance: Callable[[int], None] = lambda entries: None
    ) -> None:
        """Take in the record up to an entry, or else to its end."""
        count = 0
        async for recorded in archive.entries(self.position, through):
            if recorded.entry.previous != self._checksum:
                raise BadInput(f"the record is damaged: entry {recorded.number} does not follow the one before it")
            self.position, self._checksum = recorded.number, recorded.checksum
            for fact in recorded.facts():
                self.book.add(fact)
            if (count := count + len(recorded.entry.facts)) >= _FACTS_IN_MEMORY:
                count = 0
                self._put_away()
            advance(1)
            await asyncio.sleep(0)
        self._put_away()

    def _put_away(self) -> None:
        while self.book.changed:
            period = self.book.changed.pop()
            self._write(period, self.book.pack(period))
        self.book.hold()

    def _write(self, period: Period, packed: bytes) -> None:
        self._places[period] = self._file.seek(0, 2), self._file.write(packed)

    def _read(self, period: Period) -> bytes:
        offset, size = self._places[period]
        self._file.seek(offset)
        return self._file.read(size)
