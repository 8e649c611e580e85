"""`history`, `explain`, `verify`, `export` and `import`: the commands that work on what is stored."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from daemon.settings import day_argument, load_settings
from indexcalc.errors import BadInput
from indexd.commands import options
from indexd.commands.terminal import CANNOT_GO_ON, LEVEL_COLUMNS, progress, say, write_csv
from indexd.one_index import stored_closes
from indexd.servers import from_redis
from publishers.atomic import replacing

if TYPE_CHECKING:
    from daemon.store.archive import Archive
    from indexd.verification import Verdict


def history(
    index: options.IndexArgument,
    revisions: Annotated[
        bool, typer.Option("--revisions", help="Every revision, in the order of publication.")
    ] = False,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """An index's stored closes, as `calc` prints them."""
    closes = stored_closes(index, load_settings(config, redis=redis, data_dir=data_dir), revisions)
    columns = LEVEL_COLUMNS + (("revision", "seq", "published", "cause") if revisions else ())
    write_csv(columns, ([close.get(column) for column in columns] for close in closes))


def explain(
    index: options.IndexArgument,
    day: options.DateArgument,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """How a close was made: the formula with its numbers, what was carried, and each revision with its cause."""
    from indexd import audit

    settings, when = load_settings(config, redis=redis, data_dir=data_dir), day_argument(day)
    with progress("explaining", None):
        lines = from_redis(settings, lambda archive: audit.explain(archive, index, when))
    print("\n".join(lines))


def verify(
    index: options.Indices = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """Recalculate from the stored facts and compare with what was published. Exits 1 on any difference."""
    from indexd import verification

    settings = load_settings(config, index=index, redis=redis, data_dir=data_dir)

    async def check(archive: "Archive") -> "Verdict":
        shards = await archive.directory()
        indices = settings.index or sorted(shards, key=shards.__getitem__)
        with progress("verifying", int((await archive.record_head())["synced"]) + len(indices)) as advance:
            return await verification.verify(archive, indices, advance)

    verdict = from_redis(settings, check)
    if verdict.differences:
        write_csv(("date", "index", "published", "recalculated"), verdict.differences)
    for each in verdict.outdated:
        say(f"{each} has closes of an earlier reading of the rules; `indexd restate {each}` corrects them")
    for busy in verdict.busy:
        say(f"{busy} is being restated and was not verified; try again")
    say(f"{verdict.closes} closes compared, {len(verdict.differences)} differ")
    if verdict.differences or verdict.busy:
        raise typer.Exit(CANNOT_GO_ON)


def export(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="By default, standard output.")] = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """Write the whole record as JSON Lines: a backup that `import` restores and `calc` reads."""
    from indexd import backup

    async def write(archive: "Archive", output: BinaryIO) -> None:
        parts = len(await archive.directory()) + int((await archive.record_head())["synced"])
        with progress("exporting", parts) as advance:
            async for line in backup.export(archive, advance):
                output.write(line + b"\n")

    async def save(archive: "Archive") -> None:
        if file is None or str(file) == "-":
            return await write(archive, sys.stdout.buffer)
        try:
            with replacing(file) as output:
                return await write(archive, output)
        except OSError as error:
            raise BadInput(f"cannot write {file}: {error.strerror}") from None

    from_redis(load_settings(config, redis=redis, data_dir=data_dir), save)


def _counted(file: BinaryIO, advance: Callable[[int], None]) -> Iterator[bytes]:
    while lines := file.readlines(1 << 20):
        yield from lines
        advance(sum(map(len, lines)))


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `export` wrote.")],
    as_copy: Annotated[
        bool, typer.Option("--as-copy", help="For a drill or a test: a new id, and topics apart from the original's.")
    ] = False,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
) -> None:
    """Restore an export into an empty Redis."""
    from indexd import backup

    settings = load_settings(config, redis=redis, data_dir=data_dir)
    try:
        with file.open("rb") as lines, progress("checking", file.stat().st_size or None) as advance:
            restored = backup.Restored(_counted(lines, advance), str(file))
    except OSError as error:
        raise BadInput(f"cannot read {file}: {error.strerror}") from None
    copy = as_copy and restored.become_copy()
    with progress("importing", None) as advance:
        from_redis(settings, lambda archive: backup.restore(archive, restored, advance), may_be_empty=True)
    say(f"imported {restored.facts} facts and the record of {len(restored.indices)} indices")
    if copy:
        say(
            f"the copy's topics begin with {copy}: give `--topic-prefix {settings.topic_prefix}{copy}` to feed and tail"
        )
