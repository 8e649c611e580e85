"""Closing levels from sources, with no servers: the work behind `calc`."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from consumers.definitions import load_definitions
from consumers.files import Hints
from daemon.settings import Settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.engine import Engine
from indexcalc.errors import Waiting
from indexcalc.messages.control import Decision
from indexd.reporter import Reporter
from indexd.sources import Source, book_of, read_sources

_STRIDE = timedelta(days=28)


class Levels(NamedTuple):
    rows: list[tuple[str, str, str, str]]  # date, index, level and status, in that order
    problems: list[str]  # why each index that stopped, or did not start, did so
    has_failed: bool  # an index that was named or had started cannot go on, or none has started


class _Run:
    def __init__(self, engine: Engine, through: date | None) -> None:
        self.engine, self.through, self.cursor = engine, through, engine.origin()
        self.has_started = False
        self.problem = None if through else f"the files hold no {engine.method.price_types[0]} message"

    def advance(self, book: Book, day: date, rows: list[tuple[str, str, str, str]], reporter: Reporter) -> None:
        engine = self.engine
        if self.problem or self.through is None or day < engine.definition.start:
            return
        try:
            if self.through < (first := engine.needs_day(book, engine.origin())):
                what = "base date" if engine.definition.base_date else "first day"
                raise Waiting(f"its {what} {first}, which is after {self.through}; see --start")
            for self.cursor, outcome in engine.run(book, min(day, self.through), self.cursor):  # noqa: B020
                if outcome.level is not None:
                    rows.append((str(outcome.day), engine.id, outcome.level, outcome.status))
                    self.has_started = True
                for notice in outcome.notices:
                    if notice.kind == "alert":
                        reporter.warn(f"{engine.id} {outcome.day}: alert: {notice.text}")
        except Waiting as reason:
            self.problem = f"it needs {reason}"


def _levels(runs: Sequence[_Run], book: Book, reporter: Reporter) -> list[tuple[str, str, str, str]]:
    """All indices move through time together, so that they share each day's work."""
    rows: list[tuple[str, str, str, str]] = []
    first = min(run.engine.definition.start for run in runs)
    strides = max(1, (max(run.through or first for run in runs) - first) // _STRIDE + 2)
    with reporter.progress("calculating", strides) as advance:
        for stride in range(strides):
            for run in runs:
                run.advance(book, date.max if stride == strides - 1 else first + stride * _STRIDE, rows, reporter)
            advance(1)
    return sorted(rows)


def calculate(sources: Sequence[Source], settings: Settings, hints: Hints, reporter: Reporter) -> Levels:
    chosen = load_definitions(settings.definitions, settings.index, settings.start)
    messages = read_sources(sources, hints, reporter)
    book, engines = book_of(messages, chosen), [engine_for(each) for each in chosen]
    addressed = {each.index for each in messages if isinstance(each, Decision)} - {each.id for each in chosen}
    if addressed and (unknown := addressed - {each.id for each in load_definitions(settings.definitions)}):
        reporter.warn(f"committee messages name {', '.join(sorted(unknown))}, which no definition has")
    last = {kinds: book.last_date(kinds) for kinds in {engine.method.price_types for engine in engines}}
    runs = [
        _Run(engine, last[engine.method.price_types] and (settings.to or last[engine.method.price_types]))
        for engine in engines
    ]
    rows, problems = _levels(runs, book, reporter), []
    for run in runs:
        if run.problem or not run.has_started:
            what = f"stopped after {run.cursor.day}" if run.has_started else "did not start"
            problems.append(f"{run.engine.id} {what}: {run.problem or 'every day is disrupted'}")
    has_failed = any(run.problem if run.has_started else settings.index for run in runs)
    return Levels(rows, problems, has_failed or not any(run.has_started for run in runs))
