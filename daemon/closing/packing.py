"""Packs what indices have published, when there is no close to make. See daemon/store/packed.py."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from daemon.closing.commit import ShardCommit
from daemon.store import packed
from daemon.store.layout import IndexHead, Packed, day_field
from daemon.store.ledger import Ledger
from daemon.store.packed import Days
from indexcalc.calendars import DAY

DUE_MESSAGES = 16
OVERDUE_MESSAGES = 256  # these do not wait for a backfill to end


def loose_messages(head: IndexHead) -> int:
    """Too many, after `seq` has leapt."""
    return head.close_seq - head.packed.close_seq + head.notice_seq - head.packed.notice_seq


def _loose_days(index: str, head: IndexHead) -> Days:
    first = max(head.first or date.max, head.packed.through + DAY)
    return Days(index, first, head.last_published)


class Loose(NamedTuple):
    """What has been read of one index, and its head at the time."""

    id: str
    head: IndexHead
    stored_head: bytes
    closes: list[bytes]
    notices: list[bytes]
    days: Days
    records: list[bytes | None]
    snapshots: dict[str, bytes | None]


async def read_loose(ledger: Ledger, heads: Mapping[str, IndexHead]) -> list[Loose]:
    """All that these heads tell of must have been sent to the ledger."""
    keys, before = ledger.keys, [head.pack() for head in heads.values()]
    lists, days, snapshots = {}, [], []
    for index, head in heads.items():
        lists[keys.closes(index)] = head.close_seq - head.packed.close_seq + 1
        lists[keys.notices(index)] = head.notice_seq - head.packed.notice_seq + 1
        days.append(_loose_days(index, head))
        snapshots.append([day_field(index, day) for day in head.snapshots[:-1] if day > head.packed.through])
    await ledger.commit()  # waits for a commit that is under way
    tails, records = await ledger.read_tails(lists), await packed.read_fields(ledger, days)
    states = iter(await ledger.read(keys.snapshots, [field for fields in snapshots for field in fields]))
    by_field = [{field: next(states) for field in fields} for fields in snapshots]
    return list(map(Loose, heads, heads.values(), before, tails[::2], tails[1::2], days, records, by_field))


def pack(loose: Loose, commit: ShardCommit) -> None:
    index, head, keys = loose.id, loose.head, commit.keys
    if head.pack() != loose.stored_head:  # it has published meanwhile, and so is due again
        return
    commit.replace_tail(keys.closes(index), *packed.repack(loose.closes))
    commit.replace_tail(keys.notices(index), *packed.repack(loose.notices))
    records = loose.days.loose(loose.records)
    for quarter, whole in loose.days.quarters(loose.records):
        if own := {day: record for day, record in records.items() if packed.quarter_of(day) == quarter}:
            commit.put(keys.days, packed.quarter_field(index, quarter), packed.pack_quarter(quarter, whole | own))
    for day in records:
        commit.put(keys.days, day_field(index, day), None)
    for field, snapshot in loose.snapshots.items():
        if snapshot and not packed.is_packed(snapshot):
            commit.put(keys.snapshots, field, packed.deflate(snapshot))
    head.packed = Packed(head.close_seq, head.notice_seq, head.last_published)
    commit.heads[index] = head
