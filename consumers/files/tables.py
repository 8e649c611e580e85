"""From tables of text to messages. Each distinct text of a column is read once."""

from collections import deque
from collections.abc import Iterator, Set
from typing import Any

from consumers.files import checks, dates, numbers
from consumers.files.cells import Spelling, Unreadable, tidy
from consumers.files.doubt import Doubt
from consumers.files.grid import Grid, Table
from consumers.files.source import Source
from consumers.files.subject import is_contract
from consumers.files.vocabulary import fields_of, kinds
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS, Message, parse


def _join_date_and_time(table: Table) -> None:
    """A time of day alone goes with the date of its row."""
    days, times = table.columns.get("date"), table.columns.get("time")
    if days and times and any(":" in time.strip()[:3] for time in set(times)):
        rows = zip(days, map(str.strip, times), strict=True)
        table.columns["time"] = [f"{day.strip()} {time}" if ":" in time[:3] else time for day, time in rows]


def _first(tables: list[Table], texts: Set[str], of: tuple[str, ...]) -> tuple[int, str]:
    """The first line with one of these texts in a field of these kinds, and the text."""
    return min(
        (line, text)
        for table in tables
        for name, cells in table.columns.items()
        if kinds()[name] in of
        for line, text in zip(table.lines, map(tidy, cells), strict=True)
        if text in texts
    )


def _spelling(grid: Grid, tables: list[Table]) -> Spelling:
    def texts(of: tuple[str, ...]) -> set[str]:
        columns = (cells for table in tables for name, cells in table.columns.items() if kinds()[name] in of)
        return set(map(tidy, set[str]().union(*columns)))

    source, hint = grid.source, grid.source.hint("decimal")
    # Between commas a point is a decimal point. In a file of messages not even the flag changes that.
    is_typed = grid.sheet.header.field("type") is not None
    points = grid.sheet.separator == "," and (is_typed or hint is None)
    of: tuple[str, ...] = ("date", "time")
    try:
        days = texts(of)
        order = dates.date_order(days, grid.spare_cells, source.hint("date_order"))
        if source.hint("date_order") not in (None, order):
            source.warn(f"read dates as {order}, which the file shows, in spite of --date-order")
        if serials := set(filter(dates.is_serial, days)):
            line, text = _first(tables, serials, of)
            day = dates.read_date(text, "date", order)
            source.warn(f"read dates as a spreadsheet's day numbers: {text} is {day}", line)
        of = ("number",)
        return Spelling(order, numbers.decimal_mark(texts(of), grid.spare_cells, hint, points_are_decimal=points))
    except Doubt as doubt:
        (line, text), *others = (_first(tables, cells, of) for cells in doubt.cells)
        cause = doubt.text.format(*(f"{other!r} on line {number}" for number, other in others))
        raise source.error(f"{text!r} {cause}", line) from None


def _respell(source: Source, table: Table, spelling: Spelling) -> None:
    columns: dict[str, list[Any]] = table.columns
    for name, cells in columns.items():
        if changes := spelling.changes(name, set(cells)):
            columns[name] = [changes.get(cell, cell) for cell in cells]
            if marks := {text for text, value in changes.items() if value == "" and tidy(text)}:
                row = next(row for row, cell in enumerate(cells) if cell in marks)
                source.warn(f"read {cells[row].strip()!r} under {name} as an empty cell", table.lines[row])
    if any(name != name.upper() and is_contract(name) for name in set(columns.get("instrument", ()))):
        rows = zip(columns["type"], columns["instrument"], strict=True)
        columns["instrument"] = [name.upper() if kind == "settlement" else name for kind, name in rows]


def _date_from_first(tables: list[Table]) -> None:
    for table in tables:
        if table.from_first_date:
            days = (day for other in tables for day in other.columns["date"] if isinstance(day, str) and day)
            table.fill("date", min(days, default=""))


def _cause(item: dict[str, Any], error: BadInput) -> str:
    own = fields_of(item["type"]) if item.get("type") in MODELS else ()
    causes = [cell.cause for name, cell in item.items() if isinstance(cell, Unreadable) and name in own]
    return "; ".join(causes) or str(error)


def _items(table: Table) -> Iterator[dict[str, Any]]:
    names, rows = list(table.columns), zip(*table.columns.values(), strict=True)
    if all(map(all, table.columns.values())):
        return (dict(zip(names, row)) for row in rows)  # noqa: B905 (a keyword makes zip much slower)
    return ({name: cell for name, cell in zip(names, row) if cell} for row in rows)  # noqa: B905


def messages(source: Source, grid: Grid, tables: list[Table]) -> Iterator[Message]:
    for table in tables:
        _join_date_and_time(table)
    spelling = _spelling(grid, tables)
    for table in tables:
        _respell(source, table, spelling)
        checks.stray_numbers(source, table)
        for name in table.columns.keys() & {"instrument", "series", "index", "industry"}:
            checks.look_alikes(source, set(table.columns[name]))
    _date_from_first(tables)
    faults = deque(sorted(grid.faults.items()))
    if not faults and not grid.lines:
        source.warn("no rows below the header")
    for table in tables:
        for line, item in zip(table.lines, _items(table), strict=True):
            while faults and faults[0][0] < line:
                number, cause = faults.popleft()
                source.refuse(cause, number)
            try:
                message = parse(item)
            except BadInput as error:
                source.refuse(_cause(item, error), line)
            else:
                yield message
    for number, cause in faults:
        source.refuse(cause, number)
