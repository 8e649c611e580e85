"""What some messages would do to the closes that are published. It reads Redis, and writes nothing."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from daemon.closing.commit import details_checksum, outcome_checksum
from daemon.closing.obeying import first_day_after
from daemon.store import pending
from daemon.store.archive import Archive
from daemon.store.facts_copy import FactsCopy
from daemon.store.layout import HeldClose, IndexHead, Published
from daemon.store.packed import Days
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.engine import Engine, Outcome
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.base import Fact
from indexcalc.messages.orders import Rewind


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


Difference = tuple[date, str | None, str | None]  # the level before and after, or None for no close


def _effect(index: str, differences: Sequence[Difference]) -> Effect:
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


async def of_refs(archive: Archive, refs: Sequence[str], more: Sequence[Fact] = ()) -> list[Effect]:
    """The effect of approving these together, with some further facts in force."""
    waiting, closes = await pending.Pending.read(archive.store, refs), {}
    for ref in refs:
        index = pending.index_in(ref)
        head = await pending.stored_head(archive.store, index)
        if isinstance(objection := waiting.senders(ref, head), str):
            raise BadInput(objection)
        if index and head and head.held:
            closes[index] = head.held
    messages = [*map(pending.read_held, waiting.held.values()), *more]
    return await _effects(archive, messages, closes)


async def _effects(
    archive: Archive, messages: Sequence[Fact | Rewind], closes: Mapping[str, HeldClose]
) -> list[Effect]:
    meta, clock = await archive.meta(), (await archive.record_head())["clock"]
    book = (await FactsCopy.latest(archive)).book
    changes = Changes(each for each in messages if isinstance(each, Fact) and book.add(each))
    rewind = min((each.time.timestamp() for each in messages if isinstance(each, Rewind)), default=None)
    effects = []
    for shard in range(meta.shards if meta else 0):
        for index, head in (await archive.heads(shard)).items():
            if not (changes.count or rewind or index in closes) or not head.definition:
                continue
            engine = await archive.engine(index)
            found = await _differences(archive, engine, head, book, changes, clock) if changes.count else {}
            if (held := closes.get(index)) and held.date not in found:
                found[held.date] = head.last_close.level if head.last_close else None, held.level
            if rewind is not None and head.first and head.through:
                stored = await _published(archive, index, head.first, head.through)
                early = (day for day in {*stored, *found} if engine.definition.fixing_time(day) > rewind)
                found |= {day: (_level(stored.get(day)), None) for day in early}
            if differences := [(day, *pair) for day, pair in sorted(found.items()) if pair != (None, None)]:
                effects.append(_effect(index, differences))
    return sorted(effects)


def _level(record: Published | None) -> str | None:
    return record.level if record and record.status != "withdrawn" else None


async def _published(archive: Archive, index: str, first: date, last: date) -> dict[date, Published]:
    days, keys = Days(index, first, last), await archive.keys(index)
    return days.found(await archive.store.do("HMGET", keys.days, *days.fields)) if days.fields else {}


async def _differences(
    archive: Archive, engine: Engine, head: IndexHead, book: Book, changes: Changes, clock: float
) -> dict[date, tuple[str | None, str | None]]:
    """The same comparison as a rerun's: a close is sent again if its level, status or details differ."""
    definition = engine.definition
    if head.waiting is not None:  # the facts may let it go on, through every day that has ended
        through = first_day_after(definition, clock) - DAY
    else:
        through = head.held.date if head.held else head.through or date.min
    base_date = definition.base_date or date.min
    cause = engine.first_cause(book, changes, max(through, base_date)) if through >= definition.start else None
    if cause is None or through < base_date:
        return {}
    cursor = None if cause[0] <= base_date else await archive.snapshot(engine, cause[0] - DAY)
    first = cursor.day + DAY if cursor else min(head.first or definition.start, definition.start)
    published = await _published(archive, engine.id, first, through)
    found: dict[date, tuple[str | None, str | None]] = {}

    def compare(outcome: Outcome) -> None:
        record = published.pop(outcome.day, Published())
        was = _level(record) and (record.level, record.status, record.details)
        now = outcome.level and (outcome.level, outcome.status, details_checksum(outcome.details))
        if head.held and head.held.date == outcome.day:
            if outcome.level != head.held.level:
                found[outcome.day] = head.held.level, outcome.level
        elif was != now and not (head.outdated and record.withheld == outcome_checksum(outcome)):
            found[outcome.day] = _level(record), outcome.level

    with suppress(Waiting):  # the index would stop there, and its later closes be withdrawn
        for _, outcome in engine.run(book, through, cursor):
            compare(outcome)
            await asyncio.sleep(0)
    for day in list(published):
        compare(Outcome(day))
    return {day: pair for day, pair in found.items() if pair != (None, None)}
