"""The facts in force, as a process holds them: a few months in memory, and the rest in Redis.

The record of arrivals is the truth. Its keeper stores what follows from it, month by month, with a checkpoint that
says how far that reaches. So a start reads the checkpoint, the recent months and the few entries since.
"""

import asyncio
import zlib
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from math import inf
from time import monotonic
from typing import Any

import msgspec

from daemon.links import OUTAGES
from daemon.logs import error_text
from daemon.store import layout
from daemon.store.archive import PAGE, Archive, Recorded, fact_of
from daemon.store.layout import Checkpoint, Entry, Stamp
from daemon.store.ledger import Ledger, StateLost
from indexcalc.book import BY_PERIOD, Book, Period, first_day, period_name, period_of
from indexcalc.calendars import DAY
from indexcalc.messages.base import Fact

_WINDOW = 15 * DAY  # on each side of the clock
_MOST_NEEDED = 6  # months beside the window
_UNUSED_SECONDS = 5
# A checkpoint is due once so many facts have come for each month to be stored, or once the first of them is this old.
_CHECKPOINT_FACTS = 25_000
_CHECKPOINT_SECONDS = 10


class FactsUnreachable(BaseException):
    """Redis did not answer when a calculation needed an old month. The worker starts over, as after a crash.

    It is no `Exception`, so that nothing on the way takes it for the failure of one index.
    """


class FactsInForce:
    """The record up to an entry. A worker keeps it when its shards change, so a takeover reads only what is new.

    `book` always answers from all the facts: it fetches a month that it lacks, while the process waits. Call `need`
    beforehand to spare it that. The book may be replaced at any await.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._following, self._adding, self._holding = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()
        self._window: set[Period] = set()
        self._needed: dict[Period, float] = {}  # when each was last asked for, the oldest first
        self.failures = 0  # how often a month could not be fetched
        self._unreadable = 0  # a checkpoint that has been tried in vain
        self._begin(Checkpoint())

    def _begin(self, checkpoint: Checkpoint) -> None:
        self.book = Book(summary=checkpoint.summary, source=self._fetch)
        self.position, self.checksum, self._stamps = checkpoint.position, checkpoint.checksum, checkpoint.stamps
        self._stored = self.position  # Redis has the months as they were at this entry
        self._rebuilt: set[Period] = set()
        self._unsaved, self._unsaved_since = 0, inf
        self._held: set[Period] | None = None
        self._tidy_at = inf

    async def skip_ahead(self, checkpoint: int) -> bool:
        """Given the entry that the checkpoint has reached. True if the book has leapt there."""
        if checkpoint <= self.position:
            self._note_stored(checkpoint)
        elif checkpoint != self._unreadable:
            packed = await self._archive.store.do("HGET", layout.PERIODS, layout.CHECKPOINT)
            try:
                stored = msgspec.msgpack.decode(packed or b"", type=Checkpoint)
                if stored.position > self.position:
                    self._begin(stored)
                    return True
            except (ValueError, zlib.error):  # it only saves time: the record gives it again
                self._unreadable = checkpoint
        return False

    def _note_stored(self, position: int) -> None:
        self._stored = position
        if stored := {period for period in self.book.changed if self._stamps[period].entry <= position}:
            self.book.changed -= stored
            self._held = None

    async def add(self, recorded: Recorded, facts: Sequence[Fact]) -> list[Fact]:
        """The next entry. Returns those of its facts that changed the book."""
        if recorded.entry.previous != self.checksum:
            raise StateLost(f"entry {recorded.number} of the record does not follow the one before it")
        periods = set(map(period_of, {fact.date for fact in facts if fact.type in BY_PERIOD}))
        async with self._adding, self._holding:
            await self._load(self.book.missing_for(facts))
            changed = list(filter(self.book.add, facts))
            self.position, self.checksum = recorded.number, recorded.checksum
            self._stamps |= dict.fromkeys(periods, Stamp(self.position, self.checksum))
            self.book.changed |= periods
            self._unsaved, self._unsaved_since = self._unsaved + len(facts), min(self._unsaved_since, monotonic())
        return changed

    async def catch_up(self, window: bool = True) -> None:
        """Follow the record, in a process that runs no index. Without `window`, no month is read unasked."""
        async with self._following:
            try:
                clock = await self._follow()
            except StateLost:  # Redis was rolled back or emptied
                self._begin(Checkpoint())
                clock = await self._follow()
            await self.tidy(clock if window else None)

    async def _follow(self) -> float:
        head = await self._archive.record_head()
        synced = int(head["synced"])
        if synced < self.position or (synced == self.position and head["checksum"] != self.checksum):
            raise StateLost(f"the record went back from {self.position} entries to {synced}")
        await self.skip_ahead(int(head["checkpoint"]))
        async for recorded in self._archive.entries(self.position, synced):
            await self.add(recorded, recorded.facts())
            await asyncio.sleep(0)
        return head["clock"]

    @property
    def is_checkpoint_due(self) -> bool:
        is_many = self._unsaved >= _CHECKPOINT_FACTS * max(2, len(self.book.changed))
        return is_many or monotonic() >= self._unsaved_since + _CHECKPOINT_SECONDS

    async def save(self, record: Ledger) -> None:
        """Store the months that have changed, and the checkpoint, in one commit."""
        async with self._adding:
            if self._stored == self.position and not self._rebuilt:
                return
            fields: list[str | bytes] = []
            for period in sorted(self.book.changed | self._rebuilt):
                fields += period_name(period), self._stamps[period].put_on(self.book.pack(period))
                await asyncio.sleep(0)
            checkpoint = Checkpoint(self.position, self.checksum, self._stamps, self.book.summary())
            fields += layout.CHECKPOINT, msgspec.msgpack.encode(checkpoint)
            await record.commit(
                [("HSET", layout.PERIODS, *fields), ("HSET", record.keys.head, "checkpoint", self.position)]
            )
            self._unsaved, self._unsaved_since, self._rebuilt = 0, inf, set()
            self._note_stored(self.position)

    async def need(self, first: date, last: date) -> None:
        """Have these days in memory for a while, with the last facts before them."""
        for period in range(period_of(first), period_of(last) + 1):
            self._needed.pop(period, None)
            self._needed[period] = monotonic()
        for period in list(self._needed)[:-_MOST_NEEDED]:
            del self._needed[period]
        await self._hold()

    async def tidy(self, clock: float | None) -> None:
        """Keep the days around the clock, and let go of the months that nobody has asked for lately."""
        now = monotonic()
        if clock is not None:
            today = datetime.fromtimestamp(clock, UTC).date()
            self._window = set(range(period_of(today - _WINDOW), period_of(today + _WINDOW) + 1))
        self._needed = {period: asked for period, asked in self._needed.items() if now < asked + _UNUSED_SECONDS}
        if now >= self._tidy_at:
            self._held = None
        await self._hold()

    async def _hold(self) -> None:
        async with self._holding:
            wanted = {period for period in (*self._window, *self._needed) if period >= 0}
            if wanted != self._held:
                self._held, self._tidy_at = wanted, inf
                await self._load(self.book.hold(*((day, day) for day in map(first_day, wanted))))

    async def _load(self, periods: Iterable[Period]) -> None:
        book = self.book
        for period in periods:
            stored = await self._archive.store.do("HGET", layout.PERIODS, period_name(period))
            if book is not self.book:
                return
            book.load(period, self._checked(period, stored))

    def _fetch(self, period: Period) -> bytes:
        self._tidy_at = min(self._tidy_at, monotonic() + _UNUSED_SECONDS)
        return self._checked(period, self._now("HGET", layout.PERIODS, period_name(period)))

    def _checked(self, period: Period, stored: bytes | None) -> bytes:
        """Redis may hold the month as of another entry, if its keeper is ahead or it has gone back."""
        return self._stamps[period].take_off(stored) or self._rebuild(period)

    def _rebuild(self, period: Period) -> bytes:
        """From the record, which is slow."""
        book, stamp, packed = Book(), self._stamps[period], b""
        month = period_name(period).encode()
        for first in range(0, stamp.entry, PAGE):
            for packed in self._now("LRANGE", layout.ENTRIES, first, min(first + PAGE, stamp.entry) - 1):
                for arrival in Entry.unpack(packed).facts:
                    if month in bytes(arrival.fact) and period_of((fact := fact_of(arrival)).date) == period:
                        book.add(fact)
        if layout.checksum(packed) != stamp.checksum:
            raise self._failure(f"the record no longer has entry {stamp.entry} as it was")
        self._rebuilt.add(period)
        self._unsaved_since = min(self._unsaved_since, monotonic())
        return book.pack(period)

    def _now(self, *command: str | int) -> Any:
        try:
            return self._archive.store.do_blocking(*command)
        except OUTAGES as error:
            raise self._failure(error_text(error)) from None

    def _failure(self, reason: str) -> FactsUnreachable:
        self.failures += 1
        return FactsUnreachable(reason)
