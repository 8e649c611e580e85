"""A spelling that the file leaves open."""

from collections.abc import Callable, Set

from consumers.files.source import Source
from indexcalc.errors import BadInput


class Doubt(Exception):
    """`text` goes on from an example of the first set of cells, and has `{}` for one of each later set."""

    def __init__(self, text: str, *cells: Set[str]) -> None:
        super().__init__(text)
        self.text = text
        self.cells = cells

    def error(self, source: Source, first: Callable[[Set[str]], tuple[int, str]]) -> BadInput:
        """`first` gives the first line that has one of some cells, and that cell."""
        (line, example), *others = map(first, self.cells)
        cause = self.text.format(*(f"{cell!r} on line {number}" for number, cell in others))
        return source.error(f"{example!r} {cause}", line)
