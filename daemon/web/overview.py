"""Where each index stands, read from Redis, whichever worker runs it."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce
from daemon.store.layout import Adopted, IndexHead, Keys
from daemon.store.packed import Days
from daemon.web.condition import StatusCheck
from indexcalc import catalog
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.engine import Engine

_LOOK_BACK = 10 * DAY  # for the close before the last


class Stored(NamedTuple):
    id: str
    engine: Engine | None  # None until a worker has run it
    head: IndexHead


@lru_cache(maxsize=1024)
def _engine(adopted: bytes) -> Engine:
    return catalog.engine_for(catalog.validate(msgspec.json.decode(adopted, type=Adopted).definition))


class Overview:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._holidays = FactsInForce(archive)
        self._shards: Mapping[str, int] = {}
        self._ids: Sequence[str] = ()
        self._version: object = None

    async def ids(self) -> Sequence[str]:
        """Sorted. Indices are only ever added, so the directory is read again only when its size changes."""
        version = await self._archive.meta(), await self._archive.store.do("HLEN", layout.DIRECTORY)
        if version != self._version:
            self._shards = await self._archive.directory()
            self._ids, self._version = sorted(self._shards), version
        return self._ids

    async def keys(self, index: str) -> Keys | None:
        await self.ids()
        return Keys(self._shards[index]) if index in self._shards else None

    async def _each(self, ids: Sequence[str], command: Callable[[Keys, str], tuple[Any, ...]]) -> list[Any]:
        async def send(client: Any) -> list[Any]:
            pipeline = client.pipeline(transaction=False)
            for index in ids:
                pipeline.execute_command(*command(Keys(self._shards[index]), index))
            return list(await pipeline.execute())

        return await self._archive.store.call(send) if ids else []

    async def read(self, ids: Sequence[str]) -> list[Stored]:
        heads = await self._each(ids, lambda keys, index: ("HGET", keys.indices, index))
        adopted = await self._each(ids, lambda keys, index: ("LINDEX", keys.definitions(index), -1))
        return [
            Stored(index, definition and _engine(definition), IndexHead.unpack(head))
            for index, head, definition in zip(ids, heads, adopted, strict=True)
        ]

    async def check(self, indices: Sequence[Stored], now: float) -> StatusCheck:
        """Without a book. Declared holidays are read only when a close looks overdue."""
        check = StatusCheck(Book(), now)
        if any(check.status(each.engine, each.head)[0] == "overdue" for each in indices):
            await self._holidays.catch_up(window=False)
            return StatusCheck(self._holidays.book, now)
        return check

    async def closes(self, indices: Sequence[Stored]) -> dict[str, dict[str, Any]]:
        """Each last close, with its change from the one before."""
        last = {each.id: each.head.last_close for each in indices if each.head.last_close}
        wanted = {index: Days(index, each.date - _LOOK_BACK, each.date - DAY) for index, each in last.items()}
        earlier = await self._each(list(last), lambda keys, index: ("HMGET", keys.days, *wanted[index].fields))
        closes = {}
        for (index, close), packed in zip(last.items(), earlier, strict=True):
            days = reversed(wanted[index].found(packed).values())
            before = next((Decimal(day.level) for day in days if day.level and day.status != "withdrawn"), None)
            closes[index] = msgspec.structs.asdict(close) | {"change": None, "change_percent": None}
            if before and close.status != "withdrawn":
                change = Decimal(close.level) - before
                closes[index] |= {"change": f"{change:f}", "change_percent": round(float(100 * change / before), 4)}
        return closes
