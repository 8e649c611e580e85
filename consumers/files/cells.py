"""From the text of a cell to what its field takes. One date order and one decimal mark hold for a whole file."""

import re
from calendar import FRIDAY
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from itertools import filterfalse

from consumers.files import dates, numbers
from consumers.files.grid import NO_VALUE, Grid, Table
from consumers.files.source import Source
from consumers.files.text import tidy
from consumers.files.vocabulary import KINDS, keyword
from indexcalc.fx import MINOR_UNITS

_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "ja", "vrai", "oui"), "true")
_BOOLEANS |= dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "nein", "faux", "non"), "false")
_PAIR = re.compile(r"([A-Za-z]{3})[-/_. ]?([A-Za-z]{3})(?:=X| Curncy)?")
# For each flag: the kinds of field that it is about, what surveys their cells, and what each choice means.
_QUESTIONS = {
    "date_order": (("date", "time"), dates.survey, {"dmy": "the day first", "mdy": "the month first"}),
    "decimal": (("number",), numbers.survey, {"comma": "a decimal comma", "point": "a decimal point"}),
}


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that could not be read. No field takes it, so it spoils any message that has it."""

    cause: str


def settle(source: Source, flag: str, tables: list[Table], spare: Callable[[], Iterable[str]] = tuple) -> str:
    """The spelling that the cells prove; else the one that the unread columns prove; else the flag's."""
    kinds, survey, choices = _QUESTIONS[flag]
    columns = [(each.lines, cells) for each in tables for name, cells in each.columns.items() if KINDS[name] in kinds]
    found, hint = survey(set(map(tidy, set[str]().union(*(cells for _, cells in columns))))), source.hint(flag)
    proven = [choice for choice in choices if found[choice]]
    remedy = "give " + " or ".join(f"--{flag.replace('_', '-')} {choice}" for choice in choices)

    def first(which: str) -> tuple[int, str]:
        placed = (each for lines, cells in columns for each in zip(lines, map(tidy, cells), strict=True))
        return min(each for each in placed if each[1] in found[which])

    if found.get("year") and (hint is None or set(proven) - {hint}):
        (line, cell), cause = first("year"), "could begin or end with its year; write years in full, or"
        raise source.error(f"{cell!r} {cause} {remedy}", line)
    if not proven and found["open"]:
        if flag == "decimal" and source.is_typed and not any("," in cell for cell in found["open"]):
            return "point"
        shown = survey(set(spare()))
        proven = others if len(others := [choice for choice in choices if shown[choice]]) == 1 else []
    if len(proven) == 1 and flag == "date_order" and hint not in (None, proven[0]):
        source.warn(f"read dates as {proven[0]}, which the file shows, in spite of --date-order")
    if len(proven) == 1 or hint or not (proven or found["open"]):
        return proven[0] if len(proven) == 1 else hint or list(choices)[-1]
    line, cell = first(proven[0] if proven else "open")
    one, other = choices.values()
    if proven:
        cause = "has {0}, but {3!r} on line {2} has {1}".format(one, other, *first(proven[1]))
    else:
        cause = f"could have {one.removesuffix(' first')} or {other}, and nothing in the file settles it"
    raise source.error(f"{cell!r} {cause}; {remedy}", line)


def currency(text: str) -> str:
    """In capitals, unless a small letter is what tells pence from pounds."""
    return text if text in MINOR_UNITS else text.upper()


def pair(text: str) -> str:
    return currency(match[1]) + currency(match[2]) if (match := _PAIR.fullmatch(text)) else text


class Spelling:
    """How one file writes its dates, times and numbers."""

    def __init__(self, grid: Grid, tables: list[Table]) -> None:
        source, self.zone = grid.source, grid.header.layout.timezone or grid.source.hint("timezone")
        self.order = settle(source, "date_order", tables, grid.spare_cells)
        # Between commas a point is a decimal point. In a file of messages not even the flag changes that.
        source.is_typed |= grid.separator == "," and (source.hint("decimal") is None or grid.header.has("type"))
        figures = (cells for table in tables for name, cells in table.columns.items() if KINDS[name] == "number")
        self.is_plain = source.is_typed and all(map(numbers.is_plain, set[str]().union(*figures) - {""}))
        self.mark = "point" if self.is_plain else settle(source, "decimal", tables, grid.spare_cells)

    def changes(self, field: str, texts: Set[str], *, is_bar: bool) -> dict[str, str | Unreadable]:
        """What to put for each text that the field does not take as it is. "" is an absent field."""
        ready = {"date": dates.is_iso, "time": dates.is_iso_time}.get(KINDS[field])
        ready = numbers.is_plain if KINDS[field] == "number" and self.mark == "point" else ready
        stamps: dates.Stamps = None
        if is_bar and field == "date":  # Midnights further east would fall on Sundays, and never on a Friday.
            weekdays = dates.late_weekdays(map(tidy, filterfalse(dates.is_iso, texts)), self.order)
            stamps = "on their days" if max(weekdays, default=0) == FRIDAY else "allowed"
        changes: dict[str, str | Unreadable] = {}
        for text in filterfalse(ready, texts) if ready else texts:
            try:
                changes[text] = self._read(field, tidy(text), stamps)
            except (ValueError, OverflowError) as error:
                changes[text] = Unreadable(f"{field}: {text.strip()!r:.60} {error}")
        return {text: value for text, value in changes.items() if value != text}

    def _read(self, field: str, text: str, stamps: dates.Stamps) -> str:
        match KINDS[field]:
            case "text":
                return {"pair": pair, "currency": currency, "calendar": str.upper}.get(field, str)(text)
            case _ if text.lower() in NO_VALUE:
                return ""
            case "number":
                return numbers.read(text, field, self.mark)
            case "date":
                return dates.read_date(text, field, self.order, self.zone, stamps)
            case "time":
                return dates.read_time(text, self.order, self.zone)
            case "boolean" if text.lower() not in _BOOLEANS:
                raise ValueError("is not true or false")
            case "boolean":
                return _BOOLEANS[text.lower()]
        if field == "features":
            whole = [keyword(field, part.strip()) for part in re.split(r"[,;|]", text)]
            return " ".join(keyword(field, word) for part in whole for word in part.split())
        return keyword(field, text)
