"""Tables with many figures on a row: a security or series over each column, or a date over each column."""

import re
from dataclasses import replace

from consumers.files import dates, numbers
from consumers.files.grid import NO_QUOTE, Grid, Table
from consumers.files.header import PRICES, Header, is_day, is_heading
from consumers.files.text import tidy
from consumers.files.vocabulary import CURRENCIES, DAILY, ROLES, SUBJECT, fold, key, series_meaning

_ENDINGS = {each for role in ("close", "settle", "adjusted_close", "bar", "dividend", "split") for each in ROLES[role]}


def _has_numbers(grid: Grid, column: int) -> bool:
    return any(numbers.is_number(cell) or numbers.is_in_32nds(cell) for cell in map(tidy, grid.columns[column]))


def is_wide(grid: Grid) -> bool:
    """Whether the headings beside the dates are names. LOW and OPEN are tickers too."""
    header, others = grid.header, _dates_of(grid)
    known = [n for n in others if is_heading(grid.title(n)) or n in header.chosen.values()]
    are_tickers = all(re.fullmatch("[A-Z]{2,4}", grid.title(n)) and _has_numbers(grid, n) for n in known)
    is_asked = are_tickers and len(known) < len(others) and grid.source.hint("type") in DAILY
    return not header.has(*PRICES, "type") and not header.chosen.keys() - {"date", "time"} and (not known or is_asked)


def _dates_of(grid: Grid) -> dict[int, int]:
    """Each column of figures with its column of dates, which is the nearest on its left."""
    day, found = grid.header.find("date", "time") or 0, dict[int, int]()
    for column in (n for n in range(len(grid.columns)) if n not in grid.header.ignored):
        cell = next((cell for cell in map(tidy, grid.columns[column]) if cell.lower() not in NO_QUOTE), "")
        is_headed = grid.header.keys[column] in ROLES["date"] or (is_day(cell) and "date" in fold(grid.title(column)))
        if column == day or is_headed or (dates.is_date(cell) and not numbers.is_number(cell)):
            day = column if any(n > day for n in found) else day
        elif grid.title(column):
            found[column] = day
    return found


def _parted(title: str) -> tuple[str, str]:
    """The security and the field in `AAPL.Close`, `Close_AAPL` or `('Close', 'AAPL')`. The field may be ""."""
    title = title[:200].strip("()'")
    cuts = [(title[: gap.start()], title[gap.end() :]) for gap in re.finditer(r"', '| - |[._ :|]", title)]
    options = [*cuts, *((name, field) for field, name in reversed(cuts))]
    return next(((name, field) for name, field in options if name and key(field) in _ENDINGS), (title, ""))


def stacked(grid: Grid) -> Grid | None:
    """A table whose columns each have a security and a field, as one with a security on each row."""
    days, names = _dates_of(grid), grid.header.names
    parts = {n: (names[n], grid.title(n)) if names else _parted(grid.title(n)) for n in days}
    plain, parted = ({name for name, field in parts.values() if bool(field) == has} for has in (False, True))
    if not names and (len(parts) < 2 or not parted or (plain and not plain & parted)):
        return None
    groups: dict[str, dict[str, int | str]] = {}
    for column, (name, field) in parts.items():
        group = groups.setdefault(name, {"instrument": name, "Date": days[column]})
        if group.setdefault(field or "Price", column) != column or group["Date"] != days[column]:
            raise grid.error(f"{name} has two columns headed {field!r}, or two columns of dates")
    table = grid.melt(list(groups.values()))
    header = Header(list(table.columns), grid.source.hints.columns_for(grid.source.path))
    grid.source.layout = "a security and a field over each column"
    grid.source.flags_used.update(header.flags)
    return replace(grid, header=header, columns=list(table.columns.values()), lines=table.lines, uses={})


def _meanings(grid: Grid, titles: dict[int, str]) -> dict[int, tuple[str, str]]:
    """The type and subject of each column. Headings that are no known series are of the type that the user gives."""
    source, kind = grid.source, grid.source.hint("type")
    codes = {title.upper() for title in titles.values()} & {*CURRENCIES.values()}
    # The ECB's table heads each column with a currency, and has all the main ones but the euro.
    is_ecb = codes >= {"USD", "JPY", "GBP", "CHF", "CAD"} or re.search("ecb|eurofxref", source.path.name.lower())
    if codes and is_ecb and "EUR" not in codes:
        return {
            n: ("fx_close", f"EUR{each.upper()}") for n, each in titles.items() if re.fullmatch("[A-Za-z]{3}", each)
        }
    if known := {n: found for n, each in titles.items() if (found := series_meaning(each, all_rates=kind != "rate"))}:
        return known
    titles = {n: title for n, title in titles.items() if _has_numbers(grid, n)}
    listed = f"{', '.join(titles.values()):.80}"
    if not titles:
        raise grid.error("no column beside the dates holds numbers")
    if kind == "fx_close" and codes and len(titles) > 1:
        raise grid.error(f"{listed} do not say against what; head each column with its pair, such as EURUSD")
    if kind not in DAILY:
        raise grid.error(f"the file does not say what {listed} holds; give --type {'|'.join(DAILY)}, or --column")
    is_named = len(titles) == 1 and source.hint("instrument")
    return {n: (kind, source.subject(kind) if is_named else title) for n, title in titles.items()}


def of_series(grid: Grid, table: Table) -> Table:
    """Give each row's `subject` and `value` the fields that its type has for them."""
    table.drop_blanks(grid.source, "value", "value")
    types = table.columns["type"]
    for old, new in (("subject", SUBJECT), ("value", DAILY)):
        cells = table.columns.pop(old)
        for name in {new[kind] for kind in set(types)}:
            table.columns[name] = [cell if new[kind] == name else "" for kind, cell in zip(types, cells, strict=True)]
    return table


def read(grid: Grid) -> Table:
    days, source = _dates_of(grid), grid.source
    meanings = dict(sorted(_meanings(grid, {n: grid.title(n) for n in days}).items(), key=lambda entry: entry[1]))
    if len(set(meanings.values())) < len(meanings):
        raise grid.error("more than one column holds the same series")
    source.layout, grid.uses = "a series over each column", {n: " ".join(each) for n, each in meanings.items()}
    told = [f"{grid.title(column)} as {use}" for column, use in grid.uses.items()]
    source.warn(f"read {', '.join(told[:3])}" + f", and {len(told) - 3} more columns likewise" * (len(told) > 3))
    if others := [grid.title(column) for column in days if column not in meanings]:
        source.warn(f"ignored the columns {', '.join(others):.200}")
    groups = [{"type": kind, "subject": name, "date": days[n], "value": n} for n, (kind, name) in meanings.items()]
    return of_series(grid, grid.melt(groups))  # type: ignore[arg-type]
