"""An index's members on any day it has closed, from the snapshot before that day."""

import asyncio
from datetime import date
from typing import Any

from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce
from daemon.web.overview import Stored
from daemon.web.replies import Refusal
from indexcalc.calendars import DAY
from indexcalc.engine import Cursor
from indexcalc.errors import Waiting

_ATTEMPTS = 3


async def members_on(archive: Archive, facts: FactsInForce, index: Stored, day: date | None) -> tuple[date, list[Any]]:
    """After the close and rebalance of `day`, or of the last index day before it."""
    engine, head = index.engine, index.head
    if head.restating is not None:
        raise Refusal(503, f"{index.id} is being restated; try again")
    if engine is None or head.first is None or head.through is None:
        raise Refusal(404, f"{index.id} has no close yet")
    day = day or (head.snapshots[-1] if head.waiting and head.snapshots else head.through)
    try:
        if day > head.through and engine.method.calendar(facts.book).shift(head.through, 1) <= day:
            raise Refusal(404, f"{index.id} has not closed {day} yet")
        for _ in range(_ATTEMPTS):
            # Weights do not depend on the scale, so no first pass to a later base date is needed.
            cursor: Cursor[Any] = await archive.snapshot(engine, day) or Cursor(engine.origin().day)
            await facts.need(cursor.day, cursor.day + 7 * DAY)
            book, position = facts.book, facts.position
            while (book, position) == (facts.book, facts.position):
                if engine.next_day(book, cursor) <= day:
                    cursor, _outcome = engine.step(book, cursor)
                    await facts.need(cursor.day, cursor.day + 7 * DAY)
                    await asyncio.sleep(0)
                elif cursor.state is None:
                    raise Refusal(404, f"{index.id} has not started by {day}")
                else:
                    members = engine.method.members(book, cursor.state, cursor.day)
                    rows = [{"instrument": name, "weight": weight, **details} for name, weight, details in members]
                    return cursor.day, sorted(rows, key=lambda row: row["instrument"])
    except Waiting as reason:
        raise Refusal(404, f"{index.id} cannot reach {day}: it needs {reason}") from None
    raise Refusal(503, "the facts kept changing during the calculation; try again")
