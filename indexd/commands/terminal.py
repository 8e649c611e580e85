"""What commands write: CSV on standard output, and everything else on standard error."""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import typer

from indexcalc.errors import BadBond, BadInput
from indexd.reporter import Reporter
from publishers.tables import cells

CANNOT_GO_ON, BAD_INPUT, UNREACHABLE = 1, 2, 3
LEVEL_COLUMNS = ("date", "index", "level", "status")
_MOST_COMPLAINTS = 50


def say(text: str) -> None:
    print(f"indexd: {text}", file=sys.stderr, flush=True)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(cells, rows))


@contextmanager
def progress(title: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and nothing in a script. Call the result with each amount done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(title, total=total)
        yield lambda done: bars.advance(task, done)


class Terminal(Reporter):
    """A command goes on past a row that cannot be read. It names the row, and in the end exits with `BAD_INPUT`."""

    def __init__(self) -> None:
        self._refused, self._is_unreadable = 0, False

    def warn(self, text: str) -> None:
        say(text)

    def refuse(self, error: BadInput) -> None:
        self._refused += 1
        self._is_unreadable |= not isinstance(error, BadBond)
        if self._refused <= _MOST_COMPLAINTS:
            say(f"left out: {error}")

    def progress(self, title: str, total: int | None) -> AbstractContextManager[Callable[[int], None]]:
        return progress(title, total)

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, error: object, *rest: object) -> None:
        if self._refused > _MOST_COMPLAINTS:
            say(f"left out: {self._refused - _MOST_COMPLAINTS} more rows")
        if self._is_unreadable and error is None:
            raise typer.Exit(BAD_INPUT)
