"""Messages that are committed and not yet published everywhere."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Self

import msgspec

from daemon.store.connection import Store
from daemon.store.layout import Keys
from daemon.store.ledger import Ledger, Write
from indexcalc.messages.outbound import CLOSES, NOTICES, Outbound

_FULL = 50_000
_decode = msgspec.msgpack.Decoder(Outbound).decode


class Outbox:
    """One ledger's queue. Each destination has its own place in it, so a slow one does not delay the rest."""

    def __init__(
        self,
        ledger: Ledger,
        head: Mapping[str, bytes],
        messages: list[Outbound],
        destinations: Mapping[str, asyncio.Event],
    ) -> None:
        self.ledger, self._messages, self._destinations = ledger, messages, destinations
        self._first = int(head.get("trimmed", 0))  # how many have been trimmed, ever
        self._sent = {name: max(self._first, int(head.get(f"sent {name}", 0))) for name in destinations}
        self._lock = asyncio.Lock()

    @classmethod
    async def open(cls, ledger: Ledger, head: Mapping[str, bytes], destinations: Mapping[str, asyncio.Event]) -> Self:
        stored = await ledger.store.do("LRANGE", ledger.keys.outbox, 0, -1)
        return cls(ledger, head, list(map(_decode, stored)), destinations)

    def send_to(self, destinations: Mapping[str, asyncio.Event]) -> None:
        """A destination that is new begins with the oldest message here."""
        self._destinations = destinations
        self._sent = {name: self._sent.get(name, self._first) for name in destinations}

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def is_full(self) -> bool:
        return len(self._messages) >= _FULL

    async def commit(self, writes: Sequence[Write], messages: Sequence[Outbound]) -> None:
        """State and output in one commit. Only then can the output be published."""
        await self.ledger.commit([*writes, ("RPUSH", self.ledger.keys.outbox, *map(msgspec.msgpack.encode, messages))])
        if messages:
            self._messages += messages
            for arrival in self._destinations.values():
                arrival.set()

    def unsent(self, destination: str, most: int) -> list[Outbound]:
        first = self._sent[destination] - self._first
        return self._messages[first : first + most]

    async def mark_sent(self, destination: str, count: int) -> None:
        async with self._lock:
            keys, sent = self.ledger.keys, self._sent | {destination: self._sent[destination] + count}
            done = min(sent.values()) - self._first
            head = ("HSET", keys.head, f"sent {destination}", sent[destination], "trimmed", self._first + done)
            await self.ledger.commit([head, ("LTRIM", keys.outbox, done, -1)])
            del self._messages[:done]
            self._first, self._sent = self._first + done, sent


async def first_unsent(store: Store, keys: Keys) -> dict[tuple[str, str], int]:
    """By topic and index, the lowest `seq` among the closes and notices that some destination has yet to take."""
    stored = await store.do("LRANGE", keys.outbox, 0, -1)
    for broker in ("kafka", "mqtt"):
        stored += (await store.fields(keys.refused(broker))).values()
    first: dict[tuple[str, str], int] = {}
    for topic, index, payload, _ in map(_decode, stored):
        if topic in (CLOSES, NOTICES):
            seq = msgspec.json.decode(payload)["seq"]
            first[topic, index] = min(seq, first.get((topic, index), seq))
    return first
