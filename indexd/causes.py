"""The facts that came between the revisions of a close, and the versions that they replaced."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

from daemon.store.archive import Archive, fact_of
from indexcalc.book import Book
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import encode

_MOST_SHOWN = 5


async def causes_of(archive: Archive, revisions: Sequence[int], concerns: Callable[[Fact], bool]) -> list[list[str]]:
    """Some lines for each revision, given how many entries of the record each rests on."""
    lines: list[list[str]] = [[] for _ in revisions]
    if len(revisions) < 2:
        return lines
    counts, shown, dates = [0] * len(revisions), {}, set()
    async for recorded in archive.entries(revisions[0], revisions[-1]):
        revision = bisect_left(revisions, recorded.number)
        for place, fact in enumerate(recorded.facts()):
            if concerns(fact):
                counts[revision] += 1
                if counts[revision] <= _MOST_SHOWN:
                    shown[recorded.number, place] = revision
                    dates.add(str(fact.date).encode())
    # Only facts of the same dates can be earlier versions, so most of the record need not be parsed.
    book = Book()
    async for recorded in archive.entries(0, max(shown, default=(0, 0))[0]):
        for place, arrival in enumerate(recorded.entry.facts):
            if any(map(bytes(arrival.fact).__contains__, dates)):
                before = book.version(fact := fact_of(arrival))
                if book.add(fact) and (recorded.number, place) in shown:
                    text = f"{encode(fact).decode()} received {recorded.entry.received} from {arrival.source}"
                    replaced = f", replacing {encode(before).decode()}" if before else ""
                    lines[shown[recorded.number, place]].append(text + replaced)
    for found, count in zip(lines, counts, strict=True):
        if count > _MOST_SHOWN:
            found.append(f"and {count - _MOST_SHOWN} more facts")
    return lines
