"""Tables of bonds with their terms and one price a day: a price history, or a fund's holdings."""

import re

from consumers.files.grid import Grid, Table
from consumers.files.vocabulary import REQUIRED, ROLES, fold
from indexcalc.messages.codec import fields_of

_NOT_BONDS = re.compile(r"cash|money_market|derivative|future|forward|swap|equit|^fx$")


def _first(grid: Grid, *headings: str) -> int | None:
    return next((column for column in map(grid.header.column, headings) if column is not None), None)


def read(grid: Grid) -> list[Table]:
    header, source, found = grid.header, grid.source, grid.header.fields()
    # A bond's ticker names only its issuer.
    names = header.chosen.get("instrument", _first(grid, "instrument", "isin", "cusip", "sedol"))
    if names is None:
        raise grid.error("no column tells the bonds apart: instrument, ISIN, CUSIP or SEDOL")
    terms = []
    if lacking := (REQUIRED["bond"] | {"maturity"}) - found.keys() - {"instrument", "date"}:
        source.warn(f"gives no bond terms, for want of {', '.join(sorted(lacking))}")
    else:
        own = {name: column for name, column in found.items() if name in fields_of("bond")}
        terms.append(grid.table(own | {"instrument": names}).fill(type="bond"))
    if days := header.date_columns():
        source.layout = "a bond on each row, a date over each column"
        table = grid.melt([{"instrument": names, "date": grid.title(n), "price": n} for n in days])
    else:
        source.layout = "a fund's bond holdings"
        # Beside a modified duration, a fund's plain "Duration" is an effective one.
        figures = {"yield": found.get("yield"), "duration": _first(grid, *ROLES["duration"][1:], "duration")}
        analytics = {name: header.chosen.get(name, column) for name, column in figures.items() if column is not None}
        table = grid.table({"instrument": names, "date": found["date"], "price": found["price"], **analytics})
        if analytics:
            source.warn("read " + " and ".join(f"{grid.title(n)} as {name}" for name, n in analytics.items()))
        if (classes := header.column("asset_class")) is not None:
            for part in (*terms, table):
                flags = [not _NOT_BONDS.search(fold(cell)) for cell in grid.columns[classes]]
                part.keep(flags, source if part is table else None, "other than bonds")
    table.drop_blanks(source, "price", "price")
    table.drop_blanks(source, "instrument", grid.title(names))
    table.columns["bid"] = table.columns["ask"] = table.columns.pop("price")
    source.warn(f"read as evaluations by {grid.title(names)}, each price as a clean bid and ask")
    return [*terms, table.fill(type="evaluation")]
