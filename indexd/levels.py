"""Closing levels from sources, with no servers: the work behind `calc`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

from consumers.definitions import load_definitions
from consumers.files import Hints
from daemon.settings import Settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.engine import Engine
from indexcalc.errors import Waiting
from indexcalc.messages.control import Decision
from indexd.held_closes import before_held
from indexd.reporter import Reporter
from indexd.sources import Source, book_of, read_in_bulk

if TYPE_CHECKING:
    from indexcalc.bulk import Stretch


class Levels(NamedTuple):
    csv: list[str]  # for each day, its lines of date, index, level and status. No cell of them needs quoting
    problems: list[str]  # why each index that stopped, or did not start, did so
    has_failed: bool  # an index that was named or had started cannot go on, or none has started

    @property
    def rows(self) -> Iterator[list[str]]:
        return (line.split(",") for lines in self.csv for line in lines.splitlines())


class _Run:
    def __init__(self, engine: Engine, book: Book, through: date | None) -> None:
        self.engine, self.through, self.day = engine, through or date.min, date.min
        self.has_started = False
        self.problem = self._obstacle(book) if through else f"the files hold no {engine.method.price_types[0]} message"

    def _obstacle(self, book: Book) -> str | None:
        engine = self.engine
        try:
            first = engine.needs_day(book, engine.origin())
        except Waiting as reason:
            return f"it needs {reason}"
        if first > engine.definition.last_day:
            return f"it ended on {engine.definition.end}"
        if self.through < first:
            what = "base date" if engine.definition.base_date else "first day"
            return f"it needs its {what} {first}, which is after {self.through}; see --start"
        return None

    def take(self, stretch: "Stretch", lines: dict[date, list[str]], reporter: Reporter) -> None:
        index, level = self.engine.id, None
        for day, level, status in stretch.closes():
            lines[day].append(f",{index},{level},{status}\n")
        for outcome in stretch.eventful():
            for notice in outcome.notices:
                if notice.kind == "alert":
                    reporter.warn(f"{index} {outcome.day}: alert: {notice.text}")
        self.day, self.has_started = stretch.cursor.day, self.has_started or level is not None
        if isinstance(stretch.error, Waiting):
            self.problem = f"it needs {stretch.error}"
        elif stretch.error is not None:
            raise stretch.error


def _levels(runs: Sequence[_Run], book: Book, reporter: Reporter) -> list[str]:
    from indexcalc.bulk import Task, close_in_turns  # it needs numpy, which other commands should not wait for

    by_id, csv = {run.engine.id: run for run in runs}, list[str]()
    tasks = [Task(run.engine, run.engine.origin(), run.through) for run in runs if not run.problem]
    done = min((task.cursor.day for task in tasks), default=date.min)
    end = max((task.through for task in tasks), default=done)
    lines: dict[date, list[str]] = defaultdict(list)

    def finish(through: date) -> None:
        for day in sorted(day for day in lines if day <= through):
            csv.append(str(day).join(["", *sorted(lines.pop(day))]))

    with reporter.progress("calculating", (end - done).days) as advance:
        for reached, stretches in close_in_turns(book, tasks):
            for stretch in stretches:
                by_id[stretch.engine.id].take(stretch, lines, reporter)
            finish(reached)
            advance((reached - done).days)
            done = reached
    finish(date.max)
    return csv


def calculate(sources: Sequence[Source], settings: Settings, hints: Hints, reporter: Reporter) -> Levels:
    chosen = load_definitions(settings.definitions, settings.index, settings.start)
    messages = read_in_bulk(sources, hints, reporter)
    book, engines = (
        book_of(messages, chosen, settings.max_tick_factor, reporter.warn),
        [engine_for(each) for each in chosen],
    )
    addressed = {each.index for each in messages if isinstance(each, Decision)} - {each.id for each in chosen}
    if addressed and (unknown := addressed - {each.id for each in load_definitions(settings.definitions)}):
        reporter.warn(f"committee messages name {', '.join(sorted(unknown))}, which no definition has")
    last = {kinds: book.last_date(kinds) for kinds in {engine.method.price_types for engine in engines}}
    runs = [
        _Run(engine, book, last[engine.method.price_types] and (settings.to or last[engine.method.price_types]))
        for engine in engines
    ]
    csv, problems = before_held(_levels(runs, book, reporter), sources, reporter), []
    for run in runs:
        if run.problem or not run.has_started:
            what = f"stopped after {run.day}" if run.has_started else "did not start"
            problems.append(f"{run.engine.id} {what}: {run.problem or 'every day is disrupted'}")
    has_failed = any(run.problem if run.has_started else settings.index for run in runs)
    return Levels(csv, problems, has_failed or not any(run.has_started for run in runs))
