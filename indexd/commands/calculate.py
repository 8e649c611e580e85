"""`calc`, `members`, `why`, `list` and `schedule`."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Annotated

import typer

from consumers.definitions import load_definitions
from consumers.files import Hints
from daemon.settings import day_argument, load_settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.engine import Engine
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.control import Decision
from indexd.commands import options
from indexd.commands.file_options import DateOrderOption, DecimalOption, EncodingOption, InstrumentOption, TypeOption
from indexd.commands.sources import book_of, day_of, from_redis, one_index, read_files, with_embedded
from indexd.commands.terminal import BAD_INPUT, CANNOT_GO_ON, LEVEL_COLUMNS, progress, say, write_csv
from publishers.tables import member_table

_STRIDE = timedelta(days=28)


class _Run:
    def __init__(self, engine: Engine, through: date | None) -> None:
        self.engine, self.through, self.cursor = engine, through, engine.origin()
        self.has_started = False
        self.problem = None if through else f"the files hold no {engine.method.price_types[0]} message"

    def advance(self, book: Book, day: date, rows: list[tuple[str, str, str, str]]) -> None:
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
                        say(f"{engine.id} {outcome.day}: alert: {notice.text}")
        except Waiting as reason:
            self.problem = f"it needs {reason}"


def _levels(runs: Sequence[_Run], book: Book) -> list[tuple[str, str, str, str]]:
    """All indices move through time together, so that they share each day's work."""
    rows: list[tuple[str, str, str, str]] = []
    first = min(run.engine.definition.start for run in runs)
    strides = max(1, (max(run.through or first for run in runs) - first) // _STRIDE + 2)
    with progress("calculating", strides) as advance:
        for stride in range(strides):
            for run in runs:
                run.advance(book, date.max if stride == strides - 1 else first + stride * _STRIDE, rows)
            advance(1)
    return sorted(rows)


def calc(
    files: options.FilesArgument,
    index: options.Indices = None,
    start: options.Start = None,
    to: options.To = None,
    definitions: options.Definitions = None,
    config: options.Config = None,
    kind: TypeOption = None,
    instrument: InstrumentOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Calculate closing levels from files, with no servers. Prints CSV: date,index,level,status."""
    settings = load_settings(config, index=index, start=start, to=to, definitions=definitions)
    chosen = load_definitions(settings.definitions, settings.index, settings.start)
    loaded = read_files(
        files, Hints(type=kind, instrument=instrument, date_order=date_order, decimal=decimal, encoding=encoding)
    )
    book, engines = book_of(loaded.messages, chosen), [engine_for(each) for each in chosen]
    addressed = {each.index for each in loaded.messages if isinstance(each, Decision)} - {each.id for each in chosen}
    if addressed and (unknown := addressed - {each.id for each in load_definitions(settings.definitions)}):
        say(f"committee messages name {', '.join(sorted(unknown))}, which no definition has")
    last = {kinds: book.last_date(kinds) for kinds in {engine.method.price_types for engine in engines}}
    runs = [
        _Run(engine, last[engine.method.price_types] and (settings.to or last[engine.method.price_types]))
        for engine in engines
    ]
    write_csv(LEVEL_COLUMNS, _levels(runs, book))
    for run in runs:
        if run.problem or not run.has_started:
            what = f"stopped after {run.cursor.day}" if run.has_started else "did not start"
            say(f"{run.engine.id} {what}: {run.problem or 'every day is disrupted'}")
    failed = any(run.problem if run.has_started else settings.index for run in runs)
    if loaded.unreadable:
        raise typer.Exit(BAD_INPUT)
    if failed or not any(run.has_started for run in runs):
        raise typer.Exit(CANNOT_GO_ON)


def members(
    index: options.IndexArgument,
    day: options.DateArgument,
    files: options.OptionalFiles = None,
    start: options.Start = None,
    definitions: options.Definitions = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
    kind: TypeOption = None,
    instrument: InstrumentOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """An index's members after a day's close and rebalance. Prints CSV: instrument,weight,..."""
    settings = load_settings(config, start=start, definitions=definitions, redis=redis, data_dir=data_dir)
    hints = Hints(type=kind, instrument=instrument, date_order=date_order, decimal=decimal, encoding=encoding)
    when = day_argument(day)
    subject = one_index(index, files, hints, settings)
    cursor, outcome = day_of(subject, when)
    if outcome.level is None or outcome.day != when:
        say(f"{index} has no level on {when}; these are its members after its last level")
    write_csv(*member_table(subject.engine.method.members(subject.book, cursor.state, cursor.day)))
    if subject.unreadable:
        raise typer.Exit(BAD_INPUT)


def why(
    index: options.IndexArgument,
    bond: Annotated[str, typer.Argument(metavar="INSTRUMENT", help="A bond.")],
    day: options.DateArgument,
    files: options.OptionalFiles = None,
    start: options.Start = None,
    definitions: options.Definitions = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """Which rule let a bond into an index on a Selection Day, or kept it out, with the numbers."""
    from indexcalc.bonds.why import why as reasons

    settings = load_settings(config, start=start, definitions=definitions, redis=redis, data_dir=data_dir)
    when = day_argument(day)
    subject = one_index(index, files, Hints(), settings)
    if subject.engine.definition.method != "bond":
        raise BadInput(f"{index} is not a bond index")
    print("\n".join(reasons(subject.engine, subject.book, bond, when)))


def list_indices(definitions: options.Definitions = None, config: options.Config = None) -> None:
    """The indices that indexd knows. Prints CSV."""
    columns = ("method", "currency", "calendar", "start", "fixing", "timezone", "isin", "ric", "ticker", "name")
    known = load_definitions(load_settings(config, definitions=definitions).definitions)
    write_csv(("index", *columns), ([each.id, *(getattr(each, column) for column in columns)] for each in known))


def schedule(
    index: options.IndexArgument,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="By default, today.")] = None,
    to: Annotated[str | None, typer.Option("--to", metavar="DATE", help="By default, a year on.")] = None,
    definitions: options.Definitions = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """An index's coming rolls, selections and rebalances. With a Redis, its `holiday` messages count."""
    settings = with_embedded(load_settings(config, definitions=definitions, redis=redis, data_dir=data_dir))
    [definition] = load_definitions(settings.definitions, [index])
    book = from_redis(settings, lambda archive: archive.book()) if settings.redis else Book()
    after = (day_argument(first) if first else date.today()) - timedelta(days=1)
    events = engine_for(definition).method.planned(book, after, day_argument(to) if to else after + timedelta(days=366))
    write_csv(("date", "index", "event", "detail"), ((each.date, index, each.event, each.text) for each in events))
