"""`calc`, `members`, `why`, `list` and `schedule`."""

import sys
from datetime import date, timedelta
from typing import Annotated

import typer

from consumers.definitions import load_definitions
from consumers.files import Hints
from daemon.settings import day_argument, load_settings
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.errors import BadInput
from indexd.commands import options
from indexd.commands.file_options import reads_files
from indexd.commands.terminal import CANNOT_GO_ON, LEVEL_COLUMNS, Terminal, say, write_csv
from indexd.levels import calculate
from indexd.one_index import members_on, one_index, stored_book
from indexd.servers import with_embedded
from publishers.tables import member_table


@reads_files
def calc(
    files: options.FilesArgument,
    index: options.Indices = None,
    start: options.Start = None,
    to: options.To = None,
    definitions: options.Definitions = None,
    config: options.Config = None,
    *,
    hints: Hints,
) -> None:
    """Calculate closing levels from files, with no servers. Prints CSV: date,index,level,status."""
    settings = load_settings(config, index=index, start=start, to=to, definitions=definitions)
    with Terminal() as terminal:
        levels = calculate(files, settings, hints, terminal)
        write_csv(LEVEL_COLUMNS, ())
        sys.stdout.writelines(levels.csv)
        for problem in levels.problems:
            say(problem)
    if levels.has_failed:
        raise typer.Exit(CANNOT_GO_ON)


@reads_files
def members(
    index: options.IndexArgument,
    day: options.DateArgument,
    files: options.OptionalFiles = None,
    start: options.Start = None,
    definitions: options.Definitions = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
    *,
    hints: Hints,
) -> None:
    """An index's members after a day's close and rebalance. Prints CSV: instrument,weight,..."""
    settings = load_settings(config, start=start, definitions=definitions, redis=redis, data_dir=data_dir)
    when = day_argument(day)
    with Terminal() as terminal:
        subject = one_index(index, files or (), settings, hints, terminal)
        write_csv(*member_table(members_on(subject, when, terminal)))


@reads_files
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
    *,
    hints: Hints,
) -> None:
    """Which rule let a bond into an index on a Selection Day, or kept it out, with the numbers."""
    from indexcalc.bonds.why import why as reasons

    settings = load_settings(config, start=start, definitions=definitions, redis=redis, data_dir=data_dir)
    when = day_argument(day)
    subject = one_index(index, files or (), settings, hints, Terminal())
    if subject.engine.definition.method != "bond":
        raise BadInput(f"{index} is not a bond index")
    print("\n".join(reasons(subject.engine, subject.book, bond, when)))


def list_indices(definitions: options.Definitions = None, config: options.Config = None) -> None:
    """The indices that indexd knows. Prints CSV."""
    columns = ("method", "currency", "calendar", "start", "fixing", "timezone", "isin", "ric", "ticker", "name")
    known = [
        each.on(date.today()) for each in load_definitions(load_settings(config, definitions=definitions).definitions)
    ]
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
    book = stored_book(settings) if settings.redis else Book()
    after = (day_argument(first) if first else date.today()) - timedelta(days=1)
    through = min(day_argument(to) if to else after + timedelta(days=366), definition.last_day)
    events = engine_for(definition).method.planned(book, after, through)
    write_csv(("date", "index", "event", "detail"), ((each.date, index, each.event, each.text) for each in events))
