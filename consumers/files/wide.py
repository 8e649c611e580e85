"""Tables of many series: one over each column, one below another, or one on each row with a date over each column."""

import re
from dataclasses import replace

from consumers.files import dates, numbers
from consumers.files.grid import NO_QUOTE, Grid, Table
from consumers.files.header import PRICES, Header, is_day, is_heading
from consumers.files.text import tidy
from consumers.files.vocabulary import CURRENCIES, DAILY, ROLES, SUBJECT, SUBJECTS, fold, key, series_meaning

_ENDINGS = {each for role in ("close", "settle", "adjusted_close", "bar", "dividend", "split") for each in ROLES[role]}
_OTHER_DATE = re.compile(r"\b(pay|record|settle|expir|matur|updat|declar|issue)", re.IGNORECASE)


def _has_numbers(grid: Grid, column: int) -> bool:
    return any(numbers.is_number(cell) or numbers.is_in_32nds(cell) for cell in map(tidy, grid.columns[column]))


def is_wide(grid: Grid) -> bool:
    """Whether the headings beside the dates are names. LOW and OPEN are tickers too."""
    header, others = grid.header, _dates_of(grid)
    known = [n for n in others if is_heading(grid.title(n)) or n in header.chosen.values()]
    are_tickers = all(re.fullmatch("[A-Z]{2,4}", grid.title(n)) and _has_numbers(grid, n) for n in known)
    is_asked = are_tickers and len(known) < len(others) and grid.source.hint("type") in DAILY
    return not header.has(*PRICES, "type") and not header.chosen.keys() - {"date", "time"} and (not known or is_asked)


def _holds_dates(grid: Grid, column: int) -> bool:
    cell = next((cell for cell in map(tidy, grid.columns[column]) if cell.lower() not in NO_QUOTE), "")
    is_headed = grid.header.keys[column] in ROLES["date"] or (is_day(cell) and "date" in fold(grid.title(column)))
    return is_headed or (dates.is_date(cell) and not numbers.is_number(cell))


def _dates_of(grid: Grid) -> dict[int, int]:
    """Each column of figures with its column of dates: the nearest on its left, unless the dates follow the figures."""
    main, columns = grid.header.find("date", "time") or 0, set(range(len(grid.columns))) - grid.header.ignored
    days = {main, *(column for column in columns if _holds_dates(grid, column))}
    figures = sorted(column for column in columns - days if grid.title(column))
    if figures and figures[0] < min(days) and figures[-1] < max(days):
        return {column: min(day for day in days if day > column) for column in figures}
    # Of dates side by side, such as a trade's and its settlement's, the one that is headed date counts.
    blocks = {day for day in days if not _OTHER_DATE.search(grid.title(day))}
    blocks = {day for day in blocks if any(main < column < day for column in figures)}
    return {column: max((day for day in blocks if day < column), default=main) for column in figures}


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
    return replace(grid, header=header, columns=list(table.columns.values()), lines=table.lines, uses={})


def _meanings(grid: Grid, names: list[str], numeric: list[str]) -> dict[str, tuple[str, str]]:
    """The type and subject of each series. Names that are not known are of the type that the user gives."""
    source, kind, listed = grid.source, grid.source.hint("type"), f"{', '.join(numeric):.80}"
    codes = {name.upper() for name in names} & {*CURRENCIES.values()}
    # The ECB's table heads each column with a currency, and has all the main ones but the euro.
    is_ecb = codes >= {"USD", "JPY", "GBP", "CHF", "CAD"} or re.search("ecb|eurofxref", source.path.name.lower())
    if codes and is_ecb and "EUR" not in codes:
        return {name: ("fx_close", f"EUR{name.upper()}") for name in names if re.fullmatch("[A-Za-z]{3}", name)}
    if known := {name: found for name in names if (found := series_meaning(name, all_rates=kind not in DAILY))}:
        return known
    if not numeric:
        raise grid.error("no column beside the dates holds numbers")
    if kind == "fx_close" and codes and len(numeric) > 1:
        raise grid.error(f"{listed} do not say against what; head each column with its pair, such as EURUSD")
    if kind not in DAILY:
        raise grid.error(f"the file does not say what {listed} holds; give --type {'|'.join(DAILY)}, or --column")
    is_named = len(numeric) == 1 and source.hint("instrument")
    return {name: (kind, source.subject(kind) if is_named else name) for name in numeric}


def _series(grid: Grid, table: Table, meanings: dict[str, tuple[str, str]]) -> Table:
    """From rows of a name, a date and a value to messages of the type that each name stands for."""
    table.keep([name in meanings for name in table.columns["name"]], grid.source, "of unknown series")
    table.drop_blanks(grid.source, "value", "value")
    rows = [(*meanings[name], value) for name, value in zip(*map(table.columns.pop, ("name", "value")), strict=True)]
    table.columns["type"] = [kind for kind, _, _ in rows]
    for fields, place in ((SUBJECT, 1), (DAILY, 2)):
        for field in {fields[kind] for kind, _ in meanings.values()}:
            table.columns[field] = [row[place] if fields[row[0]] == field else "" for row in rows]
    return table


def series_across(grid: Grid) -> Table:
    days, source = _dates_of(grid), grid.source
    titles = {column: grid.title(column) for column in days}
    meanings = _meanings(grid, [*titles.values()], [title for n, title in titles.items() if _has_numbers(grid, n)])
    columns = sorted((n for n in days if titles[n] in meanings), key=lambda n: meanings[titles[n]])
    if len(set(meanings.values())) < len(columns):
        raise grid.error("more than one column holds the same series")
    source.layout = "a series over each column"
    grid.uses |= {column: " ".join(meanings[titles[column]]) for column in columns}
    told = [f"{titles[column]} as {use}" for column, use in grid.uses.items()]
    source.warn(f"read {', '.join(told[:3])}" + f", and {len(told) - 3} more columns likewise" * (len(told) > 3))
    if others := [title for title in titles.values() if title not in meanings]:
        source.warn(f"ignored the columns {', '.join(others):.200}")
    return _series(grid, grid.melt([{"name": titles[n], "date": days[n], "value": n} for n in columns]), meanings)


def series_down(grid: Grid) -> Table | None:
    """A central bank's series one below another, each row with the name of its own."""
    names, day, value = (grid.header.find(*roles) for roles in (SUBJECTS, ("date", "time"), ("value",)))
    if names is None or day is None or value is None or grid.source.hint("type") in DAILY:
        return None
    meanings = {name: found for name in set(grid.columns[names]) if (found := series_meaning(tidy(name)))}
    return _series(grid, grid.table({"name": names, "date": day, "value": value}), meanings) if meanings else None


def dates_across(grid: Grid) -> Table:
    kind, names, days = grid.source.hint("type"), grid.header.find(*SUBJECTS) or 0, grid.header.date_columns()
    if kind not in DAILY:
        raise grid.error(f"the file does not say what it holds; give --type {'|'.join(DAILY)}|evaluation")
    grid.source.layout = "a security on each row, a date over each column"
    table = grid.melt([{SUBJECT[kind]: names, "date": grid.title(n), DAILY[kind]: n} for n in days]).fill(type=kind)
    table.drop_blanks(grid.source, DAILY[kind], "value")
    return table
