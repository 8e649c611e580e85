"""What some messages would do to the closes that are published. It reads Redis, and writes nothing."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from daemon.closing.commit import details_checksum, outcome_checksum
from daemon.closing.holds import moves_too_far
from daemon.closing.obeying import first_day_after
from daemon.store import pending
from daemon.store.archive import Archive
from daemon.store.facts_copy import FactsCopy
from daemon.store.layout import IndexHead, Published
from daemon.store.packed import Days
from indexcalc.arrivals import Arrivals
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.engine import Engine, Outcome
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.base import Fact
from indexcalc.messages.orders import Rewind
from indexcalc.rounding import fixed


class Effect(NamedTuple):
    """On one index. The largest change is that of a level, in basis points, and `was` and `would_be` are its day's."""

    index: str  # type: ignore[assignment]
    closes: int  # that would be revised, withdrawn or published
    first: date
    largest_bp: str | None
    last: date
    largest_on: date | None
    was: str | None
    would_be: str | None


Found = dict[date, tuple[str | None, str | None]]  # each day's level before and after, or None for no close


def _effect(index: str, found: Found) -> Effect:
    differences = [(day, *found[day]) for day in sorted(found)]
    moves = [
        (10_000 * abs(Decimal(now) / Decimal(was) - 1), day, was, now)
        for day, was, now in differences
        if was and now and Decimal(was)
    ]
    first, last = differences[0][0], differences[-1][0]
    if not moves:
        return Effect(index, len(differences), first, None, last, None, None, None)
    size, day, was, now = max(moves, key=lambda move: move[0])
    return Effect(index, len(differences), first, f"{size:.2f}", last, day, was, now)


async def of_refs(
    archive: Archive, refs: Sequence[str], more: Sequence[Fact] = (), warn: Callable[[str], None] = lambda text: None
) -> list[Effect]:
    """The effect of approving these together, with some further facts in force."""
    waiting, closes = await pending.Pending.read(archive.store, refs), set()
    for ref in refs:
        index = pending.index_in(ref)
        head = await pending.stored_head(archive.store, index)
        if isinstance(objection := waiting.senders(ref, head), str):
            raise BadInput(objection)
        if index:
            closes.add(index)
    messages = [*map(pending.read_held, waiting.held.values()), *more]
    return await _effects(archive, messages, closes, warn)


async def _effects(
    archive: Archive, messages: Sequence[Fact | Rewind], closes: Collection[str], warn: Callable[[str], None]
) -> list[Effect]:
    meta, clock = await archive.meta(), (await archive.record_head())["clock"]
    book = (await FactsCopy.latest(archive)).book
    changes = Changes(filter(Arrivals(book, warn).add, (each for each in messages if isinstance(each, Fact))))
    rewind = min((each.time.timestamp() for each in messages if isinstance(each, Rewind)), default=None)
    effects = []
    for shard in range(meta.shards if meta else 0):
        for index, head in (await archive.heads(shard)).items():
            if not (changes.count or rewind or index in closes) or not head.definition:
                continue
            engine = await archive.engine(index)
            found = await _differences(archive, engine, head, book, changes, clock, index in closes)
            if rewind is not None and head.first and head.through:
                stored = await _published(archive, index, head.first, head.through)
                early = (day for day in {*stored, *found} if engine.definition.fixing_time(day) > rewind)
                found |= {day: (_level(stored.get(day)), None) for day in early}
            if found := {day: pair for day, pair in found.items() if any(pair)}:
                effects.append(_effect(index, found))
    return sorted(effects)


def _level(record: Published | None) -> str | None:
    return record.level if record and record.status != "withdrawn" else None


async def _published(archive: Archive, index: str, first: date, last: date) -> dict[date, Published]:
    days, keys = Days(index, first, last), await archive.keys(index)
    return days.found(await archive.store.do("HMGET", keys.days, *days.fields)) if days.fields else {}


async def _differences(
    archive: Archive, engine: Engine, head: IndexHead, book: Book, changes: Changes, clock: float, approved: bool
) -> Found:
    """The same comparison as a rerun's: a close is sent if its level, status or details differ.

    An index that has stopped may go on, through the days that have ended and up to the next that would have to wait.
    """
    definition, held = engine.definition, head.held
    through = max(first_day_after(definition, clock) - DAY, head.through or date.min)
    base_date = definition.base_date or date.min
    cause = engine.first_cause(book, changes, max(through, base_date)) if through >= definition.start else None
    days = [*(cause[:1] if cause else ()), *([held.date] if held and approved else ())]
    if not days or through < base_date:
        return {}
    cursor = None if min(days) <= base_date else await archive.snapshot(engine, min(days) - DAY)
    first = cursor.day + DAY if cursor else min(head.first or definition.start, definition.start)
    published, found = await _published(archive, engine.id, first, through), Found()

    def waits(outcome: Outcome, eve: float, level: float) -> bool:
        is_new = max(outcome.day, base_date) > (head.through or date.min)
        if is_new and (outcome.lacking or outcome.unpriced) and clock < definition.grace_end(outcome.day):
            return True
        is_approved = approved and held and (held.date, held.level) == (outcome.day, outcome.level)
        return not is_approved and moves_too_far(engine, head, eve, level, outcome)

    def compare(outcome: Outcome, eve: float = 0.0) -> None:
        record = published.pop(outcome.day, Published())
        was = _level(record) and (record.level, record.status, record.details)
        now = outcome.level and (outcome.level, outcome.status, details_checksum(outcome.details))
        if was != now and not (head.outdated and record.withheld == outcome_checksum(outcome)):
            is_held_day = held is not None and held.date == outcome.day
            before = fixed(eve, definition.on(outcome.day).decimals) if is_held_day else _level(record)
            found[outcome.day] = before, outcome.level

    eve = cursor.level if cursor else 0.0
    with suppress(Waiting):  # the index would stop there, and its later closes be withdrawn
        for after, outcome in engine.run(book, through, cursor):
            if waits(outcome, eve, after.level):
                break
            compare(outcome, eve)
            eve = after.level
            await asyncio.sleep(0)
    for day in list(published):
        compare(Outcome(day))
    return found
