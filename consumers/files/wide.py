"""Tables with a date on each row and a series in each column, as central banks publish them."""

import re

from consumers.files import numbers, series_names, subject
from consumers.files.cells import tidy
from consumers.files.grid import Grid, Table
from consumers.files.vocabulary import subject_field

VALUE_FIELD = {"close": "price", "settlement": "price", "fx_close": "rate", "rate": "percent"}


def _by_flag(grid: Grid, columns: list[int]) -> dict[int, tuple[str, str]]:
    """Headings that are no known series are instruments, of the type that the user gives."""
    source, kind = grid.source, grid.source.hint("type")
    columns = [n for n in columns if any(numbers.is_number(tidy(cell)) for cell in grid.cells(n))]
    titles = ", ".join(map(grid.title, columns))
    if not columns:
        raise grid.error("no column beside the dates holds numbers")
    if kind == "fx_close" and any(series_names.is_currency(grid.title(n)) for n in columns[1:]):
        raise grid.error(f"{titles:.80} do not say against what; head each column with its pair, such as EURUSD")
    if kind not in VALUE_FIELD:
        raise grid.error(f"the file does not say what {titles:.80} holds; give --type {'|'.join(VALUE_FIELD)}")
    if len(columns) == 1 and source.hint("instrument"):
        return {columns[0]: (kind, subject.name_for(source, kind, subject_field(kind) or ""))}
    return {column: (kind, grid.title(column)) for column in columns}


def _meanings(grid: Grid, columns: list[int]) -> dict[int, tuple[str, str]]:
    titles = {column: grid.title(column) for column in columns}
    if series_names.is_per_euro(list(titles.values()), grid.source.path.name):
        codes = {n: title.upper() for n, title in titles.items() if re.fullmatch("[A-Za-z]{3}", title)}
        return {column: ("fx_close", f"EUR{code}") for column, code in codes.items()}
    known = {n: meaning for n, title in titles.items() if (meaning := series_names.meaning(title))}
    return known or _by_flag(grid, columns)


def read(grid: Grid, date_column: int) -> Table:
    columns = [column for column in grid.unused() if column != date_column]
    meanings = dict(sorted(_meanings(grid, columns).items(), key=lambda entry: entry[1]))
    if len(set(meanings.values())) < len(meanings):
        raise grid.error("more than one column holds the same series")
    across = {n: {"type": kind, subject_field(kind) or "": name} for n, (kind, name) in meanings.items()}
    told = [f"{grid.title(column)} as {kind} {name}" for column, (kind, name) in meanings.items()]
    more = f", and {len(told) - 3} more columns likewise" if len(told) > 3 else ""
    grid.source.warn(f"read {', '.join(told[:3])}{more}")
    if others := [grid.title(column) for column in columns if column not in meanings]:
        grid.source.warn(f"ignored the columns {', '.join(others):.200}")
    table = grid.melt(("date", date_column), across, "value")
    table.drop_blanks(grid.source, "value", "value")
    values = table.columns.pop("value")
    for name in {VALUE_FIELD[kind] for kind, _ in meanings.values()}:
        rows = zip(table.columns["type"], values, strict=True)
        table.columns[name] = [value if VALUE_FIELD[kind] == name else "" for kind, value in rows]
    return table
