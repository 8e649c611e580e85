"""From tables of text to messages. Each distinct text of a column is read once."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from consumers.files import checks
from consumers.files.cells import Spelling, Unreadable, tidy
from consumers.files.grid import Grid, Table
from consumers.files.source import Source
from consumers.files.spelling import spelling_of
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


def _respell(source: Source, table: Table, spelling: Spelling) -> None:
    columns: dict[str, list[Any]] = table.columns
    for name, cells in columns.items():
        if spelling.mark is None and kinds()[name] == "number":
            continue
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
    spelling = spelling_of(grid, tables)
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
                source.refuse(_cause(item, error), line, type(error))
            else:
                yield message
    for number, cause in faults:
        source.refuse(cause, number)
