"""Follows the record into the book, and has the shards act on it."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import date
from time import monotonic

from daemon.closing.shard import Shard
from daemon.store.archive import Archive, Recorded
from daemon.store.ledger import StateLost
from indexcalc.book import Book
from indexcalc.changes import Changes
from indexcalc.messages.base import Fact
from indexcalc.method import alert

_PRICES = frozenset({"settlement", "close", "last_trade", "evaluation", "fx_close", "last_fx", "rate"})
# A recorder writes lost commits again within about a second. Only after that is a shorter record final.
_REPAIR_SECONDS = 5


class Closer:
    """The book changes only in `follow`, so no index ever sees it change in the middle of a day."""

    def __init__(self, archive: Archive, book: Book, shards: Sequence[Shard], in_book: Callable[[Fact], None]) -> None:
        self._archive, self.book, self.shards, self._in_book = archive, book, shards, in_book
        self.position = self._checksum = 0
        self.clock = 0.0  # everything sent before this time is in the book
        self._short_since: float | None = None
        self._is_loaded = False

    async def follow(self) -> None:
        """Up to the last entry at which the recorder had read its backlog."""
        head = await self._archive.record_head()
        synced = int(head["synced"])
        if synced < self.position or (synced == self.position and head["checksum"] != self._checksum):
            self._short_since = self._short_since or monotonic()
            if monotonic() - self._short_since > _REPAIR_SECONDS:
                raise StateLost(f"the record went back from {self.position} entries to {synced}")
            return
        self._short_since = None
        if synced > self.position or not self._is_loaded:
            await self._read(synced)
        self.clock = head["clock"]

    async def _read(self, through: int) -> None:
        changes = {shard.position: (Changes(), Changes()) for shard in self.shards}
        astray = {shard for shard in self.shards if shard.position > through}
        async for recorded in self._archive.entries(self.position, through):
            if recorded.entry.previous != self._checksum:
                raise StateLost(f"entry {recorded.number} of the record does not follow the one before it")
            self._add(recorded, [pair for position, pair in changes.items() if position < recorded.number])
            astray |= {s for s in self.shards if s.position == recorded.number and s.checksum != recorded.checksum}
            await asyncio.sleep(0)
        if self.position < through:
            raise StateLost(f"the record has {self.position} of its {through} entries")
        for shard in self.shards:
            if shard in astray:
                shard.rewind_all("a record that Redis rolled back")
            elif changes[shard.position][0].count:
                await shard.apply(self.book, *changes[shard.position])
            shard.position, shard.checksum = self.position, self._checksum
        self._is_loaded = True

    def _add(self, recorded: Recorded, interested: Sequence[tuple[Changes, Changes]]) -> None:
        for fact in recorded.facts():
            if self.book.add(fact):
                for changes, structural in interested:
                    changes.add(fact)
                    if fact.type not in _PRICES:
                        structural.add(fact)
            self._in_book(fact)
        for code, text in recorded.entry.incidents:
            for shard in self.shards:
                if shard.position < recorded.number:
                    shard.announce_all(date.fromisoformat(recorded.entry.received[:10]), alert(code, text))
        self.position, self._checksum = recorded.number, recorded.checksum

    async def advance(self, clock: float) -> bool:
        """A slice for each shard. True if there may be more to do at once."""
        return any([await shard.advance(self.book, clock) for shard in self.shards])

    @property
    def held_for(self) -> float:
        """Seconds until the last rerun that is waiting for a burst to end may begin."""
        return max((shard.held_until for shard in self.shards), default=0.0) - monotonic()
