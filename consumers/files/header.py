"""What the headings of a table mean."""

import re
from collections.abc import Sequence
from functools import cache

from consumers.files import dates, numbers, series_names
from consumers.files.cells import tidy
from consumers.files.vocabulary import ALIASES, MONEY, PERCENTAGES, fold, kinds

SETTLE = ("settle", "settlement", "settlement_price", "settle_price")
CLOSE = ("close", "close_last", "closing_price", "close_price", "px_last")
BAR = ("open", "high", "low", "volume", "vol", "adj_close", "adjusted_close")
DIVIDEND = ("dividends", "dividend")
SUBJECTS = ("instrument", "pair", "series")
_DOLLARS = re.compile(r"(.+?)_?usd")


@cache
def _known() -> frozenset[str]:
    aliases = (alias for names in ALIASES.values() for alias in names)
    names = (*kinds(), *aliases, *SETTLE, *CLOSE, *BAR, *DIVIDEND, "last", "value")
    return frozenset(map(_key, names))


def _key(text: str) -> str:
    return fold(text).replace("_", "")


def is_heading(text: str) -> bool:
    return _key(text) in _known()


def unit_is_harmless(unit: str, heading: str) -> bool:
    """Whether a unit in or under a heading leaves the numbers meaning what the field takes them to."""
    if unit in ("€", "£", "¥"):
        return not is_heading(heading) or _key(heading) in ("price", "bid", "ask", "rate")
    if unit != "%":
        return unit in ("", "-", "$", "usd")
    in_percent = (name for field in (*PERCENTAGES, "weight", "rate") for name in (field, *ALIASES.get(field, ())))
    return not is_heading(heading) or _key(heading) in map(_key, in_percent)


def _heading_key(title: str) -> str:
    """A unit that changes the scale, as in `Price (%)` or `ADV (millions)`, makes the heading unknown."""
    key = _key(title)
    if "%" in title and not unit_is_harmless("%", title):
        return key + "%"
    dollars = _DOLLARS.fullmatch(key)
    return dollars[1] if dollars and dollars[1] in map(_key, MONEY - {"amount"}) else key


class Header:
    """A row taken as headings."""

    def __init__(self, row: Sequence[str]) -> None:
        self.titles = [tidy(cell) for cell in row]
        self._keys = [_heading_key(title) for title in self.titles]

    def find(self, *names: str) -> int | None:
        """The column with the first of these headings that is present."""
        return next((self._keys.index(key) for key in map(_key, names) if key in self._keys), None)

    def field(self, name: str) -> int | None:
        return self.find(name, *ALIASES.get(name, ()))

    def fields(self) -> dict[str, int]:
        return {name: column for name in kinds() if (column := self.field(name)) is not None}

    def is_repeated(self, column: int) -> bool:
        names = self._keys if self._keys[column] in _known() else self.titles
        return names.count(names[column]) > 1

    def date_columns(self) -> list[int]:
        return [column for column, title in enumerate(self.titles) if dates.is_date(title)]

    def is_holdings(self) -> bool:
        """A fund's bonds on one day, which a line above the table gives."""
        found = self.fields()
        return {"instrument", "price", "coupon", "maturity"} <= found.keys() and "date" not in found

    def is_certain(self) -> bool:
        """Whether the row is a header, whatever follows it."""
        if sum(map(is_heading, self.titles)) == 0:
            return False
        found, days = self.fields(), self.date_columns()
        if days:
            return len(days) > 1 and "date" not in found and any(name in found for name in SUBJECTS)
        if any(map(numbers.is_number, self.titles)):
            return False
        if "date" in found and any(map(series_names.meaning, self.titles)):
            return True
        known = sum(key in _known() for key in self._keys)
        return self.is_holdings() or known >= 3 or (known == 2 and ("date" in found or "time" in found))

    def heads(self, row: Sequence[str]) -> bool:
        """Whether these are headings of series beside dates, or of one day's prices, going by a row below."""
        column, days = self.field("date"), self.date_columns()
        if column is None:
            column = days[0] if days and self.field("instrument") is not None else len(row)
            return column < len(row) and numbers.is_number(tidy(row[column]))
        if days or column >= len(row) or sum(map(bool, self.titles)) < 2:
            return False
        return dates.is_date(tidy(row[column])) or bool(dates.is_serial(tidy(row[column])))
