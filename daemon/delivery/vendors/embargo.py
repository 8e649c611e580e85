"""Closes that wait out a feed's delay. They wait in Redis, so that a crash loses none and the outbox moves on."""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import takewhile

import msgspec

from daemon.store.ledger import Ledger, Write
from publishers.vendors.image import Closed

_PAGE = 1_000


class Held(msgspec.Struct, array_like=True):
    """Without a `payload`, closes from before the start: they make the current value, and are not sent."""

    due: float
    index: str
    closes: list[Closed]
    payload: bytes | None = None


class Embargo:
    """One shard's queue for one feed on one broker.

    A hash: `first` and `end`, the entries numbered between them, and what each index shows, under `shown INDEX`.
    """

    def __init__(self, ledger: Ledger, name: str) -> None:
        self.ledger, self._key = ledger, f"{ledger.keys.outbox}:{name}"
        self._first = self._end = 0
        self._page: deque[Held] = deque()

    def __len__(self) -> int:
        return self._end - self._first

    async def load(self, indices: Sequence[str]) -> dict[str, list[Closed]]:
        """Returns the last closes that were let out."""
        first, end, *shown = await self.ledger.read(self._key, ["first", "end", *(f"shown {i}" for i in indices)])
        self._first, self._end = int(first or 0), int(end or 0)
        return {
            index: msgspec.msgpack.decode(stored, type=list[Closed])
            for index, stored in zip(indices, shown, strict=True)
            if stored
        }

    async def put(self, entries: Sequence[Held]) -> None:
        if entries:
            fields = [part for n, each in enumerate(entries, self._end) for part in (n, msgspec.msgpack.encode(each))]
            await self.ledger.commit([("HSET", self._key, *fields, "end", self._end + len(entries))])
            self._end += len(entries)

    async def due(self, now: float) -> list[Held]:
        if len(self) and not self._page:
            numbers = range(self._first, min(self._end, self._first + _PAGE))
            stored = await self.ledger.read(self._key, list(map(str, numbers)))
            self._page.extend(msgspec.msgpack.decode(each or b"", type=Held) for each in stored)
        return list(takewhile(lambda entry: entry.due <= now, self._page))

    async def remove(self, count: int, shown: Mapping[str, list[Closed]]) -> None:
        fields = [part for index in shown for part in (f"shown {index}", msgspec.msgpack.encode(shown[index]))]
        writes: list[Write] = [
            ("HDEL", self._key, *range(self._first, self._first + count)),
            ("HSET", self._key, "first", self._first + count, *fields),
        ]
        await self.ledger.commit(writes)
        self._first += count
        for _ in range(count):
            self._page.popleft()
