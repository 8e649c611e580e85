"""Reading what is stored. Nothing here needs a claim, so any process may."""

import zlib
from collections.abc import AsyncIterator, Mapping
from datetime import date
from typing import Any, NamedTuple, cast

import msgspec

from daemon.store import layout
from daemon.store.connection import Store
from daemon.store.layout import Adopted, Arrival, Entry, IndexHead, Keys
from daemon.store.packed import inflate, messages_in
from indexcalc import catalog
from indexcalc.engine import Cursor, Engine
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import parse

PAGE = 50


class Meta(NamedTuple):
    id: str
    shards: int
    seq_floor: int


class Recorded(NamedTuple):
    """An entry of the record, numbered from 1."""

    number: int
    checksum: int
    entry: Entry

    def facts(self) -> list[Fact]:
        return list(map(fact_of, self.entry.facts))


def fact_of(arrival: Arrival) -> Fact:
    return cast(Fact, parse(msgspec.json.decode(arrival.fact)))


def shard_for(family: str, shards: int) -> int:
    return zlib.crc32(family.encode()) % shards


def standing(closes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The last revision of each day that has not been withdrawn, in date order."""
    last = {close["date"]: close for close in closes}
    return [last[day] for day in sorted(last) if last[day]["status"] != "withdrawn"]


class Archive:
    def __init__(self, store: Store) -> None:
        self.store = store

    async def meta(self) -> Meta | None:
        fields = await self.store.fields(layout.META)
        if not fields:
            return None
        if int(fields["format"]) > layout.FORMAT:
            raise BadInput(f"Redis holds format {int(fields['format'])}; this indexd reads up to {layout.FORMAT}")
        if "importing" in fields:
            raise BadInput("Redis holds an import that has not finished; run `indexd import` again")
        return Meta(fields["id"].decode(), int(fields["shards"]), int(fields["seq_floor"]))

    async def refused(self) -> dict[str, int]:
        """By broker, how many messages are set aside."""
        meta = await self.meta()
        ledgers = [Keys(name) for name in (layout.RECORD, *range(meta.shards if meta else 0))]
        return {
            broker: sum([await self.store.do("HLEN", keys.refused(broker)) for keys in ledgers])
            for broker in ("kafka", "mqtt")
        }

    async def directory(self) -> dict[str, int]:
        return {index: int(shard) for index, shard in (await self.store.fields(layout.DIRECTORY)).items()}

    async def keys(self, index: str) -> Keys:
        shard = await self.store.do("HGET", layout.DIRECTORY, index)
        if shard is None:
            raise BadInput(f"Redis holds no index {index!r}")
        return Keys(int(shard))

    async def texts(self, key: str) -> list[bytes]:
        """A list of JSON objects, as they were written."""
        return messages_in(await self.store.do("LRANGE", key, 0, -1))

    async def items(self, key: str) -> list[dict[str, Any]]:
        return list(map(msgspec.json.decode, await self.texts(key)))

    async def closes(self, index: str) -> list[dict[str, Any]]:
        """Every revision, in the order of publication."""
        return await self.items((await self.keys(index)).closes(index))

    async def notices(self, index: str) -> list[dict[str, Any]]:
        return await self.items((await self.keys(index)).notices(index))

    async def heads(self, shard: int) -> dict[str, IndexHead]:
        return {index: IndexHead.unpack(head) for index, head in (await self.store.fields(Keys(shard).indices)).items()}

    async def head(self, index: str) -> IndexHead:
        stored = await self.store.do("HGET", (await self.keys(index)).indices, index)
        return IndexHead.unpack(stored)

    async def position(self, keys: Keys) -> int:
        """How many entries of the record a shard has taken in."""
        return int(await self.store.do("HGET", keys.head, "position") or 0)

    async def definitions(self, index: str) -> list[Adopted]:
        return msgspec.convert(await self.items((await self.keys(index)).definitions(index)), list[Adopted])

    async def engine(self, index: str) -> Engine:
        """For the definition in force."""
        adopted = await self.definitions(index)
        if not adopted:
            raise BadInput(f"no worker has run {index} yet")
        return catalog.engine_for(catalog.validate(adopted[-1].definition))

    async def snapshot(self, engine: Engine, day: date) -> Cursor[Any] | None:
        """The latest snapshot on or before a day."""
        keys, head = await self.keys(engine.id), await self.head(engine.id)
        for taken in reversed([each for each in head.snapshots if each <= day]):
            if stored := await self.store.do("HGET", keys.snapshots, layout.day_field(engine.id, taken)):
                return engine.thaw(inflate(stored))
        return None

    async def record_head(self) -> Mapping[str, int | float]:
        """How far the record reaches: `synced` entries hold everything sent before `clock`."""
        synced, check, clock, stored = await self.store.do(
            "HMGET", Keys(layout.RECORD).head, "synced", "synced_checksum", "clock", "checkpoint"
        )
        numbers = {"synced": synced, "checksum": check, "checkpoint": stored}
        return {name: int(value or 0) for name, value in numbers.items()} | {"clock": float(clock or 0)}

    async def entries(self, after: int = 0, through: int | None = None) -> AsyncIterator[Recorded]:
        while through is None or after < through:
            last = after + PAGE if through is None else min(after + PAGE, through)
            page = await self.store.do("LRANGE", layout.ENTRIES, after, last - 1)
            if not page:
                return
            for packed in page:
                after += 1
                yield Recorded(after, layout.checksum(packed), Entry.unpack(packed))
