"""Tables with a security on each row: prices with a date over each column, or a fund's holdings."""

import re

from consumers.files import dates
from consumers.files.cells import tidy
from consumers.files.grid import Grid, Table
from consumers.files.header import SUBJECTS
from consumers.files.vocabulary import ALIASES, fields_of, fold, required, subject_field
from consumers.files.wide import VALUE_FIELD

_AS_OF = re.compile(r".*\bas (?:of|at)\b:?\s*(.*)", re.IGNORECASE)
_NOT_BONDS = re.compile(r"cash|money_market|derivative|future|forward|swap|equit|^fx$")


def _bond_column(grid: Grid) -> int:
    """A bond's ticker names only its issuer."""
    column = grid.sheet.header.find("instrument", "isin", "cusip", "sedol")
    if column is None:
        raise grid.error("no column tells the bonds apart: instrument, ISIN, CUSIP or SEDOL")
    return column


def _as_evaluations(grid: Grid, table: Table, names: int) -> None:
    table.fill("type", "evaluation")
    table.columns["bid"] = table.columns["ask"] = table.columns.pop("price")
    grid.source.warn(f"read as evaluations by {grid.title(names)}, each price as a clean bid and ask")


def _terms(grid: Grid, names: int, day: str) -> list[Table]:
    """The bonds' terms, if the file has every one that is required. Undated, they go with the first price."""
    found = {name: n for name, n in grid.sheet.header.fields().items() if name in fields_of("bond")}
    if lacking := (required("bond") | {"maturity"}) - found.keys() - {"instrument", "date"}:
        grid.source.warn(f"gives no bond terms, for want of {', '.join(sorted(lacking))}")
        return []
    table = grid.table(found | {"instrument": names})
    table.fill("type", "bond")
    table.fill("date", day)
    table.from_first_date = not day
    return [table]


def read_history(grid: Grid) -> list[Table]:
    header, kind = grid.sheet.header, grid.source.hint("type")
    found = header.fields()
    across = {column: {"date": grid.title(column)} for column in header.date_columns()}
    if {"coupon", "maturity"} <= found.keys() or kind == "evaluation":
        names = _bond_column(grid)
        table = grid.melt(("instrument", names), across, "price")
        table.drop_blanks(grid.source, "price", "price")
        _as_evaluations(grid, table, names)
        return [*_terms(grid, names, ""), table]
    if kind not in VALUE_FIELD:
        raise grid.error(f"the file does not say what it holds; give --type {'|'.join(VALUE_FIELD)}|evaluation")
    names = next(found[name] for name in SUBJECTS if name in found)
    table = grid.melt((subject_field(kind) or "", names), across, VALUE_FIELD[kind])
    table.drop_blanks(grid.source, VALUE_FIELD[kind], "value")
    table.fill("type", kind)
    return [table]


def _holdings_date(grid: Grid) -> str:
    lines = [" ".join(filter(None, map(tidy, row))) for row in grid.sheet.above.rows]
    stated = {line: match[1] for line in lines if (match := _AS_OF.match(line)) and dates.is_date(match[1])}
    days = {day for line, day in stated.items() if "holdings" in line.lower()} or set(stated.values())
    if len(days) != 1:
        raise grid.error("no date column, and not one line above the table such as 'Holdings as of,2024-01-31'")
    return days.pop()


def read_holdings(grid: Grid) -> list[Table]:
    header, source = grid.sheet.header, grid.source
    names, day = _bond_column(grid), _holdings_date(grid)
    # Beside a modified duration, a fund's plain "Duration" is an effective one.
    columns = {"yield": header.field("yield"), "duration": header.find(*ALIASES["duration"], "duration")}
    analytics = {name: column for name, column in columns.items() if column is not None}
    table = grid.table({"instrument": names, "price": header.fields()["price"], **analytics})
    table.fill("date", day)
    terms = _terms(grid, names, day)
    if (classes := header.find("asset_class")) is not None:
        flags = [not _NOT_BONDS.search(fold(cell)) for cell in grid.cells(classes)]
        if not all(flags):
            source.warn(
                f"skipped {flags.count(False)} other than bonds, the first here",
                table.lines[flags.index(False)],
            )
            for part in (*terms, table):
                part.keep(flags)
    table.drop_blanks(source, "price", "price")
    table.drop_blanks(source, "instrument", grid.title(names))
    _as_evaluations(grid, table, names)
    if analytics:
        source.warn("read " + " and ".join(f"{grid.title(n)} as {name}" for name, n in analytics.items()))
    return [*terms, table]
