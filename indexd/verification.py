"""Whether what was published still follows from the record."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from daemon.closing.commit import details_checksum
from daemon.store.archive import Archive, standing
from daemon.store.facts_copy import FactsCopy
from daemon.store.layout import READING, IndexHead
from indexcalc.book import Book
from indexcalc.bulk import Task, close_in_turns
from indexcalc.engine import Engine
from indexcalc.errors import Waiting

_Close = tuple[str, str, int]  # the level, the status, and a checksum of the details
_CLOSES_AT_ONCE = 100_000
_INDICES_AT_ONCE = 1_000


class _Stored(NamedTuple):
    engine: Engine
    head: IndexHead
    closes: dict[str, _Close]  # those that stand, by date


class Verdict:
    def __init__(self) -> None:
        self.closes = 0
        self.differences: list[tuple[str, str, str, str]] = []  # date, index, published, recalculated
        self.busy: list[str] = []  # indices in the middle of a rerun, which cannot be judged now
        self.outdated: list[str] = []  # those that differ, and whose closes are of an earlier reading of the rules


def _shown(close: _Close | None) -> str:
    return f"{close[0]} {close[1]}" if close else "no level"


def _compare(indices: Sequence[_Stored], book: Book, verdict: Verdict) -> None:
    """The indices are calculated together, so that they share each day's work."""
    unmatched = {each.engine.id: each.closes for each in indices}
    differing: dict[str, dict[str, tuple[_Close | None, _Close | None]]] = {index: {} for index in unmatched}
    tasks = [Task(engine, engine.origin(), head.closed_through) for engine, head, _ in indices]
    for _, stretches in close_in_turns(book, tasks):
        for stretch in stretches:
            # Where an index waits the daemon stops too, so any later close is a difference.
            if stretch.error is not None and not isinstance(stretch.error, Waiting):
                raise stretch.error
            for outcome in stretch.outcomes():
                if outcome.level is not None:
                    day, found = str(outcome.day), (outcome.level, outcome.status, details_checksum(outcome.details))
                    if (published := unmatched[stretch.engine.id].pop(day, None)) != found:
                        differing[stretch.engine.id][day] = published, found
    for engine, head, left in indices:
        days = differing[engine.id] | {day: (close, None) for day, close in left.items()}
        for day in sorted(days):
            was, now = map(_shown, days[day])
            verdict.differences.append((day, engine.id, was, f"{now}, with other details" if now == was else now))
        if days and (head.outdated or head.reading < READING):
            verdict.outdated.append(engine.id)


async def _read(archive: Archive, index: str) -> tuple[int, IndexHead, dict[str, _Close]]:
    """How much of the record the index has taken in, its head and its closes, all of one moment."""
    keys = await archive.keys(index)
    while True:
        reached = await archive.position(keys)
        head, closes = await archive.head(index), standing(await archive.closes(index))
        if reached == await archive.position(keys) and head == await archive.head(index):
            return reached, head, {c["date"]: (c["level"], c["status"], details_checksum(c)) for c in closes}


async def verify(archive: Archive, indices: Sequence[str], advance: Callable[[int], None]) -> Verdict:
    """Each index against the facts that its shard had taken in, so a running daemon can be verified.

    The facts come from the record of arrivals itself. `advance` counts its entries, and the indices.
    """
    verdict, facts = Verdict(), FactsCopy()
    group: list[_Stored] = []
    compared = 0

    def compare() -> None:
        nonlocal compared
        _compare(group, facts.book, verdict)
        advance(len(group))
        compared = verdict.closes
        group.clear()

    for index in indices:
        reached, head, closes = await _read(archive, index)
        if reached != facts.position or len(group) >= _INDICES_AT_ONCE or verdict.closes - compared >= _CLOSES_AT_ONCE:
            compare()
            facts = facts if reached >= facts.position else FactsCopy()
            await facts.follow(archive, reached, advance)
        if head.restating is None and head.through is not None:
            group.append(_Stored(await archive.engine(index), head, closes))
            verdict.closes += len(closes)
        else:
            verdict.busy += [index] if head.restating else []
            advance(1)
    compare()
    return verdict
