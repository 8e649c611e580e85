"""Which kind of table a file holds, going by its headings."""

import gc
from difflib import get_close_matches

from consumers.files import rows, securities, subject, untyped, wide
from consumers.files.cells import tidy
from consumers.files.grid import Grid, Table
from consumers.files.header import BAR, CLOSE, DIVIDEND, SETTLE, SUBJECTS
from consumers.files.records import find_sheet
from consumers.files.source import Source
from consumers.files.vocabulary import fields_of, fold, keyword, subject_field
from indexcalc.messages.codec import MODELS


def _types(table: Table) -> set[str]:
    return {keyword("type", tidy(cell)) for cell in set(table.columns["type"])} & MODELS.keys()


def _typed(grid: Grid) -> Table:
    """The headings name the fields of messages, and each row gives its type."""
    table = grid.table(grid.sheet.header.fields())
    types = _types(table)
    subjects = {subject_field(kind) for kind in types}
    if len(subjects) == 1 and not any(name in table.columns for name in SUBJECTS):
        field = subjects.pop()
        if field and grid.source.hint("instrument"):
            table.fill(field, subject.name_for(grid.source, min(types), field))
    return table


def _warn_of_near_misses(grid: Grid, table: Table) -> None:
    """A misspelt heading would leave an optional field at its default."""
    absent = sorted({name for kind in _types(table) for name in fields_of(kind)} - table.columns.keys())
    known = grid.sheet.header.fields().values()
    for title in (grid.title(column) for column in grid.unused() if column not in known):
        key = fold(title)
        within = [name for name in absent if len(name) > 2 and f"_{name}_" in f"_{key}_"]
        if near := get_close_matches(key, absent, 1, 0.75) or within:
            grid.source.warn(f"ignored the column {title!r}; if it is {near[0]}, head it so", grid.sheet.header_line)


def _grid(source: Source, text: str) -> Grid:
    # The rows are short-lived and free of cycles. Collections among them would double the time to split.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        sheet, body = find_sheet(source, text)
        return Grid(source, sheet, rows.data_rows(source, sheet, body))
    finally:
        if was_enabled:
            gc.enable()


def read(source: Source, text: str) -> tuple[Grid, list[Table]]:
    grid = _grid(source, text)
    header = grid.sheet.header
    found = header.fields()
    if header.date_columns():
        return grid, securities.read_history(grid)
    if header.is_holdings():
        return grid, securities.read_holdings(grid)
    if not found.keys() & {"date", "time"}:
        raise grid.error("no column is headed date or time")
    if found.keys() == {"date"} and header.find(*SETTLE, *CLOSE, *BAR, *DIVIDEND, "last", "value") is None:
        return grid, [wide.read(grid, found["date"])]
    table = _typed(grid) if "type" in found else untyped.read(grid)
    _warn_of_near_misses(grid, table)
    return grid, [table]
