"""What the headings of a table mean, and which rows of a file hold them."""

import re
from collections.abc import Sequence
from itertools import accumulate

from consumers.files import dates, numbers
from consumers.files import vocabulary as words
from consumers.files.text import tidy
from consumers.files.vocabulary import HEADINGS, KINDS, LABELS, ROLES, SUBJECTS, key

Flags = Sequence[tuple[str, str]]  # the role and the heading of each --column
PRICES = ("settle", "close", "price", "last", "value")
_FIGURES = (*PRICES, "bid", "adjusted_close", "dividend", "split", "bar")
_IN_PERCENT = {heading for role in (*words.PERCENTAGES, "weight", "rate", "value") for heading in ROLES[role]}
_IN_DOLLARS = {key(role) + "usd" for role in words.MONEY - {"amount"} | {"close", "dividend"}}


def is_heading(text: str) -> bool:
    return key(text) in HEADINGS


def unit_is_harmless(unit: str, heading: str) -> bool:
    """Whether a unit in or under a heading leaves the numbers meaning what the field takes them to."""
    fitting = _IN_PERCENT if unit == "%" else ("price", "bid", "ask", "rate") if unit in ("€", "£", "¥") else None
    return unit in ("", "-", "$", "usd") if fitting is None else not is_heading(heading) or key(heading) in fitting


def _key(title: str) -> str:
    """A unit that changes the scale, as in `Price (%)` or `ADV (millions)`, makes the heading unknown. A number before
    it, as in `4. close`, is dropped, and so is the one that pandas adds to a repeated heading, as in `Date.1`."""
    bare = re.sub(r"^\d\. |\.\d+$", "", title)
    name = key(bare if is_heading(bare) else title)
    if "%" in title and not unit_is_harmless("%", title):
        return name + "%"
    return name.removesuffix("usd") if name in _IN_DOLLARS else name


class Header:
    """A row taken as headings. `names` has each column's security, where another row gives them."""

    def __init__(self, row: Sequence[str], flags: Flags = (), names: Sequence[str] = ()) -> None:
        self.titles, self.names = [tidy(cell) for cell in row], names
        self.keys = [_key(title) for title in self.titles]
        self.layout = next((each for each in words.LAYOUTS if each.has.issubset(self.keys)), words.Layout())
        self.flags = [(role, heading) for role, heading in flags if self.column(heading) is not None]
        self.ignored = {self.column(heading) for role, heading in self.flags if role == "ignore"}
        own = [(role, heading) for role, heading in self.layout.columns.items() if isinstance(heading, str)]
        chosen = ((role, self.column(heading)) for role, heading in (*own, *self.flags))
        self.chosen = {role: column for role, column in chosen if column is not None and column not in self.ignored}
        if not self.has("date", "time") and (day := self.find("day")) is not None:
            self.chosen["date"] = day

    def column(self, heading: str) -> int | None:
        if heading in self.titles:
            return self.titles.index(heading)
        return self.keys.index(_key(heading)) if _key(heading) and _key(heading) in self.keys else None

    def find(self, *roles: str) -> int | None:
        """The column that a flag or the layout gives one of these roles, or else the first with a heading for one."""
        found = [self.chosen[role] for role in roles if role in self.chosen]
        for role in roles:
            taken = self.ignored.union(self.chosen.values() if role in KINDS else ())
            found += [n for each in ROLES[role] if each in self.keys and (n := self.keys.index(each)) not in taken]
        return next(iter(found), None)

    def has(self, *roles: str) -> bool:
        return self.find(*roles) is not None

    def fields(self) -> dict[str, int]:
        return {name: column for name in KINDS if (column := self.find(name)) is not None}

    def is_repeated(self, column: int) -> bool:
        names = self.keys if self.keys[column] in HEADINGS and column not in self.chosen.values() else self.titles
        return sum(name == names[column] and n not in self.ignored for n, name in enumerate(names)) > 1

    def date_columns(self) -> list[int]:
        return [column for column, title in enumerate(self.titles) if dates.is_date(title)]

    def is_holdings(self) -> bool:
        """A fund's bonds on one day, which a line above the table gives."""
        return all(map(self.has, ("instrument", "price", "coupon", "maturity"))) and not self.has("date")

    def is_certain(self) -> bool:
        """Whether the row is a header, whatever follows it."""
        known = sum(each in HEADINGS or n in self.chosen.values() for n, each in enumerate(self.keys))
        if known and (days := self.date_columns()):
            return len(days) > 1 and not self.has("date") and self.has(*SUBJECTS)
        if not known or any(map(numbers.is_number, self.titles)):
            return False
        is_series = self.has("date") and any(map(words.series_meaning, self.titles))
        return is_series or known >= 3 or (known == 2 and self.has("date", "time"))

    def heads(self, row: Sequence[str]) -> bool:
        """Whether these are headings of series beside dates, or of one day's prices, going by a row below."""
        column, days, cells = self.find("date", "time"), self.date_columns(), [*map(tidy, row), *[""] * len(self.keys)]
        if column is None:
            return bool(days) and self.has("instrument") and numbers.is_number(cells[days[0]])
        return not days and sum(map(bool, self.titles)) > 1 and is_day(cells[column])


def is_day(cell: str) -> bool:
    return bool(dates.is_date(cell) or dates.is_serial(cell) or dates.is_epoch(cell))


def _one_row(rows: list[list[str]], flags: Flags) -> tuple[int, Header] | None:
    """The first row that is sure to be a header; failing that, the first that heads dated rows."""
    likely, known = None, HEADINGS.union(*(each.has for each in words.LAYOUTS), (key(each) for _, each in flags))
    for number, row in enumerate(rows):
        if len(row) > 1 and not known.isdisjoint(map(key, row)):
            header = Header(row, flags)
            if header.is_certain():
                return (number, header) if likely is None or len(row) > len(rows[likely[0]]) else likely
            if likely is None and any(header.heads(other) for other in rows[number + 1 : number + 4] if len(other) > 1):
                likely = number, header
    return likely


def _spread(row: list[str]) -> list[str]:
    """A heading over several columns stands only in the first of them."""
    return list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]


def _names_each_price(header: Header, *, needs_two: bool) -> bool:
    """Whether `names` holds securities, each with one price. Other rows above a table hold units or descriptions."""
    price = header.keys[header.find(*_FIGURES) or 0]
    fields = HEADINGS - {"date"} | {price}
    pairs = [(name, each) for name, each in zip(header.names, header.keys, strict=True) if each in fields]
    names = {name for name, each in pairs if each == price}
    odd = (not key(name) or key(name).upper() in words.CURRENCIES.values() or dates.is_date(name) for name in names)
    is_whole = len(set(pairs)) == len(pairs) and names == {name for name, _ in pairs}
    return is_whole and len(names) > needs_two and not any(odd) and not all(map(is_heading, names))


def _over_dates(above: list[list[str]], data: list[str], flags: Flags, *, has_plain: bool) -> Header | None:
    """The header of dated rows that have their fields in one row and their securities in another, or that have no
    heading over their dates. `has_plain` says that one row alone would also do as a header."""
    start = next(n for n in (data.index(next(filter(None, data))), len(data) - 1) if is_day(data[n]))
    days = [n for n, cell in enumerate(data) if n == start or (is_day(cell) and not numbers.is_number(cell))]
    rank = {n: LABELS.index(key(row[start])) for n, row in enumerate(above) if key(row[start]) in LABELS}
    order = sorted(range(len(above)), key=lambda n: rank.get(n, len(LABELS)))
    labelled = [n for n in order if n in rank or len(days) > 1]

    def header(row: list[str], names: Sequence[str] = ()) -> Header:
        return Header(["Date" if n in days else cell for n, cell in enumerate(row)], flags, names)

    # A row of tickers may have a heading in it too, such as LOW.
    known = ((sum(map(is_heading, header(row).titles)), n) for n, row in enumerate(above) if header(row).has(*_FIGURES))
    _, fields = max(known, default=(0, -1))
    for n in order if fields >= 0 and not header(above[fields]).has(*SUBJECTS) else ():
        upper, lower = above[min(n, fields)], above[max(n, fields)]
        upper = [cell if below else "" for cell, below in zip(_spread(upper), lower, strict=True)]
        found = header(upper, lower) if n > fields else header(lower, upper)
        if n != fields and _names_each_price(found, needs_two=n not in rank or (has_plain and n < fields)):
            return found
    if has_plain or (len(days) > 1 and (fields >= 0 or any(n + 1 in days for n in days))):
        return None
    for row in (above[n] for n in ([fields] if fields in labelled else labelled)):
        # Where each security has its own dates, its name may stand over them.
        titles = [cell or row[n - 1] * (len(days) > 1 and n - 1 in days) for n, cell in enumerate(row)]
        if all(titles[n] and not numbers.is_number(titles[n]) for n, cell in enumerate(data) if cell and n not in days):
            return header(titles)
    return None


def _is_dated(row: list[str]) -> bool:
    """Whether the row has figures, after or before a date. A note may have a date and words."""
    cells = [*filter(None, map(tidy, row)), ""]
    has_date = is_day(cells[0]) or (numbers.is_number(cells[0]) and dates.is_date(tidy(row[-1])))
    return has_date and any(re.search(r"[\d#]", cell) for cell in cells[1:])


def find_header(rows: list[list[str]], flags: Flags) -> tuple[int, Header] | None:
    """The header among the first rows of a file, and the number of its last row."""
    plain = _one_row(rows, flags)
    has_plain = plain is not None and (plain[1].has("date", "time") or bool(plain[1].date_columns()))
    if plain and has_plain and plain[1].has(*SUBJECTS) and plain[1].has("type"):
        return plain
    first = next((n for n, row in enumerate(rows) if len(row) > 1 and _is_dated(row)), 0)
    data = [tidy(cell) for cell in rows[first]] if first else []
    above = [[*map(tidy, row), *[""] * len(data)][: len(data)] for row in rows[max(0, first - 15) : first]]
    found = _over_dates(above, data, flags, has_plain=has_plain) if first else None
    return (first - 1, found) if found else plain
