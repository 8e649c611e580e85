"""Sends an operator's messages, and reads in the record what became of them."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from time import monotonic
from typing import Any, NamedTuple

import msgspec

from daemon.settings import Settings
from daemon.store import layout, pending
from daemon.store.archive import Archive
from daemon.store.facts_copy import FactsCopy
from daemon.store.layout import RECORD, Keys
from daemon.worker.copies import kept_apart
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import MODELS, Message, doubts, encode, fields_of, parse, quote
from indexcalc.messages.orders import Order, Verdict
from indexd.errors import Unreachable
from indexd.feeding import Feeder
from indexd.versions import versions

_PATIENCE_SECONDS = 30
_SHARD_SECONDS = 5
_POLL_SECONDS = 0.05


class Fate(NamedTuple):
    outcome: str  # in_force, pending, lost, declined, rejected; recorded for an order; sent for a tick or a clock
    ref: str | None = None
    reason: str | None = None


def compose(kind: str, fields: dict[str, Any]) -> Message:
    """Stamped `as_of` now. A field that the type lacks is refused: whoever typed it meant something by it."""
    item = {"type": kind, **{name: value for name, value in fields.items() if value is not None}}
    if kind in MODELS:
        if unknown := sorted(item.keys() - fields_of(kind) - {"canceled"}):
            known = ", ".join(sorted(fields_of(kind) - {"type"}))
            raise BadInput(f"{kind} has no field {unknown[0]!r}; it has {known}")
        if "as_of" in fields_of(kind):
            item.setdefault("as_of", datetime.now(UTC))
    for doubt in doubts(item):
        raise BadInput(doubt)
    return parse(item)


async def _until(is_done: Callable[[], Awaitable[bool]], seconds: float) -> bool:
    deadline = monotonic() + seconds
    while not await is_done():
        if monotonic() > deadline:
            return False
        await asyncio.sleep(_POLL_SECONDS)
    return True


async def _number(archive: Archive, ledger: str | int, field: str) -> int:
    return int(await archive.store.do("HGET", Keys(ledger).head, field) or 0)


class _Watch:
    """Follows the record from where it stood before some messages were sent."""

    def __init__(self, archive: Archive, messages: Sequence[Message], length: int, rejections: int) -> None:
        self._archive, self.length, self._rejections = archive, length, rejections
        self.fates: dict[bytes, Fate | None] = dict.fromkeys(map(encode, messages))
        self._quoted = {quote(encoded): encoded for encoded in self.fates}

    async def has_all(self) -> bool:
        found: dict[bytes, Fate] = {}
        async for recorded in self._archive.entries(self.length):
            self.length, entry = recorded.number, recorded.entry
            found |= {bytes(each.fact): Fate("in_force") for each in entry.facts}
            found |= {bytes(each.fact): Fate("recorded") for each in entry.orders}
            found |= {bytes(each.message): Fate("pending", each.ref) for each in entry.held}
        rejections = await self._archive.store.do("LRANGE", layout.REJECTIONS, self._rejections, -1)
        for rejection in map(msgspec.json.decode, rejections):
            self._rejections += 1
            found[self._quoted.get(rejection["input"], b"")] = Fate("rejected", reason=rejection["reason"])
        self.fates = {encoded: fate or found.get(encoded) for encoded, fate in self.fates.items()}
        return all(self.fates.values())


async def deliver(archive: Archive, settings: Settings, messages: Sequence[Message]) -> list[Fate]:
    """Returns once all are on record, and the workers have taken them in."""
    length, rejections = await _number(archive, RECORD, "length"), await archive.store.do("LLEN", layout.REJECTIONS)
    watch = _Watch(archive, messages, length, rejections)
    meta = await archive.meta()
    async with Feeder(kept_apart(settings, meta.id if meta else "")) as feeder:
        await feeder.send(messages)
    if not all(isinstance(each, Fact | Order) for each in messages):
        await _until(watch.has_all, 1.5)  # a tick or a clock leaves a trace only if it is rejected
        return [fate or Fate("sent") for fate in watch.fates.values()]
    if not await _until(watch.has_all, _PATIENCE_SECONDS):
        raise Unreachable(
            f"the broker has the message, but no daemon on this Redis has put it on record in {_PATIENCE_SECONDS} "
            "seconds; it may still take effect, so look with `indexd pending` or `indexd facts` before you repeat it"
        )
    shards = set((await archive.directory()).values())

    async def is_taken_in() -> bool:
        return all([await _number(archive, shard, "position") >= watch.length for shard in shards])

    await _until(is_taken_in, _SHARD_SECONDS)
    return [fate for fate in watch.fates.values() if fate]


async def give(archive: Archive, settings: Settings, orders: Sequence[Order]) -> list[tuple[Order, Fate]]:
    """If any of the orders cannot be carried out, none is sent. The daemon checks each again."""
    waiting = await pending.Pending.read(archive.store, [each.ref for each in orders if isinstance(each, Verdict)])
    for order in orders:
        if objection := waiting.objection(order, await pending.stored_head(archive.store, pending.index_of(order))):
            raise BadInput(objection)

    def arrival(order: Order) -> int:
        """Of two versions that rank alike the later stands, as in a preview."""
        return waiting.held[order.ref].number if isinstance(order, Verdict) and order.ref in waiting.held else 0

    orders = sorted(orders, key=arrival)
    return list(zip(orders, await deliver(archive, settings, orders), strict=True))


async def send(archive: Archive, settings: Settings, message: Message, may_be_repeat: bool) -> Fate:
    if isinstance(message, Order):
        return (await give(archive, settings, [message]))[0][1]
    if isinstance(message, Fact) and may_be_repeat:  # which would leave no trace in the record
        for each in await versions(archive, message.subject_names[0], message.date, message.date):
            if each.fact == message and each.state in ("in_force", "pending", "declined"):
                return Fate(each.state, each.ref, "the same message is on record already")
    [fate] = await deliver(archive, settings, [message])
    if isinstance(message, Fact) and fate.outcome == "in_force":
        winner = (await FactsCopy.latest(archive)).book.version(message)
        if winner is not None and winner.rank > message.rank:
            return Fate("lost", reason=message.why_it_loses(winner))
    return fate
