"""The facts, for a process that runs no index and so has no book of its own."""

import asyncio

import msgspec

from daemon.store.archive import Archive
from indexcalc.book import Book
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import parse


class FactCache:
    """Reads the record when asked, from where it left off. With `only`, just the facts that hold that text."""

    def __init__(self, archive: Archive, only: bytes = b"") -> None:
        self._archive, self._only, self._lock = archive, only, asyncio.Lock()
        self.forget()

    def forget(self) -> None:
        self.book, self.position, self._checksum = Book(), 0, 0

    async def follow(self) -> None:
        async with self._lock:
            head = await self._archive.record_head()
            await self._read(int(head["synced"]))
            if self._checksum != head["checksum"]:  # Redis was rolled back or emptied
                self.forget()
                await self._read(int(head["synced"]))

    async def _read(self, through: int) -> None:
        async for recorded in self._archive.entries(self.position, through):
            if recorded.entry.previous != self._checksum:
                return
            for arrival in recorded.entry.facts:
                if self._only in bytes(arrival.fact) and isinstance(
                    fact := parse(msgspec.json.decode(arrival.fact)), Fact
                ):
                    self.book.add(fact)
            self.position, self._checksum = recorded.number, recorded.checksum
            await asyncio.sleep(0)
