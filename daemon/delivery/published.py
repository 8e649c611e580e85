"""What subscribers have been told about the days of an index."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import msgspec

from daemon.closing.shard import Shard
from daemon.store.layout import Published, day_field
from indexcalc.calendars import DAY
from publishers.vendors.image import DAYS_KEPT, Closed

_RECENT_DAYS = 21
_decode = msgspec.msgpack.Decoder(Published).decode


async def published(shard: Shard, days: Sequence[tuple[str, date]]) -> dict[tuple[str, date], Published]:
    """Those of these days of these indices that have had a close, which may since have been withdrawn."""
    await shard.ledger.commit()  # waits for a commit that is under way
    stored = await shard.ledger.read(shard.ledger.keys.days, [day_field(*each) for each in days])
    records = {each: _decode(record) for each, record in zip(days, stored, strict=True) if record}
    return {each: record for each, record in records.items() if record.level is not None}


async def last_closes(shard: Shard, indices: Sequence[str]) -> dict[str, list[Closed]]:
    ends = {index: last.date for index in indices if (last := shard.closers[index].head.last_close)}
    days = [(index, end - DAY * back) for index, end in ends.items() for back in reversed(range(_RECENT_DAYS))]
    closes: dict[str, list[Closed]] = {}
    for (index, day), record in (await published(shard, days)).items() if days else ():
        status: Any = record.status
        closes.setdefault(index, []).append(Closed(str(day), record.revision, str(record.level), status))
    return {index: found[-DAYS_KEPT:] for index, found in closes.items()}
