"""One index, from sources or from Redis: the work behind `members`, `why` and `history`."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

from consumers.definitions import load_definitions
from consumers.files import Hints
from daemon.settings import Settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.engine import Engine
from indexcalc.errors import BadInput
from indexcalc.method import Member
from indexd.reporter import Reporter
from indexd.servers import from_redis
from indexd.sources import Source, book_of, read_in_bulk

if TYPE_CHECKING:
    from daemon.store.archive import Archive


class OneIndex(NamedTuple):
    engine: Engine
    book: Book
    through: date | None = None  # the last day that the daemon has closed; None for sources


def one_index(index: str, sources: Sequence[Source], settings: Settings, hints: Hints, reporter: Reporter) -> OneIndex:
    if sources:
        [definition] = load_definitions(settings.definitions, [index], settings.start)
        book = book_of(read_in_bulk(sources, hints, reporter), [definition], settings.max_tick_factor, reporter.warn)
        return OneIndex(engine_for(definition), book)
    return from_redis(settings, lambda archive: stored_index(archive, index, settings.start))


async def stored_index(archive: "Archive", index: str, start: date | None = None) -> OneIndex:
    from daemon.store.facts_copy import FactsCopy

    engine, head = await archive.engine(index), await archive.head(index)
    if start:
        engine = engine_for(engine.definition.starting(start))
    return OneIndex(engine, (await FactsCopy.latest(archive)).book, head.through or date.min)


def stored_book(settings: Settings) -> Book:
    from daemon.store.facts_copy import FactsCopy

    return from_redis(settings, FactsCopy.latest).book


def members_on(subject: OneIndex, day: date, reporter: Reporter) -> list[Member]:
    """After that day's close and rebalance, or after the last level before it."""
    engine, book, through = subject
    if day > engine.definition.last_day:
        raise BadInput(f"{engine.id} ended on {engine.definition.end}")
    if through is not None and engine.method.calendar(book).on_or_before(day) > through:
        raise BadInput(f"{engine.id} has not closed {day} yet")
    last = None
    for last in engine.run(book, day):  # noqa: B007
        pass
    if last is None or last[0].state is None:
        raise BadInput(f"{engine.id} has not started by {day}: its first day is {engine.definition.start}")
    cursor, outcome = last
    if outcome.level is None or outcome.day != day:
        reporter.warn(f"{engine.id} has no level on {day}; these are its members after its last level")
    return engine.method.members(book, cursor.state, cursor.day)


def stored_closes(index: str, settings: Settings, revisions: bool) -> list[dict[str, Any]]:
    """The `index_close` messages that stand, by date, or every revision in the order of publication."""
    from daemon.store.archive import standing

    closes = from_redis(settings, lambda archive: archive.closes(index))
    return closes if revisions else standing(closes)
