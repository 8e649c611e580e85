"""Which kind of table a file holds, and which column gives which field. Vendors' own layouts are in layouts.toml."""

import re
from difflib import get_close_matches

from consumers.files import actions, bonds, dates, wide
from consumers.files.grid import Grid, Table
from consumers.files.header import Header
from consumers.files.source import is_contract
from consumers.files.text import tidy
from consumers.files.vocabulary import DAILY, LABELS, REQUIRED, SUBJECT, SUBJECTS, fold, key, keyword
from indexcalc.messages.codec import MODELS, fields_of

# The types that no other shares its fields with.
_SELF_EVIDENT = ("evaluation", "fx_close", "rate", "equity", "bond", "trade", "fx", "composition")
_REST = ("price", "last", "value")
# For each type with one figure: its field, and the roles of the columns that may hold it, the most trusted first.
_FIGURES = {
    "close": ("price", "close", *_REST),
    "trade": ("price", "close", *_REST),
    "settlement": ("price", "settle", "price", "close", *_REST),
    "fx_close": ("rate", "rate", "close", *_REST),
    "fx": ("rate", "rate", "close", *_REST),
    "rate": ("percent", "percent", "close", *_REST, "rate", "yield"),
    "dividend": ("amount", "amount", "dividend", "value"),
    "split": ("ratio", "ratio", "split"),
}
_AS_OF = re.compile(r"(?:.*\bas (?:of|at)\b|(?:trade|business) date):?\s*(.*)", re.IGNORECASE)
_BLOOMBERG_TICKER = re.compile(r"\S+( \S+)? (Equity|Comdty|Index|Curncy)")


def _columns(header: Header, kind: str) -> dict[str, int]:
    """The column for each field of this type that the file has."""
    found = header.fields()
    wanted, other = ("date", "time") if "date" in REQUIRED[kind] else ("time", "date")
    columns = {name: header.find(name) for name in fields_of(kind) - {"type"}}
    columns[SUBJECT[kind]] = header.find(SUBJECT[kind], *SUBJECTS) if SUBJECT[kind] else None
    if other in found:
        columns[other if wanted in found else wanted] = found[other]
    if kind in _FIGURES:
        columns[_FIGURES[kind][0]] = header.find(*_FIGURES[kind][1:])
    if kind in ("dividend", "split") and "date" not in header.chosen and header.has("ex_date"):
        columns["date"] = header.find("ex_date")
    return {name: column for name, column in sorted(columns.items()) if column is not None}


def _lacks(header: Header, kind: str) -> set[str]:
    return REQUIRED[kind] - _columns(header, kind).keys() - {SUBJECT[kind]}


def _only_dividends(header: Header, hint: str | None) -> bool:
    """Whether --type dividend picks the dividends out of a price file. It does if their heading is the plain word."""
    is_plain = not {"amount", "dividend", "dividends", "value"}.isdisjoint(header.keys)
    return hint == "dividend" and is_plain and header.has("close")


def _shown_type(header: Header, hint: str | None) -> str | None:
    """The type that the headings leave no doubt about."""
    found, is_bars = header.fields().keys(), header.has("close", "bar", "adjusted_close")
    if header.layout.type or header.has("settle"):
        return header.layout.type or "settlement"
    fitting = [kind for kind in _SELF_EVIDENT if REQUIRED[kind] <= found <= fields_of(kind)]
    if len(fitting) == 1:
        return fitting[0]
    is_other = header.has("close") if hint in ("dividend", "split") else is_bars and hint not in _FIGURES
    if hint and not _lacks(header, hint) and (not is_other or _only_dividends(header, hint)):
        return hint
    if is_bars:
        return "fx_close" if "pair" in found else "close"
    is_dividend = header.has("dividend") or (header.has("ex_date") and "amount" in found)
    return None if "price" in found else "dividend" if is_dividend else "split" if header.has("split") else None


def _kind(grid: Grid) -> str:
    header, source, hint = grid.header, grid.source, grid.source.hint("type")
    kind = _shown_type(header, hint) or hint
    if kind is None:
        raise grid.error("no column is headed type; give --type, such as --type close or --type settlement")
    if lacking := sorted(_lacks(header, kind)):
        why = "; an adjusted close is not a price as traded" * ("price" in lacking and header.has("adjusted_close"))
        raise grid.error(f"no column for the {', '.join(lacking)} of a {kind}{why}; give --column {lacking[0]}=HEADING")
    if kind in DAILY and header.has("date") and (times := header.find("time")) is not None:
        if any(cell.strip("0:. ") for cell in set(grid.columns[times])):
            raise grid.error(f"a {kind} is one a day, but the rows have times; give --type trade or --type fx")
        header.ignored.add(times)
    if all(
        any(re.fullmatch(rf"({each})(duplicated)?\d+", key) for key in header.keys) for each in ("date", "close|price")
    ):
        raise grid.error("a second pair of dates and prices names no security; head each price with its own")
    if kind == "close" and hint != "close" and not header.has("instrument"):
        name = source.hints.only_for("instrument", source.path) or source.in_name("settlement")
        if is_contract(name := name or source.in_name("close") or source.hint("instrument") or ""):
            raise grid.error(f"{name} is a futures contract; if these prices are settlements, give --type settlement")
    return kind


def _noted_name(grid: Grid) -> str | None:
    """The security that the notes above the table name, as in `Ticker: IBM`."""
    notes = [re.split(r": +", row[0]) if len(row) == 1 else row for row in grid.notes.values() if row]
    names = {row[1] for row in notes if len(row) == 2 and key(row[0]) in LABELS[:6]}
    names = names or {row[0] for row in notes if len(row) == 1 and _BLOOMBERG_TICKER.fullmatch(row[0])}
    return names.pop() if len(names) == 1 else None


def _untyped(grid: Grid) -> list[Table]:
    """One message a row, all of one type, as in a vendor's price history."""
    source, header, kind = grid.source, grid.header, _kind(grid)
    columns, field, about = _columns(header, kind), SUBJECT[kind], ""
    table, figure = grid.table(columns).fill(type=kind), _FIGURES[kind][0] if kind in _FIGURES else None
    table.is_bars = kind in _FIGURES
    if field and field not in columns:
        table.fill(**{field: (name := source.subject(kind, _noted_name(grid)))})
        about = f" of {name}"
    elif field and grid.title(columns[field]).lower() != field:
        about = f" by {grid.title(columns[field])}"
    if kind == "dividend" and "special" not in columns and (sorts := header.find("dividend_type")) is not None:
        cells = grid.table({"special": sorts}).columns["special"]
        table.columns["special"] = [str(bool(re.search("special|^extra|^sc$", cell.lower()))) for cell in cells]
    if about or (figure and grid.title(columns[figure]).lower() != figure):
        source.warn(f"read {grid.title(columns[figure]) if figure else 'each row'} as the {kind}{about}")
    events = [] if _only_dividends(header, kind) else actions.read(grid, table, kind)
    if _only_dividends(header, kind):
        source.warn("read only the dividends; without --type dividend the closes and any splits are read too")
    if others := [grid.title(column) for column in header.fields().values() if column not in grid.uses]:
        source.warn(f"read each row as a {kind}, without {', '.join(others)}")
    for heading, values in header.layout.skip.items():
        if (column := header.column(heading)) is not None:
            table.keep([tidy(cell) not in values for cell in grid.columns[column]], source, f"for their {heading}")
    if figure and "cancelled" not in columns:
        table.drop_blanks(source, figure, grid.title(columns[figure]))
    if kind == "split" and not header.has("ratio"):
        table.keep(actions.are_events(table.columns["ratio"], is_factor=True))
    return [table, *events]


def _typed(grid: Grid, types: set[str]) -> list[Table]:
    """The headings name the fields of messages, and each row gives its type."""
    table, subjects = grid.table(grid.header.fields()), {SUBJECT[kind] for kind in types}
    if len(subjects) == 1 and all(subjects) and not grid.header.has(*SUBJECTS) and grid.source.hint("instrument"):
        table.fill(**{subjects.pop(): grid.source.subject(min(types))})
    return [table, *actions.read(grid, table, "close" if "close" in types and "price" in table.columns else "")]


def _by_rows(grid: Grid) -> list[Table]:
    header, column, is_shown = grid.header, grid.header.find("type"), bool(_shown_type(grid.header, None))
    cells = set(() if column is None else grid.columns[column])
    types = {keyword("type", tidy(cell)) for cell in cells} & MODELS.keys()
    is_typed = column is not None and bool(types or not is_shown)  # A vendor's Type may be a kind of share or dividend.
    if not is_typed and not is_shown and (series := wide.series_down(grid)):
        return [series]
    tables = _typed(grid, types) if is_typed else _untyped(grid)
    # A misspelt heading would leave an optional field at its default.
    types = types or set(tables[0].columns["type"][:1]) & MODELS.keys()
    absent = sorted({name for kind in types for name in fields_of(kind)} - tables[0].columns.keys())
    for title in (grid.title(column) for column in set(grid.unused()).difference(header.fields().values())):
        within = [name for name in absent if len(name) > 2 and f"_{name}_" in f"_{fold(title)}_"]
        if near := get_close_matches(fold(title), absent, 1, 0.75) or within:
            grid.source.warn(f"ignored the column {title!r}; if it is {near[0]}, head it so", grid.line)
    return tables


def _noted_date(grid: Grid) -> str:
    stated = {line: match[1] for line in map(" ".join, grid.notes.values()) if (match := _AS_OF.match(line[:200]))}
    stated = {line: day for line, day in stated.items() if dates.is_date(day)}
    days = {day for line, day in stated.items() if "holdings" in line.lower()} or set(stated.values())
    if len(days) != 1:
        cause = "no column is headed date or time; give --column date=HEADING"
        raise grid.error(f"{cause}, or with no date column, one line above such as 'As of 2024-01-31'")
    return days.pop()


def read(grid: Grid) -> tuple[Grid, list[Table]]:
    """The tables of messages, and the grid that they were cut from."""
    header, is_holdings = grid.header, grid.header.is_holdings()
    if header.date_columns():
        is_bonds = (header.has("coupon") and header.has("maturity")) or grid.source.hint("type") == "evaluation"
        return grid, bonds.read(grid) if is_bonds else [wide.dates_across(grid)]
    for role, headings in header.layout.columns.items():
        if isinstance(headings, list):
            halves = grid.table({f"{role}, part {n}": header.column(each) or 0 for n, each in enumerate(headings, 1)})
            grid.add(role, "/".join(headings), list(map("/".join, zip(*halves.columns.values(), strict=True))))
    if is_holdings or not header.has("date", "time"):
        grid.add("date", "the note above", [_noted_date(grid)] * len(grid.lines))
        return grid, bonds.read(grid) if is_holdings else _by_rows(grid)
    if header.names or wide.is_wide(grid):
        if (stacked := wide.stacked(grid)) is None:
            return grid, [wide.series_across(grid)]
        grid = stacked
    return grid, _by_rows(grid)
