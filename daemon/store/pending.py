"""What waits for a person, and what has been decided. Each such thing has a reference, its `ref`.

A held message's ref is made from its content. That of a held close or an open alert begins with its index and a colon,
because it is stored with the index.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple

import msgspec

from daemon.store import layout
from daemon.store.connection import Store
from daemon.store.layout import Entry, Held, IndexHead, Keys
from daemon.store.ledger import Write
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import encode, parse
from indexcalc.messages.orders import Acknowledgement, Order, Restate, Rewind, Verdict, is_same_person


def message_ref(encoded: bytes, repeat: int = 0) -> str:
    """It begins with a letter, so that no spreadsheet takes it for a number."""
    return "m" + blake2b(encoded + b" " * repeat, digest_size=6).hexdigest()


def index_ref(index: str, *parts: object) -> str:
    return f"{index}:{blake2b(' '.join(map(str, parts)).encode(), digest_size=4).hexdigest()}"


def is_ref(text: str) -> bool:
    return re.fullmatch(r"m[0-9a-f]{12}|[^/]+:[0-9a-f]{8}", text) is not None


def index_in(ref: str) -> str | None:
    return ref.rpartition(":")[0] or None


def index_of(order: Order) -> str | None:
    """The one index that an order concerns, if there is one."""
    if isinstance(order, Verdict | Acknowledgement):
        return index_in(order.ref)
    return order.index if isinstance(order, Restate) else None


def read_order(stored: bytes | msgspec.Raw) -> Order:
    order = parse(msgspec.json.decode(stored))
    if not isinstance(order, Order):
        raise BadInput(f"a {order.type} is stored as an order")
    return order


def read_held(held: Held) -> Fact | Rewind:
    message = parse(msgspec.json.decode(held.message))
    if not isinstance(message, Fact | Rewind):
        raise BadInput(f"a {message.type} cannot wait for approval")
    return message


def decided_as(order: Order) -> str:
    """Its field in `layout.DECIDED`."""
    return order.ref if isinstance(order, Verdict) else message_ref(encode(order)).replace("m", "o", 1)


def held_in(fields: Mapping[str, bytes]) -> list[Held]:
    """In order of arrival."""
    held = (msgspec.json.decode(each, type=Held) for each in fields.values())
    return sorted(held, key=lambda each: each.number)


class Pending(NamedTuple):
    held: dict[str, Held]  # by ref, in order of arrival
    decided: dict[str, bytes]

    @classmethod
    async def read(cls, store: Store, refs: Sequence[str] | None = None) -> "Pending":
        """All of it, or only what concerns some refs."""

        async def fields(key: str) -> dict[str, bytes]:
            if refs is None:
                return await store.fields(key)
            stored = await store.do("HMGET", key, *refs) if refs else []
            return {ref: each for ref, each in zip(refs, stored, strict=True) if each}

        held = held_in(await fields(layout.PENDING))
        return cls({each.ref: each for each in held}, await fields(layout.DECIDED))

    def objection(self, order: Order, head: IndexHead | None) -> str | None:
        """Why an order cannot be carried out. `head` is that of the index that it concerns, if that is stored."""
        if isinstance(order, Restate):
            return None if head else f"there is no index {order.index}"
        if isinstance(order, Acknowledgement):
            alert = next((each for each in head.alerts if each.ref == order.ref), None) if head else None
            if alert is None:
                return f"{order.ref} is not an open alert; `indexd alerts` lists them"
            return alert.acknowledged_by and f"{order.ref} has already been acknowledged by {alert.acknowledged_by}"
        if not isinstance(order, Verdict):
            return None
        senders = self.senders(order.ref, head)
        if isinstance(senders, str):
            return senders
        if order.type == "approval" and any(is_same_person(sender, order.by) for sender in senders):
            return f"{order.ref} rests on what {order.by} sent, so somebody else must approve it"
        return None

    def senders(self, ref: str, head: IndexHead | None) -> list[str | None] | str:
        """Who may not approve what waits under a ref, or else why nothing does."""
        if ref in self.decided:
            earlier = read_order(self.decided[ref])
            return f"{ref} has already been {'approved' if earlier.type == 'approval' else 'declined'} by {earlier.by}"
        if ref in self.held:
            return [read_held(self.held[ref]).by]
        if head and head.held and head.held.ref == ref:
            return [*head.held.senders]
        return f"nothing waits for approval under {ref}; `indexd pending` lists what does"


async def stored_head(store: Store, index: str | None) -> IndexHead | None:
    shard = await store.do("HGET", layout.DIRECTORY, index) if index else None
    stored = None if shard is None else await store.do("HGET", Keys(int(shard)).indices, index)
    return IndexHead.unpack(stored) if stored else None


def writes(entries: Iterable[Entry]) -> list[Write]:
    """Brings the hashes of what is held and decided up to date with further entries of the record."""
    held: list[str | bytes] = []
    decided: list[str | bytes] = []
    for entry in entries:
        held += (part for each in entry.held for part in (each.ref, msgspec.json.encode(each)))
        decided += (part for each in entry.orders for part in (decided_as(read_order(each.fact)), bytes(each.fact)))
    return [
        ("HSET", layout.PENDING, *held),
        ("HSET", layout.EVER_HELD, *held),
        ("HDEL", layout.PENDING, *decided[::2]),
        ("HSET", layout.DECIDED, *decided),
    ]
