"""The list of what waits for approval, as `indexd pending` and the status page show it."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from daemon.store.archive import Archive
from daemon.store.layout import PENDING, Held, HeldClose, IndexHead
from daemon.store.pending import Pending, held_in, read_held
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import values


class Item(NamedTuple):
    ref: str
    type: str
    subject: str
    date: date
    values: str
    by: str | None
    reason: str | None
    received: str | None
    source: str | None


def values_text(fact: Fact) -> str:
    """In the spelling of `indexd send`."""
    spelled = {name: str(value).lower() if isinstance(value, bool) else value for name, value in values(fact).items()}
    return " ".join(f"{name}={value}" for name, value in spelled.items())


def _of_message(held: Held) -> Item:
    message = read_held(held)
    if isinstance(message, Fact):
        about = message.subject_text, message.date, values_text(message)
    else:
        about = "clock", message.time.date(), f"time={message.time.isoformat()}"
    return Item(held.ref, message.type, *about, message.by, message.reason, held.received, held.source)


def _of_close(index: str, head: IndexHead, held: HeldClose) -> Item:
    causes = [each.text for each in head.alerts if each.of_facts and each.date == held.date]
    reason = "; ".join(causes[-3:]) or f"the level moves by {held.move:+.1%}"
    by = ", ".join(held.senders) or None
    return Item(held.ref, "index_close", index, held.date, f"level={held.level}", by, reason, None, None)


async def all_heads(archive: Archive) -> dict[str, IndexHead]:
    meta, heads = await archive.meta(), dict[str, IndexHead]()
    for shard in range(meta.shards if meta else 0):
        heads |= await archive.heads(shard)
    return dict(sorted(heads.items()))


async def held_closes(archive: Archive, heads: Mapping[str, IndexHead] | None = None) -> list[Item]:
    """Those that nobody has decided, whether or not their worker has learnt of the decision yet."""
    heads = await all_heads(archive) if heads is None else heads
    closes = [_of_close(index, head, head.held) for index, head in heads.items() if head.held]
    decided = (await Pending.read(archive.store, [each.ref for each in closes])).decided
    return [each for each in closes if each.ref not in decided]


async def held_messages(archive: Archive, most: int | None = None) -> list[Item]:
    return [_of_message(each) for each in held_in(await archive.store.fields(PENDING))[:most]]


async def waiting(archive: Archive) -> list[Item]:
    """Held closes, which stop their index, and then messages in their order of arrival."""
    return [*await held_closes(archive), *await held_messages(archive)]
