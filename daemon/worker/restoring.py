"""The first start on a Redis that has gone back in time: it was imported from a backup, or has lost its last commits.

The brokers are asked what subscribers were told since, before anything new overwrites that. The answer is kept in Redis
until each index has caught up with its input, and has sent what differs.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from time import time

import msgspec

from consumers.tail import Tail
from daemon.store import layout, setup
from daemon.store.archive import Meta
from daemon.store.layout import Keys, LastClose, Told
from daemon.store.ledger import Fenced, StateLost
from daemon.worker.beacon import Beacons
from daemon.worker.context import Context
from daemon.worker.pipeline import Pipeline
from indexcalc.messages.outbound import CLOSES

_UNREAD = " unread"  # a field beside the indices, until the keeper of the record has read its backlog


class _Close(msgspec.Struct):
    index: str
    seq: int
    date: date
    level: str
    status: str
    revision: int


async def look_back(context: Context, meta: Meta, brokers: Sequence[Beacons]) -> str | None:
    """Before joining. Returns what has been lost, if anything."""
    store, loss = context.archive.store, None
    await asyncio.gather(*(each.check() for each in brokers))
    if await store.do("HGET", layout.META, "restored") is None:
        if not any([await each.is_ahead() for each in brokers]):
            return None
        loss = "Redis lacks commits that a worker made before it stopped"
        await store.do("HSET", layout.META, "seq_floor", setup.fresh_seq_floor(), "restored", 1)
    seqs: dict[str, int] = {}
    for shard in range(meta.shards):
        seqs |= {index: head.close_seq for index, head in (await context.archive.heads(shard)).items()}
    entries, told = int(await store.do("HGET", Keys(layout.RECORD).head, "length") or 0), dict[str, Told]()
    for each in brokers:
        # MQTT retains no correction of an old day, so any fact that came after the backup may have caused one.
        is_unsure = each.broker == "mqtt" and (each.last is None or each.last.entries > entries)
        if is_unsure and each.last is not None:
            loss = loss or "the backup lacks the facts that came by MQTT after it was made; send them again"
        read = partial(_read_closes, each.tail(CLOSES, "#"), seqs, told, each.broker == "mqtt", is_unsure)
        await context.link(f"{each.broker} output").persist(read)
    if await store.do("HGET", layout.META, "restored") is None:
        return loss  # another worker has looked meanwhile, and may have dealt with all that it found
    for index, found in told.items():
        await store.do("HSET", layout.RESTORED, index, msgspec.json.encode(found), _UNREAD, 1)
    await store.do("HDEL", layout.META, "restored")
    return loss


async def _read_closes(tail: Tail, seqs: dict[str, int], told: dict[str, Told], is_mqtt: bool, is_unsure: bool) -> None:
    later: dict[str, dict[int, _Close]] = {}
    async for _, payload in tail.held():
        with suppress(msgspec.DecodeError):
            close = msgspec.json.decode(payload, type=_Close)
            if close.seq > seqs.get(close.index, 0):
                later.setdefault(close.index, {})[close.seq] = close
            elif is_unsure:
                told.setdefault(close.index, Told()).is_complete = False
    for index in later.keys() & seqs.keys():
        found, closes = told.setdefault(index, Told()), later[index]
        last = {close.date: close for _, close in sorted(closes.items())}
        found.closes += (LastClose(each.date, each.level, each.status, each.revision) for each in last.values())
        found.is_complete &= not is_mqtt and max(closes) == seqs[index] + len(closes)


async def catch_subscribers_up(context: Context, pipeline: Callable[[], Pipeline | None]) -> None:
    """Each worker does so for its own indices, once they rest on all the input that the brokers still had."""
    store = context.archive.store
    while await store.do("HGET", layout.RESTORED, _UNREAD):
        if (running := pipeline()) and running.reader.keeps_record and running.synced_at:
            await store.do("HDEL", layout.RESTORED, _UNREAD)
        await asyncio.sleep(0.2)
    read_at = time()
    while waiting := await store.fields(layout.RESTORED):
        if waiting.pop(_UNREAD, None):  # another worker has started at the same time
            await store.do("HDEL", layout.RESTORED, _UNREAD)
        for index, stored in waiting.items():
            if (running := pipeline()) is None or not running.has_closed_all(read_at):
                break
            for shard in [shard for shard in running.reader.shards if index in shard.closers]:
                with suppress(Fenced, StateLost):  # the worker's own next commit meets these
                    if await shard.resend(index, msgspec.json.decode(stored, type=Told), running.reader.book):
                        await store.do("HDEL", layout.RESTORED, index)
        await asyncio.sleep(0.5)
    await asyncio.Event().wait()
