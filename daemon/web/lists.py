"""Reading an index's lists of published messages, a bounded piece at a time."""

from collections.abc import Collection
from typing import Any

import msgspec

from daemon.store.archive import standing
from daemon.store.connection import Store

Message = dict[str, Any]
_PIECE = 1_000
_MOST_SEARCHED = 10_000


async def _between(store: Store, key: str, first: int, end: int) -> list[Message]:
    return [msgspec.json.decode(each) for each in await store.do("LRANGE", key, first, end - 1)] if first < end else []


async def _count_through(store: Store, key: str, seq: int) -> int:
    """How many messages have a `seq` up to this one. It rises but may leap, so the place is found by halving."""
    low, high = 0, await store.do("LLEN", key)
    while low < high:
        middle = (low + high) // 2
        found = await _between(store, key, middle, middle + 1)
        low, high = (middle + 1, high) if found and found[0]["seq"] <= seq else (low, middle)
    return low


async def after(store: Store, key: str, seq: int, most: int) -> list[Message]:
    first = await _count_through(store, key, seq)
    return await _between(store, key, first, first + most)


async def before(
    store: Store, key: str, seq: int | None, most: int, kinds: Collection[str] | None
) -> tuple[list[Message], int | None]:
    """Newest first, and the `seq` to go on before, if any messages are left."""
    end = await store.do("LLEN", key) if seq is None else await _count_through(store, key, seq - 1)
    stop, found = max(0, end - _MOST_SEARCHED), []
    while end > stop and (piece := await _between(store, key, max(stop, end - (_PIECE if kinds else most)), end)):
        for message in reversed(piece):
            end, seq = end - 1, message["seq"]
            if kinds is None or message["kind"] in kinds:
                found.append(message)
                if len(found) == most:
                    return found, seq if end else None
    return found, seq if 0 < end <= stop else None


async def history(store: Store, key: str, first: str, last: str) -> list[Message]:
    """The closes that stand, between two dates."""
    closes: dict[str, Message] = {}
    for start in range(0, await store.do("LLEN", key), _PIECE):
        piece = await _between(store, key, start, start + _PIECE)
        closes |= {close["date"]: close for close in piece if first <= close["date"] <= last}
    return standing(list(closes.values()))
