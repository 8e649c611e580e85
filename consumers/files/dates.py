"""Dates and times as people write them, and whether a file puts the day or the month first."""

import re
from collections.abc import Callable, Collection, Iterable
from datetime import date, timedelta
from itertools import filterfalse

from consumers.files.doubt import Doubt

is_iso = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}").fullmatch
is_iso_time = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[+-][0-9]{2}:[0-9]{2})"
).fullmatch
is_serial = re.compile(r"[2-7][0-9]{4}(\.0+)?").fullmatch

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: n for n, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_FLAGS = re.ASCII | re.IGNORECASE
_DAY, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_EITHER_ORDER = re.compile(rf"(?P<a>\d\d?)(?P<s>[-/.]) ?(?P<b>\d\d?)(?P=s) ?{_YEAR}", _FLAGS)
_ONE_ORDER = [
    re.compile(pattern, _FLAGS)
    for pattern in (
        r"(?P<y>\d{4})(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)",
        r"(?P<y>(?:19|2[012])\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?P<m>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
        rf"{_WEEKDAY}(?P<m>[a-z]{{3,9}})\.?[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ](?P<m>[a-z]{{3,9}})[-/ ]{_DAY}",
    )
]
_CLOCK = re.compile(
    r"(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\Z",
    _FLAGS,
)
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    clock = _CLOCK.search(text) if ":" in text and len(text) < 80 else None
    return (text[: clock.start()] if clock else text), clock


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), int(_MONTHS.get(month.lower(), month)), int(day))
    except ValueError:
        return None


def _parts(text: str, order: str) -> tuple[str, str, str] | None:
    if match := _EITHER_ORDER.fullmatch(text):
        return (match["y"], match["b"], match["a"]) if order == "dmy" else (match["y"], match["a"], match["b"])
    for pattern in _ONE_ORDER:
        if match := pattern.fullmatch(text):
            return match["y"], match["m"], match["d"]
    return None


def is_date(text: str) -> bool:
    day = _split(text)[0]
    return any((parts := _parts(day, order)) and _date(*parts) for order in ("dmy", "mdy"))


def _day(text: str, order: str, *, short_years: bool = True) -> date:
    if is_serial(text):
        return _SPREADSHEET_EPOCH + timedelta(int(text[:5]))
    parts = _parts(text, order)
    day = _date(*parts) if parts else None
    if parts is None or day is None:
        raise ValueError(f"is not a date in the order {order}" if is_date(text) else "is not a date")
    if len(parts[0]) == 2 and not short_years:
        raise ValueError("does not give its century; write the year in full")
    return day


def _hour(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if not clock["half"]:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError("is not a time of day")
    return hour % 12 + (12 if clock["half"].lower() == "pm" else 0)


def read_date(text: str, field: str, order: str) -> str:
    """The ISO date. A bond's terms span centuries, so only `date` and `until` may have two-digit years."""
    day, clock = _split(text)
    if clock and (_hour(clock) or any((clock[name] or "").strip("0") for name in ("minute", "second", "part"))):
        raise ValueError("has a time of day, where a date alone is wanted")
    return _day(day, order, short_years=field in ("date", "until")).isoformat()


def read_time(text: str, order: str) -> str:
    """The ISO time with its offset."""
    day, clock = _split(text)
    if clock is None:
        raise ValueError("is not a date and time with an offset, such as 2024-01-31T09:30:00-05:00")
    if not clock["utc"] and not clock["sign"]:
        raise ValueError("has no offset from UTC, such as -05:00 or Z")
    offset = f"{clock['sign'] or '+'}{int(clock['hours'] or 0):02}:{clock['minutes'] or '00'}"
    second = (clock["second"] or "00") + (f".{clock['part']}" if clock["part"] else "")
    return f"{_day(day, order)}T{_hour(clock):02}:{clock['minute']}:{second}{offset}"


def _survey(cells: Iterable[str]) -> tuple[dict[str, set[str]], set[str], set[str]]:
    """The cells that prove an order; those that the two read differently; those that may be YY/MM/DD."""
    proof: dict[str, set[str]] = {}
    doubtful, year_first, year_is_last = set(), set(), False
    for cell in filterfalse(is_iso_time, filterfalse(is_iso, cells)):
        if match := _EITHER_ORDER.fullmatch(_split(cell)[0]):
            a, b, year = match["a"], match["b"], match["y"]
            dmy, mdy = _date(year, b, a), _date(year, a, b)
            if dmy and mdy and dmy != mdy:
                doubtful.add(cell)
            elif dmy != mdy:
                proof.setdefault("dmy" if dmy else "mdy", set()).add(cell)
            if len(a) == len(year) == 2 and _date(a, b, year):
                year_first.add(cell)
            elif dmy or mdy:
                year_is_last = True
    return proof, doubtful, set() if year_is_last else year_first


def date_order(cells: Collection[str], spare: Callable[[], Iterable[str]], hint: str | None) -> str:
    """The order that the dates prove; else the one that the unread columns prove; else the hint."""
    proof, doubtful, year_first = _survey(cells)
    remedy = "give --date-order dmy or --date-order mdy"
    if year_first and (hint is None or set(proof) - {hint}):
        raise Doubt(f"could begin or end with its year; write years in full, or {remedy}", year_first)
    if not proof and doubtful:
        proof = _survey(set(spare()))[0]
        proof = proof if len(proof) == 1 else {}
    if len(proof) == 1:
        return next(iter(proof))
    if hint or not (proof or doubtful):
        return hint or "dmy"
    if proof:
        raise Doubt(f"has the day first, but {{}} has the month first; {remedy}", proof["dmy"], proof["mdy"])
    raise Doubt(f"could have the day or the month first, and no date in the file settles it; {remedy}", doubtful)
