"""A spelling that the file leaves open."""

from collections.abc import Iterable, Set


class Doubt(Exception):
    """`text` goes on from an example of the first set of cells, and has `{}` for one of each later set."""

    def __init__(self, text: str, *cells: Set[str]) -> None:
        super().__init__(text)
        self.text = text
        self.cells = cells

    def cause(self, example: str, others: Iterable[tuple[int, str]]) -> str:
        """`others` are a line and a cell from each later set."""
        return f"{example!r} " + self.text.format(*(f"{cell!r} on line {line}" for line, cell in others))
