"""The first start of a release that reads the rules differently from the one that published an index's closes.

The index is calculated once more, from the very facts that those closes rest on, so whatever differs is due to the
reading. Such a close stands, and the value that it would have is noted. A rerun withholds that value until the operator
restates the index, or until a correction changes it. New closes follow the corrected reading.
"""

import asyncio
from contextlib import suppress
from datetime import date

import msgspec

from daemon.closing.commit import ShardCommit, details_checksum, notice_checksum, outcome_checksum
from daemon.closing.index_closer import IndexCloser
from daemon.store.layout import READING, Published
from daemon.store.ledger import Ledger
from daemon.store.packed import Days, read_days
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.engine import Outcome
from indexcalc.errors import Waiting
from indexcalc.method import alert


async def recalculate(closer: IndexCloser, book: Book, ledger: Ledger, commit: ShardCommit) -> None:
    """`book` holds the facts that the index's shard had taken in when the earlier release stopped."""
    head, differing = closer.head, []
    if head.first is not None and head.through is not None:
        outcomes = await _run(closer, book, head.through, commit)
        first = min([head.first, *outcomes])
        days = [first + DAY * n for n in range((head.through - first).days + 1)]
        [stored] = await read_days(ledger, Days(closer.id, first, head.through))
        for day in days:
            before = stored.get(day) or Published()
            after = _noted(before, outcomes.get(day) or Outcome(day))
            if after != before:
                commit.put_day(commit.keys.days, closer.id, head, day, msgspec.msgpack.encode(after))
            if after.withheld is not None:
                differing.append(day)
    head.reading, head.outdated = READING, bool(differing)
    if rerun := head.restating:  # as after an import; it begins again, so that its cause tells of the reading
        head.restating = None
        closer.restate(rerun.cause, commit)
    commit.heads[closer.id] = head
    if differing and head.through:
        count, first_day, last_day = len(differing), str(differing[0]), str(differing[-1])
        text = (
            f"this release corrects a reading of the rules, which would change {count} close{'s' * (count != 1)} from "
            f"{first_day} to {last_day}; they stand until `indexd restate {closer.id}`, and new closes are corrected"
        )
        notice = alert("reading_corrected", text, first=first_day, last=last_day, count=count)
        closer.announce(head.through, notice, commit)


async def _run(closer: IndexCloser, book: Book, through: date, commit: ShardCommit) -> dict[date, Outcome]:
    """Also replaces the snapshots, which were made under the earlier reading."""
    engine, head, outcomes, snapshots = closer.engine, closer.head, {}, {}
    with suppress(Waiting):  # the index will stop there, and say why
        for cursor, outcome in engine.run(book, through):
            # The workings are left out, since they hold on to every member's price.
            outcomes[outcome.day] = Outcome(
                outcome.day, outcome.level, outcome.details, outcome.carried, outcome.notices
            )
            if cursor.day in head.snapshots and cursor.state is not None:
                snapshots[cursor.day] = engine.freeze(cursor)
            await asyncio.sleep(0)
    commit.drop_snapshots(closer.id, head, 0)
    for day, snapshot in snapshots.items():
        commit.put_day(commit.keys.snapshots, closer.id, head, day, snapshot)
        head.snapshots.append(day)
    return outcomes


def _noted(record: Published, outcome: Outcome) -> Published:
    """Notices that are new, or only worded anew, count as sent: they tell of days long past."""
    stands = (record.level, record.status, record.details) if record.level and record.status != "withdrawn" else None
    now = (outcome.level, outcome.status, details_checksum(outcome.details)) if outcome.level else None
    notices = list(dict.fromkeys([*record.notices, *map(notice_checksum, outcome.notices)]))
    return msgspec.structs.replace(
        record, notices=notices, withheld=None if now == stands else outcome_checksum(outcome)
    )
