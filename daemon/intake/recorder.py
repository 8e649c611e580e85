"""Writes the record: every version of every fact, and every rejection, with the input positions.

One worker does this for all. The others follow the record, so all see the same facts in the same order.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from time import time

import msgspec

from consumers.base import Consumer, Positions
from daemon.logs import Log
from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.layout import Arrival, Entry
from daemon.store.ledger import Write
from daemon.store.outbox import Outbox
from indexcalc import limits
from indexcalc.book import Book
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import MODELS, encode
from indexcalc.messages.outbound import REJECTED, Outbound, Rejected, timestamp

_ENTRY_FACTS = 5_000
_FULL = 20_000


class Recorder:
    def __init__(self, outbox: Outbox, head: Mapping[str, bytes], book: Book, seq_floor: int, log: Log) -> None:
        self.outbox, self._book, self._log = outbox, book, log
        self.positions = msgspec.json.decode(head.get("positions", b"{}"), type=Positions)
        self._length, self._checksum = int(head.get("length", 0)), int(head.get("checksum", 0))
        self._seq = max(seq_floor, int(head.get("rejected_seq", 0)))
        self._facts: list[Arrival] = []
        self._incidents: list[tuple[str, str]] = []
        self._rejections: list[Rejected] = []
        # The last version taken of each fact that has not reached the book yet, and the entry that holds it.
        self._ahead: dict[tuple[object, ...], tuple[Fact, int]] = {}
        self._subjects: set[object] = set()
        self._lock = asyncio.Lock()

    async def resume(self, archive: Archive, in_book: int) -> None:
        """Once the book is loaded, up to that entry."""
        async for recorded in archive.entries(in_book, self._length):
            self._ahead |= {fact.identity: (fact, recorded.number) for fact in recorded.facts()}
        self._subjects = {_counted(subject) for kind in MODELS for subject in self._book.all_series(kind)}

    @property
    def is_busy(self) -> bool:
        return bool(self._facts or self._rejections or self._incidents) or self._lock.locked()

    @property
    def is_full(self) -> bool:
        return len(self._facts) + len(self._rejections) >= _FULL or self.outbox.is_full

    def held(self, fact: Fact) -> Fact | None:
        ahead = self._ahead.get(fact.identity)
        return ahead[0] if ahead else self._book.version(fact)

    def add(self, fact: Fact, source: str) -> str | None:
        """A repeat changes nothing, and is not stored again. Returns the reason if the fact is refused."""
        subject = _counted(fact.subject)
        if subject not in self._subjects:
            if len(self._subjects) >= limits.INSTRUMENTS:
                return f"{fact.label}: the limit of {limits.INSTRUMENTS} instruments is reached"
            self._subjects.add(subject)
        if self.held(fact) != fact:
            self._ahead[fact.identity] = fact, self._length + 1 + len(self._facts) // _ENTRY_FACTS
            self._facts.append(Arrival(source, msgspec.Raw(encode(fact))))
        return None

    def in_book(self, fact: Fact, entry: int) -> None:
        if self._ahead and (ahead := self._ahead.get(fact.identity)) and ahead[1] <= entry:
            del self._ahead[fact.identity]

    def reject(
        self, source: str, topic: str, partition: int | None, offset: int | None, text: str, reason: str
    ) -> None:
        self._seq += 1
        position = f"{partition}:{offset}" if offset is not None else source
        self._rejections.append(
            Rejected(
                type="rejected",
                seq=self._seq,
                source=source,
                topic=topic,
                partition=partition,
                offset=offset,
                position=position,
                received=timestamp(time()),
                input=text,
                reason=reason,
            )
        )

    def incident(self, code: str, text: str) -> None:
        self._incidents.append((code, text))

    async def commit(
        self, consumers: Sequence[Consumer], live: Callable[[], Mapping[str, bytes]], clock: float | None = None
    ) -> None:
        """Commit all that has been taken, then acknowledge it. A `clock` says that the backlog up to it is read."""
        async with self._lock:
            # No await between here and the commit: positions, facts and prices are of one instant.
            checkpoints = [consumer.checkpoint() for consumer in consumers]
            for positions, _ in checkpoints:
                self.positions |= positions
            entries = self._entries()
            rejections, self._rejections = self._rejections, []
            head = {
                **live(),
                "positions": msgspec.json.encode(self.positions),
                "length": self._length,
                "checksum": self._checksum,
                "rejected_seq": self._seq,
            }
            if clock is not None:
                head |= {"synced": self._length, "synced_checksum": self._checksum, "clock": repr(clock)}
            payloads = [msgspec.json.encode(rejection) for rejection in rejections]
            writes: list[Write] = [
                ("HSET", self.outbox.ledger.keys.head, *(part for pair in head.items() for part in pair)),
                ("RPUSH", layout.ENTRIES, *entries),
                ("RPUSH", layout.REJECTIONS, *payloads),
            ]
            await self.outbox.commit(writes, [Outbound(REJECTED, "", payload) for payload in payloads])
            for _, acknowledge in checkpoints:
                acknowledge()
        for each in rejections:
            self._log.warning("rejected", topic=each["topic"], position=each["position"], reason=each["reason"])

    def _entries(self) -> list[bytes]:
        packed: list[bytes] = []
        while self._facts or self._incidents:
            packed.append(Entry(timestamp(time()), self._checksum, self._facts[:_ENTRY_FACTS], self._incidents).pack())
            self._facts, self._incidents = self._facts[_ENTRY_FACTS:], []
            self._length, self._checksum = self._length + 1, layout.checksum(packed[-1])
        return packed


def _counted(subject: str | tuple[str, str]) -> str:
    return subject if isinstance(subject, str) else subject[0]
