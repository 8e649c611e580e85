"""The whole record as JSON Lines. Facts in force are ordinary messages; every other line has the type `record`."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from datetime import date
from math import inf
from typing import Any

import msgspec

from daemon.closing.adoption import digest
from daemon.closing.commit import details_checksum, notice_checksum, notice_of
from daemon.store import layout, pending
from daemon.store.archive import Archive
from daemon.store.layout import Arrival, Entry, Held, HeldClose, IndexHead, Keys, OpenAlert, Published, day_field
from daemon.store.outbox import first_unsent
from daemon.store.setup import fresh_seq_floor
from daemon.worker import copies
from indexcalc import catalog
from indexcalc.errors import BadInput
from indexcalc.messages.codec import parse
from indexcalc.messages.outbound import CLOSES, NOTICES, Outbound

_AT_ONCE = 1_000
_TOPICS = {"close": CLOSES, "notice": NOTICES}


def _line(record: str, **fields: Any) -> bytes:
    return msgspec.json.encode({"type": "record", "record": record, **fields})


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}


async def export(archive: Archive, advance: Callable[[int], None] = lambda parts: None) -> AsyncIterator[bytes]:
    """Closes are read first and facts last, so beside a running daemon no close lacks its facts.

    `advance` counts the indices, and the entries of the record.
    """
    meta, store, count = await archive.meta(), archive.store, 0
    assert meta is not None

    async def lines() -> AsyncIterator[bytes]:
        heads = {index: head for shard in range(meta.shards) for index, head in (await archive.heads(shard)).items()}
        held = {index: head.held for index, head in heads.items() if head.held}
        unsent: dict[tuple[str, str], int] = {}
        for shard in range(meta.shards):
            unsent |= await first_unsent(store, Keys(shard))
        yield _line("export", format=layout.FORMAT, id=meta.id, shards=meta.shards, **_given(held_closes=held))
        for index, shard in sorted((await archive.directory()).items()):
            keys, head = Keys(shard), heads.get(index) or IndexHead()
            # Without a reading, the daemon finds out after an import which closes are of an earlier one.
            reading = {"reading": head.reading} if head.reading and not head.outdated else {}
            kinds = ("definition", keys.definitions), ("close", keys.closes), ("notice", keys.notices)
            lists, owed = {kind: await archive.texts(key(index)) for kind, key in kinds}, {}
            for kind, seq in (("close", head.close_seq), ("notice", head.notice_seq)):
                first = unsent.get((_TOPICS[kind], index), seq + 1)  # what came during the export may be unsent too
                if lists[kind] and msgspec.json.decode(lists[kind][-1])["seq"] >= first:
                    owed[kind] = first
            advance(1)
            yield _line("index", index=index, shard=shard, **reading, **_given(alerts=head.alerts, unsent=owed))
            for kind, texts in lists.items():
                for stored in texts:
                    yield _line(kind, index=index, message=msgspec.Raw(stored))
        positions, length, clock = await store.do("HMGET", Keys(layout.RECORD).head, "positions", "length", "clock")
        for first in range(0, await store.do("LLEN", layout.REJECTIONS), _AT_ONCE):
            for stored in await store.do("LRANGE", layout.REJECTIONS, first, first + _AT_ONCE - 1):
                yield _line("rejection", message=msgspec.Raw(stored))
        async for recorded in archive.entries(0, int(length or 0)):
            entry = recorded.entry
            advance(1)
            sources, controls = [each.source for each in entry.facts], _given(held=entry.held, orders=entry.orders)
            yield _line("entry", received=entry.received, incidents=entry.incidents, sources=sources, **controls)
            for arrival in entry.facts:
                yield bytes(arrival.fact)
        yield _line("input", positions=msgspec.Raw(positions or b"{}"), clock=float(clock or 0))

    async for line in lines():
        count += 1
        yield line
    yield _line("end", lines=count)


class _Controls(msgspec.Struct):
    held: list[Held] = []
    orders: list[Arrival] = []


class _Index:
    """An index's stored state, made again from what it published. Its snapshots come from a rerun."""

    def __init__(self, index: str, shard: int, reading: int) -> None:
        self.id, self.shard, self.keys, self.head = index, shard, Keys(shard), IndexHead(reading=reading)
        self.days: dict[date, Published] = {}
        self.lists: dict[str, list[bytes]] = {}
        self.unsent: dict[str, int] = {}  # by kind, the first `seq` that subscribers may lack
        self._closed: dict[date, layout.LastClose] = {}  # without the days that a rewind has reopened

    def add(self, kind: str, message: dict[str, Any]) -> None:
        key = {"definition": self.keys.definitions, "close": self.keys.closes, "notice": self.keys.notices}[kind]
        self.lists.setdefault(key(self.id), []).append(msgspec.json.encode(message))
        head = self.head
        if kind == "definition":
            head.definition = digest(catalog.validate(message["definition"]).model_dump_json().encode())
            return
        day = date.fromisoformat(message["date"])
        record = self.days.setdefault(day, Published())
        if message["seq"] >= self.unsent.get(kind, inf):
            is_latest = kind == "close" and day >= max(self._closed, default=day)
            outbound = Outbound(_TOPICS[kind], self.id, msgspec.json.encode(message), is_latest)
            self.lists.setdefault(self.keys.outbox, []).append(msgspec.msgpack.encode(outbound))
        if kind == "notice":
            record.notices.append(notice_checksum(notice_of(message)))
            head.notice_seq = message["seq"]
            return
        record.level, record.status, record.revision = message["level"], message["status"], message["revision"]
        record.details, head.close_seq = details_checksum(message), message["seq"]
        head.first = min(head.first or day, day)
        if message.get("early"):
            self._closed.pop(day, None)
            head.withdrawn_through = max(head.withdrawn_through or day, day)
        else:
            self._closed[day] = layout.LastClose(day, message["level"], message["status"], message["revision"])

    def writes(self) -> Iterator[tuple[Any, ...]]:
        if self._closed:
            self.head.through = max(self._closed)
            self.head.last_close = self._closed[self.head.through]
        yield "HSET", layout.DIRECTORY, self.id, self.shard
        yield "HSET", self.keys.indices, self.id, self.head.pack()
        yield from (("RPUSH", key, *values) for key, values in self.lists.items())
        fields = ((day_field(self.id, day), msgspec.msgpack.encode(record)) for day, record in self.days.items())
        yield "HSET", self.keys.days, *(part for pair in fields for part in pair)


class Restored:
    """An export, read and checked in full before anything is written."""

    def __init__(self, lines: Iterable[bytes], name: str) -> None:
        self.header: dict[str, Any] = {}
        self.indices: dict[str, _Index] = {}
        self.entries: list[bytes] = []
        self.rejections: list[bytes] = []
        self.input: dict[str, Any] = {}
        self.facts = 0
        self._held_closes: dict[str, HeldClose] = {}
        self._controls: list[Entry] = []  # the entries that hold a message back or bear an order
        self._entry: Entry | None = None
        self._sources: list[str] = []
        is_whole, count = False, 0
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                item = msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"))
                is_whole = item.get("record") == "end" and item["lines"] == count
                self._take(item, line.strip())
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
                cause = error if isinstance(error, BadInput) else f"not a line of an indexd export ({error!r:.100})"
                raise BadInput(f"{name}, line {number}: {cause}") from None
            count += 1
        if not (is_whole and self.input):
            raise BadInput(f"{name} is not a whole export: it is cut short, or lines are missing")

    def _take(self, item: dict[str, Any], line: bytes) -> None:
        kind = item["record"] if item["type"] == "record" else "fact"
        if not self.header and kind != "export":
            raise BadInput("not an indexd export")
        if kind == "fact":
            parse(item)
            source = self._sources.pop()
            assert self._entry is not None
            self._entry.facts.append(Arrival(source, msgspec.Raw(line)))
            self.facts += 1
            return
        if self._entry is not None:
            self.entries.append(self._entry.pack())
            self._entry, self._sources = None, []
        if kind == "export":
            if item["format"] not in range(1, layout.FORMAT + 1):
                raise BadInput(f"the export has format {item['format']}; this indexd reads up to {layout.FORMAT}")
            self.header = {"format": layout.FORMAT, "id": str(item["id"]), "shards": int(item["shards"])}
            self._held_closes = msgspec.convert(item.get("held_closes", {}), dict[str, HeldClose])
        elif kind == "index":
            parse({"type": "disruption", "index": item["index"], "date": "2000-01-01"})  # the id becomes part of keys
            shard = range(self.header["shards"])[item["shard"]]
            index = self.indices[item["index"]] = _Index(item["index"], shard, int(item.get("reading", 0)))
            index.head.alerts = msgspec.convert(item.get("alerts", []), list[OpenAlert])
            index.unsent = msgspec.convert(item.get("unsent", {}), dict[str, int])
            index.head.held = self._held_closes.get(index.id)
        elif kind == "entry":
            controls = msgspec.json.decode(line, type=_Controls)
            self._entry = Entry(item["received"], self.checksum, [], item["incidents"], controls.held, controls.orders)
            if controls.held or controls.orders:
                self._controls.append(Entry("", 0, [], [], controls.held, controls.orders))
                for held in controls.held:
                    pending.read_held(held)
                for order in controls.orders:
                    pending.read_order(order.fact)
            self._sources = item["sources"][::-1]
        elif kind == "rejection":
            self.rejections.append(msgspec.json.encode(item["message"]))
        elif kind == "input":
            self.input = {"positions": msgspec.json.encode(item["positions"]), "clock": repr(float(item["clock"]))}
        elif kind != "end":
            self.indices[item["index"]].add(kind, item["message"])

    def become_copy(self) -> str:
        """Returns the new id. The positions are those of the original's topics, which a copy does not read."""
        self.header["id"] = deployment = copies.new_id()
        self.input["positions"] = b"{}"
        return deployment

    @property
    def checksum(self) -> int:
        return layout.checksum(self.entries[-1]) if self.entries else 0

    def writes(self) -> Iterator[tuple[Any, ...]]:
        length = len(self.entries)
        yield "RPUSH", layout.ENTRIES, *self.entries
        yield "RPUSH", layout.REJECTIONS, *self.rejections
        yield from pending.writes(self._controls)
        head = {
            "length": length,
            "synced": length,
            "checksum": self.checksum,
            "synced_checksum": self.checksum,
            **self.input,
        }
        yield "HSET", Keys(layout.RECORD).head, *(part for pair in head.items() for part in pair)
        for shard in range(self.header["shards"]):
            yield "HSET", Keys(shard).head, "position", length, "checksum", self.checksum
        for index in self.indices.values():
            yield from index.writes()


async def restore(archive: Archive, restored: Restored, advance: Callable[[int], None]) -> None:
    """Into a Redis with no indexd data. The original may have published more since, so `seq` leaps ahead."""
    store = archive.store
    meta = await store.fields(layout.META)
    if meta and "importing" not in meta:
        raise BadInput("this Redis already holds indexd data; import into an empty one")
    header = restored.header | {"seq_floor": fresh_seq_floor(), "restored": 1, "importing": 1}
    await store.do("HSET", layout.META, *(part for pair in header.items() for part in pair))
    async for key in store.client.scan_iter("indexd:{*", count=_AT_ONCE):
        if key != layout.META.encode():  # left by an import that was cut short
            await store.do("DEL", key)
    for command, key, *values in restored.writes():
        for first in range(0, len(values), _AT_ONCE):
            await store.do(command, key, *values[first : first + _AT_ONCE])
        advance(1)
    await store.do("HDEL", layout.META, "importing")
