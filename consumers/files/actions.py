"""Dividends and splits in the columns of a price file. They are applied unless the closes already allow for them."""

import re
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
_LIKE_AN_EVENT = re.compile(r"(^|_)(dvd|divs?|bonus)(_|$)|divid|^div(am|d)|split|distrib|adj.*fac|^cfacpr|^ajex")
_ONLY_ABOUT_ONE = re.compile(r"yield|yld|date|freq|type|flag|payout|growth|close|price|volume|annual|ttm")
_WHAT = {"splits": "split-adjusted", "all": "adjusted for dividends and splits", None: "often split-adjusted"}


def are_events(cells: list[str], *, is_factor: bool) -> list[bool]:
    """Vendors write 0 on a day without a dividend, and 0 or 1 on a day without a split."""
    nothing = re.compile(r"\$?0*[.,]?0*" + r"|1([.,]0*)?([:/]1([.,]0*)?)?" * is_factor)
    found = {cell for cell in set(cells) if tidy(cell).lower() not in NO_QUOTE and not nothing.fullmatch(tidy(cell))}
    return [cell in found for cell in cells]


def _shown_by_adjusted_close(grid: Grid, prices: Table, events: dict[str, list[bool]]) -> str | None:
    """An adjusted close steps away from the close at each event that the close does not allow for."""
    column, split, verdicts = grid.header.find("adjusted_close"), grid.header.find("split"), set()
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(prices.columns["instrument"] if column is not None else ()):
        rows.setdefault(name, []).append(row)
    try:
        for own, role in ((own, role) for own in rows.values() for role in events):
            for place in (place for place, row in enumerate(own) if events[role][row]):
                near = [own[place], *own[max(0, place - 1) : place + 2]]
                now, *others = (float(grid.columns[column or 0][n]) / float(prices.columns["price"][n]) for n in near)
                if role != "split":
                    verdicts |= {"paid"} if any(now > 1.0001 * other for other in others) else set()
                    continue
                ratio = float(numbers.read(grid.columns[split or 0][own[place]], "ratio", "point"))
                fits = [
                    any(isclose(now / other, step, rel_tol=0.02) for other in others) for step in (ratio, 1 / ratio)
                ]
                verdicts.add("no" if fits[0] else "unknown" if fits[1] else "splits")
    except (ValueError, ZeroDivisionError):
        return None
    is_paid = "paid" in verdicts or "no" in verdicts or events.keys() == {"split"}
    verdicts = verdicts - {"paid"} or {"no"}
    return verdicts.pop() if is_paid and len(verdicts) == 1 and "unknown" not in verdicts else None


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
    adjusted = source.hint("adjusted") or (_shown_by_adjusted_close(grid, prices, events) if events else None)
    if events and adjusted is None:
        titles = " and ".join(grid.title(columns[role]) for role in events)
        remedy = "give --adjusted no (they are as traded), --adjusted splits or --adjusted all"
        raise grid.error(f"the file does not say whether its closes already allow for {titles}; {remedy}")
    return adjusted


def read(grid: Grid, table: Table, kinds: set[str]) -> list[Table]:
    """The events in the columns that `table`, whose rows are of these types, has left."""
    header, source, adjusted = grid.header, grid.source, None
    if kinds.isdisjoint(("close", "dividend", "split")) or not {"instrument", "date"} <= table.columns.keys():
        return []
    found = {role: header.find(role) for role in _EVENTS}
    found |= {
        role: header.chosen[name]
        for name, role in (("amount", "dividend"), ("ratio", "split"))
        if name in header.chosen
    }
    columns = {role: column for role, column in found.items() if column is not None and column not in grid.uses}
    events = {role: are_events(grid.columns[column], is_factor=role == "split") for role, column in columns.items()}
    events = {role: flags for role, flags in events.items() if any(flags)}
    if "close" in kinds:
        adjusted = _adjustment(grid, table, events, columns)
        if adjusted != "no" and (adjusted or header.has("bar")):
            what = f"{header.layout.name or 'such'} closes are {_WHAT[adjusted]}, and indexd takes them as traded"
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
            source.warn(f"read {len(part.lines)} under {grid.title(column)} as a {constants['type']}")
            tables.append(part)
    for column in grid.unused() if "close" in kinds and adjusted != "all" else ():
        title, cells = grid.title(column), grid.columns[column]
        if _LIKE_AN_EVENT.search(fold(title)) and not _ONLY_ABOUT_ONE.search(fold(title)):
            flags = are_events(cells, is_factor=not re.search("div|dvd|distrib", fold(title)))
            if any(flag and re.search(r"\d", cell) for flag, cell in zip(flags, cells, strict=True)):
                remedy = " or ".join(f"--column '{role}={title}'" for role in ("dividend", "split", "ignore"))
                raise grid.error(
                    f"the column {title!r} may change a level, and its meaning is not known; give {remedy}"
                )
    return tables
