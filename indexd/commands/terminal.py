"""What commands write: CSV on standard output, and everything else on standard error."""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from publishers.tables import cells

CANNOT_GO_ON, BAD_INPUT, UNREACHABLE = 1, 2, 3
LEVEL_COLUMNS = ("date", "index", "level", "status")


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
