"""Writes the record: every version of every fact, and every rejection, with the input positions.

One worker does this for all. The others follow the record, so all see the same facts in the same order.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from math import inf
from time import time

import msgspec

from consumers.base import Consumer, Positions
from daemon.intake.approvals import Approvals, Taken
from daemon.logs import Log
from daemon.store import layout, pending
from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce, FactsUnreachable
from daemon.store.layout import Arrival, Entry
from daemon.store.ledger import Write
from daemon.store.outbox import Outbox
from indexcalc import limits
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import MODELS, encode, values
from indexcalc.messages.orders import Order, Rewind
from indexcalc.messages.outbound import REJECTED, Outbound, Rejected, timestamp

_ENTRY_FACTS = 5_000
_FULL = 20_000
_FAR_AHEAD = 50_000


class Recorder:
    def __init__(
        self,
        outbox: Outbox,
        head: Mapping[str, bytes],
        facts: FactsInForce,
        approvals: Approvals,
        seq_floor: int,
        log: Log,
    ) -> None:
        self.outbox, self._in_force, self._approvals, self._log = outbox, facts, approvals, log
        self._clock = float(head.get("clock", 0))  # as stored
        self._clock_ceiling = inf  # a backlog that was being read when the clock went back must not undo that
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
        self._failures = facts.failures

    async def resume(self, archive: Archive, in_book: int) -> None:
        """Once the book is loaded, up to that entry."""
        async for recorded in archive.entries(in_book, self._length):
            self._ahead |= {fact.identity: (fact, recorded.number) for fact in recorded.facts()}
        self._subjects = {_counted(subject) for kind in MODELS for subject in self._in_force.book.all_series(kind)}

    @property
    def is_busy(self) -> bool:
        return any((self._facts, self._rejections, self._incidents, self._approvals.taken, self._lock.locked()))

    @property
    def waiting(self) -> int:
        """How many messages wait for approval."""
        return len(self._approvals)

    @property
    def is_full(self) -> bool:
        taken = len(self._facts) + len(self._rejections) + len(self._approvals.taken)
        return taken >= _FULL or len(self._ahead) >= 2 * _FAR_AHEAD or self.outbox.is_full

    def held(self, fact: Fact) -> Fact | None:
        ahead = self._ahead.get(fact.identity)
        return ahead[0] if ahead else self._in_force.book.version(fact)

    def add(self, fact: Fact, source: str) -> str | None:
        """A repeat changes nothing, and is not stored again. Returns the reason if the fact is refused."""
        subject = _counted(fact.subject)
        if subject not in self._subjects:
            if len(self._subjects) >= limits.INSTRUMENTS:
                return f"{fact.label}: the limit of {limits.INSTRUMENTS} instruments is reached"
            self._subjects.add(subject)
        if self._approvals.after_days is None:
            self._admit(fact, source)
        else:
            self._approvals.taken.append(Taken(fact, source))
        return None

    def order(self, order: Order, source: str, reject: Callable[[str], None]) -> None:
        """It is checked at the next commit, against what is stored then."""
        self._approvals.taken.append(Taken(order, source, reject))

    def _would_stand(self, fact: Fact) -> bool:
        held = self.held(fact)
        return held is None or (held != fact and held.rank <= fact.rank)

    def _admit(self, fact: Fact, source: str) -> None:
        held = self.held(fact)
        if held == fact:
            return
        if held is None or held.rank <= fact.rank:
            self._ahead[fact.identity] = fact, self._length + 1 + len(self._facts) // _ENTRY_FACTS
        elif values(held) != values(fact):
            self._log.warning("version_lost", fact=fact.label, source=source, reason=fact.why_it_loses(held))
        self._facts.append(Arrival(source, msgspec.Raw(encode(fact))))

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
        self,
        consumers: Sequence[Consumer],
        live: Callable[[], Mapping[str, bytes]],
        set_back: Callable[[float], None],
        clock: float | None = None,
    ) -> None:
        """Commit all that has been taken, then acknowledge it. A `clock` says that the backlog up to it is read."""
        async with self._lock:
            await self._approvals.look()
            if self._in_force.failures != self._failures:  # the positions may be past input that was not taken
                raise FactsUnreachable("a month of facts could not be read, so the input is read again")
            # No await between here and the commit: positions, facts and prices are of one instant.
            for message, source in self._approvals.screen(self._would_stand):
                if isinstance(message, Rewind):
                    self._clock_ceiling = min(self._clock_ceiling, message.time.timestamp())
                    set_back(self._clock_ceiling)
                else:
                    self._admit(message, source)
            checkpoints = [consumer.checkpoint() for consumer in consumers]
            for positions, _ in checkpoints:
                self.positions |= positions
            entries, decisions = self._entries()
            rejections, self._rejections = self._rejections, []
            head = {
                **live(),
                "positions": msgspec.json.encode(self.positions),
                "length": self._length,
                "checksum": self._checksum,
                "rejected_seq": self._seq,
            }
            # Part of a long backlog goes into the book at once, since as objects it would fill the memory.
            if clock is not None or len(self._ahead) >= _FAR_AHEAD:
                head |= {"synced": self._length, "synced_checksum": self._checksum}
            if clock is not None:
                self._clock, self._clock_ceiling = min(clock, self._clock_ceiling), inf
                head["clock"] = repr(self._clock)
            elif self._clock_ceiling < self._clock:  # a rewind never moves it forward, past unread input
                self._clock = self._clock_ceiling
                head["clock"] = repr(self._clock)
            payloads = [msgspec.json.encode(rejection) for rejection in rejections]
            writes: list[Write] = [
                ("HSET", self.outbox.ledger.keys.head, *(part for pair in head.items() for part in pair)),
                ("RPUSH", layout.ENTRIES, *entries),
                ("RPUSH", layout.REJECTIONS, *payloads),
                *decisions,
            ]
            await self.outbox.commit(writes, [Outbound(REJECTED, "", payload) for payload in payloads])
            for _, acknowledge in checkpoints:
                acknowledge()
        for each in rejections:
            self._log.warning("rejected", topic=each["topic"], position=each["position"], reason=each["reason"])

    def _entries(self) -> tuple[list[bytes], list[Write]]:
        packed: list[bytes] = []
        entries, (held, orders) = [], self._approvals.for_the_record()
        while self._facts or self._incidents or held or orders:
            facts, self._facts = self._facts[:_ENTRY_FACTS], self._facts[_ENTRY_FACTS:]
            entries.append(Entry(timestamp(time()), self._checksum, facts, self._incidents, held, orders))
            packed.append(entries[-1].pack())
            self._incidents, held, orders = [], [], []
            self._length, self._checksum = self._length + 1, layout.checksum(packed[-1])
        return packed, pending.writes(entries)


def _counted(subject: str | tuple[str, str]) -> str:
    return subject if isinstance(subject, str) else subject[0]
