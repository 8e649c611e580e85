"""`report`."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from consumers.files import Hints
from daemon.settings import day_argument, load_settings
from indexcalc.errors import BadInput, Waiting
from indexd.commands import options
from indexd.commands.file_options import reads_files
from indexd.commands.terminal import CANNOT_GO_ON, Terminal, say
from indexd.one_index import one_index
from indexd.servers import from_redis
from publishers.atomic import replacing

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default ID.html; - is standard output.")
]
Against = Annotated[Path | None, typer.Option(metavar="FILE", help="Published levels to compare with.")]
AgainstColumn = Annotated[str | None, typer.Option(metavar="HEADING", help="The column of that file that holds them.")]
Tolerance = Annotated[
    float, typer.Option(metavar="BP", help="Levels agree within this many basis points, on top of rounding.")
]
From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="Leave out the days before this one.")]


def _write(page: str, output: Path) -> None:
    if str(output) == "-":
        sys.stdout.write(page)
        return
    try:
        with replacing(output) as file:
            file.write(page.encode(errors="replace"))  # a file's name may be in any encoding
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot write {output}: {getattr(error, 'strerror', 'it names no file')}") from None
    say(f"wrote {output}")


@reads_files
def report(
    index: options.IndexArgument,
    files: options.OptionalFiles = None,
    output: Output = None,
    against: Against = None,
    against_column: AgainstColumn = None,
    tolerance: Tolerance = 0,
    first_day: From = None,
    to: options.To = None,
    start: options.Start = None,
    definitions: options.Definitions = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
    *,
    hints: Hints,
) -> None:
    """Write one HTML page of an index's levels, returns, members and turnover, from files or from Redis."""
    from indexd.report import comparison, history
    from indexd.report.against import verdict
    from indexd.report.page import render
    from indexd.report.words import listed

    settings = load_settings(config, start=start, to=to, definitions=definitions, redis=redis, data_dir=data_dir)
    first, files = day_argument(first_day) if first_day else date.min, files or []
    if not 0 <= tolerance <= 10_000:
        raise BadInput(f"--tolerance: should be from 0 to 10000 basis points (got {tolerance})")
    if against is None and (against_column or tolerance):
        raise BadInput("--against-column and --tolerance go with --against FILE")
    if output and output.resolve() in {path.resolve() for path in (*files, against) if path}:
        raise BadInput(f"--output: {output} is one of the files to read")
    if start and not files:
        raise BadInput("--start goes with files; for a part of what the daemon has published, give --from")
    with Terminal() as terminal:
        theirs = against and comparison.read_levels(against, index, against_column, hints, terminal)
        if files:
            found = history.calculated(one_index(index, files, settings, hints, terminal), first, settings.to)
        else:
            found = from_redis(settings, lambda archive: history.published(archive, index, first, settings.to))
        if not found.days:
            if problem := found.problem:
                raise Waiting(problem)
            raise BadInput(f"{index} has no close to report on; its first day is {found.definition.start}")
        compared = comparison.compare(against.name, found.days, theirs, tolerance) if against and theirs else None
        source = listed([path.name for path in files]) or "the closes that the daemon published"
        _write(render(found, compared, source), output or Path(f"{index}.html"))
        if compared:
            say(verdict(compared))
        if found.problem:
            say(f"{index} stopped after {found.days[-1].date}: it needs {found.problem}")
    if found.problem:
        raise typer.Exit(CANNOT_GO_ON)
