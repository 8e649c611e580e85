"""Follows the record into the book, and has the shards act on it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import date
from time import monotonic

from daemon.closing.shard import Shard
from daemon.intake.recorder import Recorder
from daemon.store.archive import Archive, Recorded
from daemon.store.facts import FactsInForce
from daemon.store.ledger import StateLost
from daemon.store.pending import read_order
from indexcalc.book import Book
from indexcalc.changes import Changes
from indexcalc.messages.orders import Order, Rewind
from indexcalc.method import alert

_PRICES = frozenset({"settlement", "close", "last_trade", "evaluation", "fx_close", "last_fx", "rate"})
# A recorder writes lost commits again within about a second. Only after that is a shorter record final.
_REPAIR_SECONDS = 5


class RecordReader:
    """The book changes only in `follow`, so no index ever sees it change in the middle of a day."""

    def __init__(self, archive: Archive, facts: FactsInForce) -> None:
        self.archive, self.facts = archive, facts
        self.read_for([], None)
        self.clock = 0.0  # everything sent before this time is in the book
        self.rewound_to: float | None = None  # by an order that the worker's clock has yet to follow
        self._short_since: float | None = None

    def read_for(self, shards: Sequence[Shard], recorder: Recorder | None) -> None:
        """The next `follow` brings these shards level with the book."""
        self.shards, self._recorder, self.keeps_record = shards, recorder, recorder is not None
        self.closers = {index: closer for shard in shards for index, closer in shard.closers.items()}
        self._is_loaded = False

    @property
    def book(self) -> Book:
        return self.facts.book

    @property
    def position(self) -> int:
        return self.facts.position

    async def follow(self) -> None:
        """Up to the last entry at which the recorder had read its backlog."""
        head = await self.archive.record_head()
        synced = int(head["synced"])
        if synced < self.position or (synced == self.position and head["checksum"] != self.facts.checksum):
            self._short_since = self._short_since or monotonic()
            if not self._is_loaded or monotonic() - self._short_since > _REPAIR_SECONDS:
                raise StateLost(f"the record went back from {self.position} entries to {synced}")
            return
        self._short_since = None
        has_leapt = await self.facts.skip_ahead(int(head["checkpoint"]))
        await self.facts.tidy(head["clock"])
        if synced > self.position or has_leapt or not self._is_loaded:
            await self._read(max(synced, self.position))
        self.clock = head["clock"]
        if self.facts.is_checkpoint_due:
            await self.save()

    async def save(self) -> None:
        """The keeper of the record stores the facts in force, so that no start has to read these entries again."""
        if self._recorder is not None:
            await self.facts.save(self._recorder.outbox.ledger)

    async def _read(self, through: int) -> None:
        changes = {shard.position: (Changes(), Changes()) for shard in self.shards}
        orders: list[tuple[int, Order]] = []
        astray = {shard for shard in self.shards if shard.position > through}
        begun = {shard.position for shard in self.shards if any(each.has_begun for each in shard.closers.values())}
        # Shards that were just taken over may be behind the book, and their last entry has to be checked.
        is_level = self._is_loaded and min(changes) == self.position
        after = self.position if is_level else max(0, min(self.position, min(changes) - 1))
        async for recorded in self._entries(after, through):
            await self._add(recorded, [changes[position] for position in begun if position < recorded.number])
            orders += [(recorded.number, read_order(each.fact)) for each in recorded.entry.orders]
            astray |= {s for s in self.shards if s.position == recorded.number and s.checksum != recorded.checksum}
            if self.facts.is_checkpoint_due:
                await self.save()
            await self.facts.tidy(None)
            await asyncio.sleep(0)
        for shard in self.shards:
            if shard in astray:
                shard.rewind_all("a record that Redis rolled back")
            elif changes[shard.position][0].count:
                await shard.apply(self.book, *changes[shard.position])
            for order in (order for number, order in orders if number > shard.position):
                await shard.obey(order, self.book)
                if isinstance(order, Rewind):
                    self.rewound_to = order.time.timestamp()
            shard.position, shard.checksum = self.position, self.facts.checksum
        self._is_loaded = True

    async def _entries(self, after: int, through: int) -> AsyncIterator[Recorded]:
        """Redis may fail over between the record's head and its entries. Then the recorder writes them again."""
        for _ in range(10 * _REPAIR_SECONDS if self._is_loaded else 1):
            async for recorded in self.archive.entries(after, through):
                after = recorded.number
                yield recorded
            if self.position >= through:
                return
            await asyncio.sleep(0.1)
        raise StateLost(f"the record has {self.position} of its {through} entries")

    async def _add(self, recorded: Recorded, interested: Sequence[tuple[Changes, Changes]]) -> None:
        is_new = recorded.number > self.position
        facts = recorded.facts() if is_new or interested else []
        changed = await self.facts.add(recorded, facts) if is_new else facts
        for changes, structural in interested:
            for fact in changed:
                changes.add(fact)
                if fact.type not in _PRICES:
                    structural.add(fact)
        if self._recorder is not None:
            for fact in facts:
                self._recorder.in_book(fact, recorded.number)
        for code, text in recorded.entry.incidents:
            for shard in self.shards:
                if shard.position < recorded.number:
                    shard.announce_all(date.fromisoformat(recorded.entry.received[:10]), alert(code, text))

    async def advance(self, clock: float) -> bool:
        """A slice for each shard. True if there may be more to do at once."""
        places = sorted((place for shard in self.shards for place in shard.places(clock)), reverse=True)
        earliest = {method: month for month, method in places}
        is_busy = any([await shard.advance(self.facts, clock, earliest) for shard in self.shards])
        for shard in self.shards:
            await shard.pack(not is_busy)
        return is_busy

    @property
    def rerun_delay(self) -> float:
        """Seconds until the last rerun that is waiting for a burst to end may begin."""
        return max((shard.delayed_until for shard in self.shards), default=0.0) - monotonic()
