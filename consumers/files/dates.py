"""Dates and times as people and programs write them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from itertools import filterfalse
from typing import Literal
from zoneinfo import ZoneInfo

Stamps = Literal["allowed", "on their days"] | None  # whether dates may come with a time of day
is_iso = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII).fullmatch
is_iso_time = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII).fullmatch
is_serial = re.compile(r"[2-7][0-9]{4}(\.0+)?").fullmatch
# Seconds since 1970 have nine or ten digits from 1973 to 2286, and each finer unit has three more.
is_epoch = re.compile(r"([1-9]\d{8,9}?)((?:\d{3}){0,3})(?:\.(\d+))?", re.ASCII).fullmatch

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: n for n, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_FLAGS = re.ASCII | re.IGNORECASE
_DAY, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_EITHER_ORDER = re.compile(rf"(?P<a>\d\d?)(?P<s>[-/.]) ?(?P<b>\d\d?)(?P=s) ?{_YEAR}", _FLAGS)
_ONE_ORDER = (
    r"(?P<y>\d{4})(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)",
    r"(?P<y>(?:19|2[012])\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:\.0+)?",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?P<m>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
    rf"{_WEEKDAY}(?P<m>[a-z]{{3,9}})\.?[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
    rf"(?P<y>\d{{4}})[-/ ](?P<m>[a-z]{{3,9}})[-/ ]{_DAY}",
)
_COMPACT = re.compile(r"\A((?:19|20)\d{6})[T -]?(\d\d):?(\d\d)(?::?(\d\d))?(?![\d:])", re.ASCII)
_CLOCK = re.compile(
    r"(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?\Z",
    _FLAGS,
)


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = _COMPACT.sub(lambda match: f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}", text)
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
    match = next(filter(None, (re.fullmatch(pattern, text, _FLAGS) for pattern in _ONE_ORDER)), None)
    return (match["y"], match["m"], match["d"]) if match else None


def is_date(text: str) -> bool:
    return any((parts := _parts(_split(text)[0], order)) and _date(*parts) for order in ("dmy", "mdy"))


def _read(text: str, order: str, *, short_years: bool = True) -> date:
    """A date, or a datetime if the text has a time of day."""
    text, clock = _split(text)
    if epoch := is_epoch(text):
        micros = int((epoch[2] + (epoch[3] or "")).ljust(6, "0")[:6])
        return datetime.fromtimestamp(int(epoch[1]), UTC).replace(microsecond=micros)
    parts = _parts(text, order)
    day = date(1899, 12, 30) + timedelta(int(text[:5])) if is_serial(text) else _date(*parts) if parts else None
    if day is None:
        raise ValueError(f"is not a date in the order {order}" if is_date(text) else "is not a date")
    if parts and len(parts[0]) == 2 and not short_years:
        raise ValueError("does not give its century; write the year in full")
    if clock is None:
        return day
    hour, minute, second, hours, minutes = (
        int(clock[n] or 0) for n in ("hour", "minute", "second", "hours", "minutes")
    )
    if max(hour, hours) > 23 or max(minute, second) > 59 or (clock["half"] and not 1 <= hour <= 12):
        raise ValueError("is not a time of day")
    hour = hour % 12 + 12 * (clock["half"].lower() == "pm") if clock["half"] else hour
    offset = timezone(timedelta(hours=hours, minutes=minutes) * (-1 if clock["sign"] == "-" else 1))
    wall = time(hour, minute, second, int((clock["part"] or "").ljust(6, "0")[:6]))
    return datetime.combine(day, wall, offset if clock["utc"] or clock["sign"] else None)


def _is_late(when: date) -> bool:
    """Whether this may be a midnight further east, and so the next day. New York opens at 13:30 or 14:30 UTC."""
    if not isinstance(when, datetime) or when.tzinfo is None or f"{when:%H%M}" in ("1330", "1430", "2359"):
        return False
    return when.hour >= (19 if when.utcoffset() else 10)


def late_weekdays(texts: Iterable[str], order: str) -> Iterator[int]:
    for text in texts:
        with suppress(ValueError):
            if _is_late(when := _read(text, order)):
                yield when.weekday()


def read_date(text: str, field: str, order: str, zone: str | None = None, stamps: Stamps = None) -> str:
    """The ISO date. A bond's terms span centuries, so only `date` and `until` may have two-digit years. Vendors stamp a
    day's bar with its midnight, open or close, often in UTC, where the date may be another than at the exchange."""
    when = _read(text, order, short_years=field in ("date", "until"))
    if isinstance(when, datetime) and when.time() != time.min:
        if stamps is None:
            raise ValueError("has a time of day, where a date alone is wanted")
        if zone and (_is_late(when) or when.utcoffset() == timedelta(0)):
            when = when.astimezone(ZoneInfo(zone))
        elif _is_late(when) and stamps != "on their days":
            raise ValueError("is on another day in some markets; give --timezone, such as America/New_York")
    return when.isoformat()[:10]


def read_time(text: str, order: str, zone: str | None) -> str:
    """The ISO time with its offset."""
    when = _read(text, order)
    if not isinstance(when, datetime):
        raise ValueError("is not a date and time with an offset, such as 2024-01-31T09:30:00-05:00")
    if when.tzinfo is None:
        if zone is None:
            raise ValueError("has no offset from UTC, such as -05:00 or Z; give --timezone, such as America/New_York")
        when = when.replace(tzinfo=ZoneInfo(zone))
        if when.utcoffset() != when.replace(fold=1).utcoffset():
            raise ValueError(f"comes twice or never in {zone}, as the clocks change; write it with its offset")
    return when.isoformat()


def survey(cells: Iterable[str]) -> dict[str, set[str]]:
    """The cells that prove each order, those that leave it "open", and those that may have their "year" first."""
    found: dict[str, set[str]] = {"dmy": set(), "mdy": set(), "open": set(), "year": set()}
    year_is_last = False
    for cell in filterfalse(is_iso_time, filterfalse(is_iso, cells)):
        if match := _EITHER_ORDER.fullmatch(_split(cell)[0]):
            a, b, year = match["a"], match["b"], match["y"]
            dmy, mdy = _date(year, b, a), _date(year, a, b)
            if dmy != mdy:
                found["open" if dmy and mdy else "dmy" if dmy else "mdy"].add(cell)
            if len(a) == len(year) == 2 and _date(a, b, year):
                found["year"].add(cell)
            elif dmy or mdy:
                year_is_last = True
    return found | {"year": set()} if year_is_last else found
