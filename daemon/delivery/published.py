"""What subscribers have been told about the days of an index."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from daemon.closing.shard import Shard
from daemon.store.layout import Published
from daemon.store.packed import Days, read_days
from indexcalc.calendars import DAY
from publishers.vendors.image import DAYS_KEPT, Closed

_RECENT = 20 * DAY


async def published(shard: Shard, *wanted: Days) -> list[dict[date, Published]]:
    """Those of these days that have had a close, which may since have been withdrawn."""
    await shard.ledger.commit()  # waits for a commit that is under way
    found = await read_days(shard.ledger, *wanted)
    return [{day: record for day, record in records.items() if record.level is not None} for records in found]


async def last_closes(shard: Shard, indices: Sequence[str]) -> dict[str, list[Closed]]:
    ends = {index: last.date for index in indices if (last := shard.closers[index].head.last_close)}
    return await closes_through(shard, ends)


async def closes_through(shard: Shard, ends: Mapping[str, date]) -> dict[str, list[Closed]]:
    """Each index's last few, up to a day."""
    recent = await published(shard, *(Days(index, end - _RECENT, end) for index, end in ends.items())) if ends else []
    closes: dict[str, list[Closed]] = {}
    for index, records in zip(ends, recent, strict=True):
        for day, record in records.items():
            status: Any = record.status
            closes.setdefault(index, []).append(Closed(str(day), record.revision, str(record.level), status))
    return {index: found[-DAYS_KEPT:] for index, found in closes.items()}
