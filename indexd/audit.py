"""How a close was made."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial
from typing import Any

import msgspec

from daemon.store.archive import Archive
from daemon.store.facts_copy import FactsCopy
from daemon.store.layout import EVER_HELD, READING, IndexHead
from daemon.store.pending import Pending, held_in, read_held, read_order
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.base import Fact
from indexd.causes import causes_of

_MOST_APPROVALS = 20


def _outcome(engine: Engine, book: Book, day: date, cursor: Cursor[Any] | None) -> Outcome | str:
    """The day's outcome, or why there is none."""
    try:
        outcomes = [outcome for _, outcome in engine.run(book, day, cursor) if outcome.day == day]
    except Waiting as reason:
        return f"the index is waiting for {reason}"
    return outcomes[0] if outcomes else "it is not an index day"


async def _snapshot_before(archive: Archive, engine: Engine, day: date, position: int) -> Cursor[Any] | None:
    """One that follows from the record up to that entry, under this release's reading of the rules."""
    keys = await archive.keys(engine.id)
    with suppress(msgspec.DecodeError, BadInput):
        if await archive.position(keys) == position and (await archive.head(engine.id)).reading == READING:
            cursor = await archive.snapshot(engine, day - DAY)
            return cursor if await archive.position(keys) == position else None
    return None


def _describe(outcome: Outcome | str, engine: Engine) -> list[str]:
    if isinstance(outcome, str):
        return [f"no level: {outcome}"]
    lines = [f"level {outcome.level} ({outcome.status})" if outcome.level else "no level"]
    if outcome.unpriced:
        lines.append("no member has a price of its own on this day or the eight index days before it")
    if workings := outcome.workings():
        lines += ["", "Formula", *(f"  {line}" for line in workings)]
        if engine.definition.base_date:
            lines.append(f"  scaled so that {engine.definition.base_date} shows {engine.definition.base_level:g}")
        lines += ["", "Carried", *([f"  {name} from {dated}" for name, dated in outcome.carried] or ["  nothing"])]
    if outcome.notices:
        lines += ["", "Notices", *(f"  {notice.kind}: {notice.text}" for notice in outcome.notices)]
    return lines


async def explain(archive: Archive, index: str, day: date) -> list[str]:
    engine, head, adopted = await archive.engine(index), await archive.head(index), await archive.definitions(index)
    if (head.through is None or day > head.through) and not (head.held and head.held.date == day):
        awaited = head.waiting or (head.held and f"its held close of {head.held.date}")
        raise BadInput(f"{index} has not closed {day}" + (f": it is waiting for {awaited}" if awaited else " yet"))
    revisions = [close for close in await archive.closes(index) if close["date"] == str(day)]
    facts = await FactsCopy.latest(archive)
    book, cursor = facts.book, await _snapshot_before(archive, engine, day, facts.position)
    causes = await causes_of(archive, [close["record"] for close in revisions], partial(_concerns, engine, book, day))
    lines = [
        f"{index} on {day}: {engine.definition.on(day).name}",
        *_describe(_outcome(engine, book, day, cursor), engine),
        "",
        "Published",
    ]
    for close, because in zip(revisions, causes, strict=True):
        version = max(1, sum(each.since <= close["published"] for each in adopted))
        lines.append(
            f"  revision {close['revision']}: {close['level']} ({close['status']}), seq {close['seq']}, "
            f"at {close['published']}, under version {version} of the definition"
        )
        lines += [f"    because of {close['cause']}"] if "cause" in close else []
        lines += [f"    {line}" for line in because]
    lines += [] if revisions else ["  nothing"]
    if approvals := await _approvals(archive, index, day, head, partial(_concerns, engine, book, day)):
        lines += ["", "Approval", *(f"  {line}" for line in approvals)]
    return lines


async def _approvals(
    archive: Archive, index: str, day: date, head: IndexHead, concerns: Callable[[Fact], bool]
) -> list[str]:
    """How the day's close was held, and the facts up to that day that were held, or still are."""
    waiting, lines = await Pending.read(archive.store), []

    def verdict(ref: str) -> str:
        if ref not in waiting.decided:
            is_waiting = ref in waiting.held or (head.held is not None and head.held.ref == ref)
            return "waits for approval" if is_waiting else "was overtaken by a correction"
        order = read_order(waiting.decided[ref])
        return f"was {'approved' if order.type == 'approval' else 'declined'} by {order.by}: {order.reason}"

    for notice in await archive.notices(index):
        if notice.get("alert") == "close_held" and notice["date"] == str(day):
            lines.append(f"the close was held as {notice['ref']}, and {verdict(notice['ref'])}")
    for held in sorted(held_in(await archive.store.fields(EVER_HELD)), key=lambda each: each.received):
        if isinstance(fact := read_held(held), Fact) and concerns(fact):
            lines.append(f"{fact.label} was held as {held.ref}, and {verdict(held.ref)}")
    return lines if len(lines) <= _MOST_APPROVALS else ["the latest of many:", *lines[-_MOST_APPROVALS:]]


def _concerns(engine: Engine, book: Book, day: date, fact: Fact) -> bool:
    return engine.first_cause(book, Changes([fact]), max(day, engine.definition.base_date or day)) is not None
