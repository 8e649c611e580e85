"""From tables of text to messages. Each distinct text of a column is read once."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import compress
from typing import Any

from consumers.files import dates, numbers
from consumers.files.cells import Spelling, Unreadable
from consumers.files.grid import Grid, Table
from consumers.files.source import CONTRACT, Source
from consumers.files.text import tidy
from consumers.files.vocabulary import KINDS, SUBJECTS, keyword
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS, Message, fields_of, parse


def _prepare(table: Table) -> None:
    """Read the cells whose meaning hangs on their row: a time of day without its date, and a price in 32nds."""
    columns = table.columns
    if "date" in columns and "time" in columns:
        clocks = {each: re.sub(r"\A(\d\d?)(\d\d)(\d\d)\Z", r"\1:\2:\3", each.strip()) for each in set(columns["time"])}
        rows = zip(columns["date"], map(clocks.__getitem__, columns["time"]), strict=True)
        columns["time"] = [f"{day.strip()} {time}" if ":" in time[:3] else time for day, time in rows]
    kinds = {cell: keyword("type", tidy(cell)) for cell in set(columns["type"])}
    for name in columns.keys() & {"price", "bid", "ask"} if set(kinds.values()) != {"close"} else ():
        if quotes := set(filter(numbers.is_in_32nds, map(str.strip, set(columns[name])))):
            cells = zip(columns["type"], map(str.strip, columns[name]), strict=True)
            columns[name] = [numbers.from_32nds(cell, kinds[kind]) if cell in quotes else cell for kind, cell in cells]


def _contract(name: str, day: object) -> str:
    """In capitals, with its year in full. One digit is the next such year. Two may be up to ten years back."""
    match = CONTRACT.fullmatch(name)
    if not match or not isinstance(day, str) or not dates.is_iso(day):
        return name
    year, digits = int(day[:4]) - (len(match[2]) == 2) * 10, match[2]
    return match[1].upper() + (digits if len(digits) == 4 else str(year + (int(digits) - year) % 10 ** len(digits)))


def _respell(source: Source, table: Table, spelling: Spelling) -> None:
    columns: dict[str, list[Any]] = table.columns
    for name, cells in columns.items():
        if spelling.is_plain and KINDS[name] == "number":
            continue
        changes = spelling.changes(name, set(cells), is_bar=table.is_bars)
        columns[name] = [changes.get(cell, cell) for cell in cells] if changes else cells
        blanks = {text for text, value in changes.items() if value == "" and tidy(text)}
        for texts in filter(None, (blanks, set(filter(dates.is_serial, changes if KINDS[name] == "date" else ())))):
            row = next(row for row, cell in enumerate(cells) if cell in texts)
            source.warn(
                f"read {cells[row].strip()!r} under {name} as {columns[name][row] or 'an empty cell'}", table.lines[row]
            )
        if name == "date" and table.is_bars:
            _refuse_many_a_day(source, table, cells, {text for text in changes if ":" in text or dates.is_epoch(text)})
    if "settlement" in columns["type"] and {"instrument", "date"} <= columns.keys():
        rows = zip(columns["type"], columns["instrument"], columns["date"], strict=True)
        columns["instrument"] = [_contract(name, day) if kind == "settlement" else name for kind, name, day in rows]


def _refuse_many_a_day(source: Source, table: Table, written: list[str], stamps: set[str]) -> None:
    names = (table.columns[name] for name in SUBJECTS if name in table.columns)
    rows = (
        {row for row in zip(written, table.columns["date"], *names, strict=True) if row[0] in stamps} if stamps else ()
    )
    if len({row[1:] for row in rows}) < len(rows):
        raise source.error("a close is one a day, but the rows have times; give --type trade or --type fx")


def _warn_of_stray_numbers(source: Source, table: Table) -> None:
    """A number in a column of another type is often the rest of an unquoted `0,05`."""
    types = table.columns["type"]
    for name, cells in (column for column in table.columns.items() if KINDS[column[0]] == "number"):
        if strangers := {kind for kind in set(compress(types, cells)) & MODELS.keys() if name not in fields_of(kind)}:
            row = next(row for row, kind in enumerate(types) if cells[row] and kind in strangers)
            source.warn(f"a {types[row]} has no {name}, so {cells[row]!r:.60} is ignored", table.lines[row])


def _items(table: Table) -> Iterator[dict[str, Any]]:
    names, rows = list(table.columns), zip(*table.columns.values(), strict=True)
    if all(map(all, table.columns.values())):
        return (dict(zip(names, row)) for row in rows)  # noqa: B905 (a keyword makes zip much slower)
    return ({name: cell for name, cell in zip(names, row) if cell} for row in rows)  # noqa: B905


def messages(grid: Grid, tables: list[Table]) -> Iterator[tuple[int, Message]]:
    """Each message with its line."""
    source, faults = grid.source, deque(sorted(grid.faults.items()))
    for table in tables:
        _prepare(table)
    spelling = Spelling(grid, tables)
    for table in tables:
        _respell(source, table, spelling)
        _warn_of_stray_numbers(source, table)
    if len(tables) > 1 and "date" not in tables[0].columns:  # Bonds' terms hold from the first price.
        tables[0].fill(date=min((day for day in tables[1].columns["date"] if isinstance(day, str) and day), default=""))
    if (column := grid.header.find("currency")) is not None and len(set(grid.lines)) == len(grid.lines):
        source.currencies = dict(zip(grid.lines, grid.columns[column], strict=True))
    if not faults and not grid.lines:
        source.warn("no rows below the header")
    for table in tables:
        for line, item in zip(table.lines, _items(table), strict=True):
            while faults and faults[0][0] < line:
                source.refuse(*faults.popleft()[::-1])
            try:
                yield line, parse(item)
            except BadInput as error:
                own = fields_of(item["type"]) if item.get("type") in MODELS else ()
                causes = [cell.cause for name, cell in item.items() if isinstance(cell, Unreadable) and name in own]
                source.refuse("; ".join(causes) or str(error), line, type(error))
    for line, cause in faults:
        source.refuse(cause, line)
