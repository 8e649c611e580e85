"""The first start of a release that reads the rules differently from the one that published an index's closes.

The index is calculated once more, from the very facts that those closes rest on, so whatever differs is due to the
reading. Such a close stands, and the value that it would have is noted. A rerun withholds that value until the operator
restates the index, or until a correction changes it. New closes follow the corrected reading.
"""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import msgspec

from daemon.closing.commit import ShardCommit, details_checksum, notice_checksum, outcome_checksum
from daemon.closing.index_closer import IndexCloser
from daemon.store.layout import READING, IndexHead, Published
from daemon.store.ledger import Ledger
from daemon.store.packed import Days, read_days
from indexcalc.book import Book
from indexcalc.bulk import Task, close_in_turns
from indexcalc.calendars import DAY
from indexcalc.engine import Outcome
from indexcalc.method import alert

_DAYS_AT_ONCE = 100_000


def days_in(head: IndexHead) -> int:
    return (head.through - head.first).days + 1 if head.first and head.through else 1


def in_groups(closers: Iterable[IndexCloser]) -> Iterator[list[IndexCloser]]:
    """So many at a time that they share each day's work, and their days still fit in memory."""
    group, days = [], 0
    for closer in closers:
        group.append(closer)
        if (days := days + days_in(closer.head)) >= _DAYS_AT_ONCE:
            yield group
            group, days = [], 0
    yield group


async def recalculate(closers: Sequence[IndexCloser], book: Book, ledger: Ledger, commit: ShardCommit) -> None:
    """`book` holds the facts that these indices' shard had taken in when the earlier release stopped."""
    outcomes = await _run(closers, book, commit)
    for closer in closers:
        await _compare(closer, outcomes[closer.id], ledger, commit)


async def _compare(closer: IndexCloser, outcomes: dict[date, Outcome], ledger: Ledger, commit: ShardCommit) -> None:
    head, differing = closer.head, []
    if head.first is not None and head.through is not None:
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


async def _run(closers: Sequence[IndexCloser], book: Book, commit: ShardCommit) -> dict[str, dict[date, Outcome]]:
    """Also replaces the snapshots, which were made under the earlier reading.

    An index that cannot go on will stop there again once it runs, and say why.
    """
    heads = {closer.id: closer.head for closer in closers}
    outcomes: dict[str, dict[date, Outcome]] = {index: {} for index in heads}
    tasks = [Task(each.engine, each.engine.origin(), each.head.through) for each in closers if each.head.through]
    wanted = {task.engine.id: set(heads[task.engine.id].snapshots) for task in tasks}
    for index in wanted:
        commit.drop_snapshots(index, heads[index], 0)
    for _, stretches in close_in_turns(book, tasks):
        for stretch in stretches:
            index = stretch.engine.id
            for each in stretch.outcomes():
                # The workings are left out, since they hold on to every member's price.
                outcomes[index][each.day] = Outcome(each.day, each.level, each.details, each.carried, each.notices)
                if each.day in wanted[index] and (cursor := stretch.cursor_on(each.day)).state is not None:
                    commit.put_day(commit.keys.snapshots, index, heads[index], each.day, stretch.engine.freeze(cursor))
                    heads[index].snapshots.append(each.day)
        await asyncio.sleep(0)
    return outcomes


def _noted(record: Published, outcome: Outcome) -> Published:
    """Notices that are new, or only worded anew, count as sent: they tell of days long past."""
    stands = (record.level, record.status, record.details) if record.level and record.status != "withdrawn" else None
    now = (outcome.level, outcome.status, details_checksum(outcome.details)) if outcome.level else None
    notices = list(dict.fromkeys([*record.notices, *map(notice_checksum, outcome.notices)]))
    return msgspec.structs.replace(
        record, notices=notices, withheld=None if now == stands else outcome_checksum(outcome)
    )
