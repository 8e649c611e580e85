"""A spelling that the file leaves open."""

from collections.abc import Set


class Doubt(Exception):
    """`text` goes on from an example of the first set of cells, and has `{}` for one of each later set."""

    def __init__(self, text: str, *cells: Set[str]) -> None:
        super().__init__(text)
        self.text = text
        self.cells = cells
