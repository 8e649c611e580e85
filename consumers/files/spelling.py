"""How one file writes its dates and numbers, settled once for all its rows."""

from collections.abc import Iterator, Set

from consumers.files import dates, numbers
from consumers.files.cells import Spelling, tidy
from consumers.files.doubt import Doubt
from consumers.files.grid import Grid, Table
from consumers.files.vocabulary import kinds


class _Cells:
    """All of a file's cells in fields of some kinds."""

    def __init__(self, tables: list[Table], *of: str) -> None:
        self._columns = [
            (table.lines, cells) for table in tables for name, cells in table.columns.items() if kinds()[name] in of
        ]
        self.distinct = set[str]().union(*(cells for _, cells in self._columns)) - {""}

    def _placed(self) -> Iterator[tuple[int, str]]:
        for lines, cells in self._columns:
            yield from zip(lines, map(tidy, cells), strict=True)

    def first(self, texts: Set[str]) -> tuple[int, str]:
        """The first line with one of these texts, and the text."""
        return min((line, text) for line, text in self._placed() if text in texts)


def _date_order(grid: Grid, cells: _Cells) -> str:
    source, hint, texts = grid.source, grid.source.hint("date_order"), set(map(tidy, cells.distinct))
    try:
        order = dates.date_order(texts, grid.spare_cells, hint)
    except Doubt as doubt:
        raise doubt.error(grid.source, cells.first) from None
    if hint not in (None, order):
        source.warn(f"read dates as {order}, which the file shows, in spite of --date-order")
    if serials := set(filter(dates.is_serial, texts)):
        line, text = cells.first(serials)
        source.warn(
            f"read dates as a spreadsheet's day numbers: {text} is {dates.read_date(text, 'date', order)}", line
        )
    return order


def _decimal_mark(grid: Grid, cells: _Cells) -> str | None:
    hint = grid.source.hint("decimal")
    # Between commas a point is a decimal point. In a file of messages not even the flag changes that.
    points = grid.sheet.separator == "," and (hint is None or grid.sheet.header.field("type") is not None)
    if points and all(map(numbers.is_plain, cells.distinct)):
        return None
    try:
        return numbers.decimal_mark(set(map(tidy, cells.distinct)), grid.spare_cells, hint, points_are_decimal=points)
    except Doubt as doubt:
        raise doubt.error(grid.source, cells.first) from None


def spelling_of(grid: Grid, tables: list[Table]) -> Spelling:
    return Spelling(_date_order(grid, _Cells(tables, "date", "time")), _decimal_mark(grid, _Cells(tables, "number")))
