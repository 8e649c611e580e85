"""Reading an index's lists of published messages from their end, as far back as a request needs."""

from collections import deque
from collections.abc import AsyncIterator, Collection
from math import inf
from typing import Any

import msgspec

from daemon.store.archive import standing
from daemon.store.connection import Store
from daemon.store.packed import messages_in

Message = dict[str, Any]
_FIRST_PIECE = 32
_MOST_SEARCHED = 10_000


async def _newest_first(store: Store, key: str) -> AsyncIterator[Message]:
    """Packing moves the elements of a list, so each piece is read from the end again, and `seq` says what is new."""
    count, seq = _FIRST_PIECE, inf
    while True:
        elements = await store.do("LRANGE", key, -count, -1)
        for element in reversed(elements):
            for message in map(msgspec.json.decode, reversed(messages_in([element]))):
                if message["seq"] < seq:
                    seq = message["seq"]
                    yield message
        if len(elements) < count:
            return
        count *= 16


async def after(store: Store, key: str, seq: int, most: int) -> list[Message]:
    found: deque[Message] = deque(maxlen=most)
    async for message in _newest_first(store, key):
        if message["seq"] <= seq:
            break
        found.appendleft(message)
    return list(found)


async def before(
    store: Store, key: str, seq: int | None, most: int, kinds: Collection[str] | None
) -> tuple[list[Message], int | None]:
    """Newest first, and the `seq` to go on before, if any messages are left."""
    found: list[Message] = []
    searched = 0
    async for message in _newest_first(store, key):
        if seq is None or message["seq"] < seq:
            if len(found) == most or searched == _MOST_SEARCHED:
                return found, seq
            searched, seq = searched + 1, message["seq"]
            if kinds is None or message["kind"] in kinds:
                found.append(message)
    return found, None


async def history(store: Store, key: str, first: str, last: str) -> list[Message]:
    """The closes that stand, between two dates."""
    return standing([close async for close in _newest_first(store, key) if first <= close["date"] <= last][::-1])
