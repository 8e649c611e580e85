"""The closes that were held when an export was made. `calc` of it stops before them, as the daemon had."""

import gzip
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import msgspec

from daemon.store.layout import HeldClose
from indexd.reporter import Reporter

_START = b'{"type":"record","record":"export"'


class _Header(msgspec.Struct):
    held_closes: dict[str, HeldClose] = {}


def before_held(days: list[str], sources: Iterable[object], reporter: Reporter) -> list[str]:
    """`days` have a day's lines of CSV each. A held close that other sources have corrected holds nothing up."""
    held = {f"{each.date},{index},{each.level}": index for index, each in _held_closes(sources).items()}
    if not held:
        return days
    kept, stopped = [], set()
    for line in (line for lines in days for line in lines.splitlines(keepends=True)):
        close = line.rpartition(",")[0]
        day, index, level = close.split(",")
        if close in held:
            reporter.warn(f"{index} stops before {day}: the export says that its close of {level} is held")
            stopped.add(index)
        if index not in stopped:
            kept.append(line)
    return kept


def _held_closes(sources: Iterable[object]) -> dict[str, HeldClose]:
    """By index, from each export's first line. A file that cannot be read is for the file readers to report."""
    found: dict[str, HeldClose] = {}
    for path in (Path(source) for source in sources if isinstance(source, str | PathLike)):
        if path.is_file():  # a pipe can be read only once
            with (
                suppress(OSError, EOFError, ValueError),
                (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file,
            ):
                if file.read(len(_START)) == _START:
                    found |= msgspec.json.decode(_START + file.readline(), type=_Header).held_closes
    return {index: held for index, held in found.items() if held.verdict != "approval"}
