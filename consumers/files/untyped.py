"""Tables with one message a row and no `type` column, such as a vendor's price history."""

from consumers.files import checks, subject
from consumers.files.grid import Grid, Table
from consumers.files.header import BAR, CLOSE, DIVIDEND, SETTLE, SUBJECTS, Header
from consumers.files.vocabulary import fields_of, required, subject_field
from consumers.files.wide import VALUE_FIELD

# The types that no other shares its fields with.
_SELF_EVIDENT = ("evaluation", "fx_close", "rate", "equity", "bond", "trade", "fx", "composition")
_VALUE_FIELD = VALUE_FIELD | {"trade": "price", "fx": "rate", "dividend": "amount"}


def _is_bars(header: Header) -> bool:
    return header.find(*CLOSE, *BAR) is not None


def _value_column(header: Header, kind: str) -> int | None:
    own = _VALUE_FIELD[kind]
    if kind == "dividend":
        return header.find(own, *DIVIDEND, "value")
    names = (*SETTLE, own, *CLOSE) if kind == "settlement" else (*CLOSE, own) if own == "price" else (own, *CLOSE)
    return header.find(*names, "price", "last", "value", *(("rate", "yield") if kind == "rate" else ()))


def _columns(header: Header, kind: str) -> dict[str, int]:
    """The column for each field of this type that the file has."""
    found = header.fields()
    columns = {name: column for name, column in found.items() if name in fields_of(kind)}
    if kind in _VALUE_FIELD and (value := _value_column(header, kind)) is not None:
        columns[_VALUE_FIELD[kind]] = value
    names = next((found[name] for name in SUBJECTS if name in found), None)
    if names is not None and (field := subject_field(kind)):
        columns.setdefault(field, names)
    wanted, other = ("date", "time") if "date" in required(kind) else ("time", "date")
    if other in found:
        columns[other if wanted in found else wanted] = found[other]
    return columns


def _lacks(header: Header, kind: str) -> set[str]:
    return set(required(kind) - _columns(header, kind).keys() - {subject_field(kind)})


def _shown_type(header: Header, hint: str | None) -> str | None:
    """The type that the headings leave no doubt about."""
    found = header.fields().keys()
    if header.find(*SETTLE) is not None:
        return "settlement"
    fitting = [kind for kind in _SELF_EVIDENT if required(kind) <= found <= fields_of(kind)]
    if len(fitting) == 1:
        return fitting[0]
    if hint and not _lacks(header, hint) and (hint in _VALUE_FIELD or not _is_bars(header)):
        return hint
    if _is_bars(header):
        return "fx_close" if "pair" in found else "close"
    return "dividend" if header.find(*DIVIDEND) is not None and "price" not in found else None


def _kind(grid: Grid) -> str:
    header, hint = grid.sheet.header, grid.source.hint("type")
    kind = _shown_type(header, hint) or hint
    if kind is None:
        raise grid.error("no column is headed type; give --type, such as --type close or --type settlement")
    if lacking := _lacks(header, kind):
        is_adjusted = "price" in lacking and header.find("adj_close", "adjusted_close") is not None
        why = "; an adjusted close is not a price as traded" if is_adjusted else ""
        raise grid.error(f"no column for the {', '.join(sorted(lacking))} of a {kind}{why}")
    if kind in VALUE_FIELD and {"date", "time"} <= header.fields().keys():
        raise grid.error(f"a {kind} is one a day, but the rows have times; give --type trade or --type fx")
    if kind == "close" and hint != "close" and header.field("instrument") is None:
        source = grid.source
        name = source.hints.only_for("instrument", source.path) or subject.in_file_name(source, "settlement")
        name = name or subject.in_file_name(source, "close") or source.hint("instrument") or ""
        if subject.is_contract(name):
            raise grid.error(f"{name} is a futures contract; if these prices are settlements, give --type settlement")
    return kind


def _warn_of_adjustment(grid: Grid, kind: str) -> None:
    header = grid.sheet.header
    is_yahoo = header.find("adj_close", "adjusted_close") is not None
    if kind == "close" and not is_yahoo and header.find(*DIVIDEND, "stock_splits") is not None:
        how = "closes saved like this by yfinance are adjusted for dividends and splits"
    elif kind == "close" and (is_yahoo or header.find("close_last") is not None):
        how = "Yahoo and Nasdaq closes are split-adjusted"
    elif kind == "close" and header.find(*BAR) is not None:
        how = "downloaded closes are often split-adjusted"
    elif kind == "dividend" and header.find("dividends") is not None:
        how = "Yahoo dividends are split-adjusted"
    else:
        return
    grid.source.warn(f"{how}, and indexd takes them as traded: check that no later split has changed them")


def read(grid: Grid) -> Table:
    source, kind = grid.source, _kind(grid)
    columns = _columns(grid.sheet.header, kind)
    table = grid.table(columns)
    table.fill("type", kind)
    field, value, about = subject_field(kind), _VALUE_FIELD.get(kind), ""
    if field and field not in columns:
        about = subject.name_for(source, kind, field)
        table.fill(field, about)
        checks.repeated_dates(source, table)
        about = f" of {about}"
    elif field and grid.title(columns[field]).lower() != field:
        about = f" by {grid.title(columns[field])}"
    if about or (value and grid.title(columns[value]).lower() != value):
        source.warn(f"read {grid.title(columns[value]) if value else 'each row'} as the {kind}{about}")
    if others := [grid.title(n) for n in grid.sheet.header.fields().values() if n not in grid.used]:
        source.warn(f"read each row as a {kind}, without {', '.join(others)}")
    _warn_of_adjustment(grid, kind)
    if value and "cancelled" not in columns:
        table.drop_blanks(source, value, grid.title(columns[value]))
    return table
