"""Where each index stands, read from Redis, whichever worker runs it."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from daemon.store import layout
from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce
from daemon.store.layout import Adopted, IndexHead, Keys, Published, day_field
from daemon.web.condition import StatusCheck
from indexcalc import catalog
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.engine import Engine

_LOOK_BACK_DAYS = 10  # for the close before the last


class Stored(NamedTuple):
    id: str
    engine: Engine | None  # None until a worker has run it
    head: IndexHead


@lru_cache(maxsize=1024)
def _engine(adopted: bytes) -> Engine:
    return catalog.engine_for(catalog.validate(msgspec.json.decode(adopted, type=Adopted).definition))


def _days_before(day: date) -> list[date]:
    return [day - DAY * n for n in range(1, _LOOK_BACK_DAYS + 1)]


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
            Stored(index, definition and _engine(definition), msgspec.json.decode(head or b"{}", type=IndexHead))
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
        earlier = await self._each(
            list(last),
            lambda keys, index: ("HMGET", keys.days, *(day_field(index, d) for d in _days_before(last[index].date))),
        )
        closes = {}
        for (index, close), packed in zip(last.items(), earlier, strict=True):
            days = (msgspec.msgpack.decode(each, type=Published) for each in packed if each)
            before = next((Decimal(day.level) for day in days if day.level and day.status != "withdrawn"), None)
            closes[index] = msgspec.structs.asdict(close) | {"change": None, "change_percent": None}
            if before and close.status != "withdrawn":
                change = Decimal(close.level) - before
                closes[index] |= {"change": f"{change:f}", "change_percent": round(float(100 * change / before), 4)}
        return closes
