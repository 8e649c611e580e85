"""Dividends and splits in the columns of a price file. They are applied unless the closes already allow for them."""

import re
from contextlib import suppress
from itertools import compress, product
from math import isclose

from consumers.files import numbers
from consumers.files.grid import NO_QUOTE, Grid, Table
from consumers.files.text import tidy
from consumers.files.vocabulary import ROLES, fold, key

# For each role of a column: the field that takes its cells, and the other fields of its messages.
_EVENTS = {
    "dividend": ("amount", {"type": "dividend"}),
    "special_dividend": ("amount", {"type": "dividend", "special": "true"}),
    "capital_gain": ("amount", {"type": "dividend", "id": "capital gain"}),
    "split": ("ratio", {"type": "split"}),
    "stock_distribution": ("ratio", {"type": "stock_distribution"}),
}
_LIKE_AN_EVENT = re.compile(
    r"(^|_)(dvd|divs?|dps|bonus)(_|$)|divid|^div(am|d)|split|distrib|aussch|adj.*fac|^cfacpr|^ajex"
    r"|^(ratio|factor|(cash_)?payout|events?|(corp\w*_)?actions?)$"
)
_ONLY_ABOUT_ONE = re.compile(r"yield|yld|date|freq|type|flag|payout.|div.*payout|growth|close|price|volume|annual|ttm")
_WHAT = {"splits": "split-adjusted", "all": "adjusted for dividends and splits", None: "often split-adjusted"}


def are_events(cells: list[str], *, is_factor: bool) -> list[bool]:
    """Vendors write 0 on a day without a dividend, and 0 or 1 on a day without a split."""
    nothing = re.compile(r"\$?0*[.,]?0*" + r"|1([.,]0*)?([:/]1([.,]0*)?)?" * is_factor)
    found = {cell for cell in set(cells) if tidy(cell).lower() not in NO_QUOTE and not nothing.fullmatch(tidy(cell))}
    return [cell in found for cell in cells]


def _shown_by_adjusted_close(
    grid: Grid, prices: Table, events: dict[str, list[bool]], columns: dict[str, int]
) -> str | None:
    """An adjusted close steps away from the close at each event that the close does not allow for."""
    adjusted, closes, names = (
        grid.columns[grid.header.find("adjusted_close") or 0],
        prices.columns["price"],
        prices.columns["instrument"],
    )
    order, shown = sorted(range(len(names)), key=names.__getitem__), set()
    for role, (place, row) in product(events, enumerate(order)):
        if events[role][row]:
            near = [each for each in order[max(0, place - 1) : place + 2] if names[each] == names[row]]
            steps = [float(adjusted[row]) / float(closes[row]) * float(closes[n]) / float(adjusted[n]) for n in near]
            if role == "split":
                ratio = float(numbers.read(grid.columns[columns[role]][row], "ratio", "point"))
                fits = any(isclose(step, ratio, rel_tol=0.02) for step in steps)
                shown.add("no" if fits else "splits" if max(steps) < 1.02 * min(steps) else "neither")
            elif max(steps) > 1.0001:
                shown.add("paid")
    if shown in ({"no"}, {"paid"}, {"no", "paid"}):
        return "no"
    return "splits" if shown == {"splits", "paid"} or (shown == {"splits"} and len(events) == 1) else None


def _adjustment(grid: Grid, prices: Table, events: dict[str, list[bool]], columns: dict[str, int]) -> str | None:
    """What the closes allow for. A layout speaks only for the columns that its vendor writes."""
    source, header, layout = grid.source, grid.header, grid.header.layout
    if own := source.hints.only_for("adjusted", source.path):
        return own.lower()
    if header.keys[header.find("close", "price") or 0] in ROLES["adjusted_close"]:
        return "all"
    vendors = layout.has.union(key(str(heading)) for heading in layout.columns.values())
    if layout.adjusted and all(header.keys[columns[role]] in vendors for role in events):
        return layout.adjusted
    adjusted = source.hint("adjusted")
    if events and not adjusted and header.has("adjusted_close"):
        with suppress(ValueError, ZeroDivisionError):
            adjusted = _shown_by_adjusted_close(grid, prices, events, columns)
    if events and adjusted is None:
        titles = " and ".join(grid.title(columns[role]) for role in events)
        remedy = "give --adjusted no (they are as traded), --adjusted splits or --adjusted all"
        raise grid.error(f"the file does not say whether its closes already allow for {titles}; {remedy}")
    return adjusted


def _refuse_unknown(grid: Grid) -> None:
    opens = () if (column := grid.header.find("bar")) is None else grid.columns[column]
    if row := next((row for row, cell in enumerate(opens, 1) if cell.endswith(("Dividend", "Split", "Splits"))), None):
        raise grid.source.error(
            f"{opens[row - 1]!r:.60} is among the prices; give it a file of its own", grid.lines[row - 1]
        )
    for title, cells in ((grid.title(column), grid.columns[column]) for column in grid.unused()):
        if _LIKE_AN_EVENT.search(fold(title)) and not _ONLY_ABOUT_ONE.search(fold(title)):
            events = compress(
                cells, are_events(cells, is_factor=not re.search("div|dvd|dps|distrib|aussch|payout", fold(title)))
            )
            if any(re.search(r"\d", cell) for cell in events):
                remedy = " or ".join(f"--column '{role}={title}'" for role in ("dividend", "split", "ignore"))
                raise grid.error(f"the column {title!r} may change a level, and is not understood; give {remedy}")


def _first_with_both(events: dict[str, list[bool]]) -> int | None:
    """A row with a dividend and a split. Vendors differ on whether such a dividend is for an old share or a new one."""
    pairs = zip(events.get("dividend", ()), events.get("split", ()), strict=False)
    return next((row for row, pair in enumerate(pairs) if all(pair)), None)


def read(grid: Grid, table: Table, kind: str) -> list[Table]:
    """The events in the columns that `table`, whose rows are of this type, has left."""
    header, source, adjusted = grid.header, grid.source, None
    if kind == "trade":
        _refuse_unknown(grid)
    if kind not in ("close", "dividend", "split") or not {"instrument", "date"} <= table.columns.keys():
        return []
    named = {"dividend": header.chosen.get("amount"), "split": header.chosen.get("ratio")}
    found = {role: header.find(role) if named.get(role) is None else named[role] for role in _EVENTS if role != kind}
    columns = {role: column for role, column in found.items() if column is not None and column not in grid.uses}
    events = {role: are_events(grid.columns[column], is_factor=role == "split") for role, column in columns.items()}
    events = {role: flags for role, flags in events.items() if any(flags)}
    if kind == "close":
        adjusted = _adjustment(grid, table, events, columns)
        if adjusted != "no" and (adjusted or header.has("bar")):
            what = f"{header.layout.name or 'downloaded'} closes are {_WHAT[adjusted]}, and indexd takes them as traded"
            source.warn(f"{what}: give no split for them" + ", and calculate only a gross index" * (adjusted == "all"))
    elif header.column("dividends") in grid.uses:
        source.warn("Yahoo dividends are split-adjusted, and indexd takes them as paid: check for later splits")
    tables = []
    for role, column in columns.items():
        field, constants = _EVENTS[role]
        is_inside = adjusted == "all" or (adjusted == "splits" and field == "ratio")
        grid.uses[column] = "already in the closes" if is_inside else role
        if role in events and not is_inside:
            own = {"date": header.find("ex_date"), "currency": header.find("currency"), field: column}
            part = grid.table({name: n for name, n in own.items() if n is not None}).fill(**constants)
            part.columns = {name: table.columns[name] for name in ("instrument", "date")} | part.columns
            part.is_bars = table.is_bars
            part.keep(events[role])
            count = len(part.lines)
            source.warn(f"read {count} {constants['type']}{'s' * (count != 1)} from the column {grid.title(column)}")
            tables.append(part)
    if adjusted == "no" and (both := _first_with_both(events)) is not None:
        source.warn("the dividend is taken to be for a share held before the split of the same day", grid.lines[both])
    if kind == "close" and adjusted != "all":
        _refuse_unknown(grid)
    return tables
