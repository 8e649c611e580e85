"""Which days a market is open, and counting in those days."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

from dateutil.easter import easter

from indexcalc.errors import Waiting

DAY = timedelta(days=1)
MONDAY, WEDNESDAY, THURSDAY, SATURDAY, SUNDAY = 0, 2, 3, 5, 6
_US_STOCK_EXCHANGES = ("NYSE", "XNYS", "XNAS")
_YEARS = range(1969, 2101)


def nth_weekday(year: int, month: int, weekday: int, n: int) -> date:
    """The month's n-th Monday (0) to Sunday (6); n = -1 is the last, and -2 the one before it."""
    if n < 0:
        end = month_end(year, month)
        return end - DAY * ((end.weekday() - weekday) % 7 + 7 * (-n - 1))
    first = date(year, month, 1)
    return first + DAY * ((weekday - first.weekday()) % 7 + 7 * (n - 1))


def month_end(year: int, month: int) -> date:
    return date(year + month // 12, month % 12 + 1, 1) - DAY


def _canada(year: int) -> set[date]:
    victoria_day = date(year, 5, 24) - DAY * date(year, 5, 24).weekday()
    days = {easter(year) - 2 * DAY, victoria_day}
    days |= {nth_weekday(year, month, MONDAY, n) for month, n in ((8, 1), (9, 1), (10, 2))}
    if year >= 2008:
        days.add(nth_weekday(year, 2, MONDAY, 3))
    dated = [(1, 1), (7, 1), (11, 11), (12, 25), (12, 26)] + ([(9, 30)] if year >= 2021 else [])
    for month, day_of_month in dated:
        day = date(year, month, day_of_month)
        while day.weekday() >= SATURDAY or day in days:
            day += DAY
        days.add(day)
    return days


_CBOT_CLOSURES = frozenset(
    map(
        date.fromisoformat,
        (
            "2001-09-12",
            "2001-11-12",
            "2002-11-11",
            "2003-11-11",
            "2004-06-11",
            "2004-11-11",
            "2005-11-11",
            "2007-11-12",
        ),
    )
)


def _cbot(year: int) -> set[date]:
    """The NYSE's regular holidays without its special closures, and the CBOT's own."""
    mondays = [(2, 3), (5, -1), (9, 1)]
    mondays += [(1, 3)] if year >= 1998 else []
    mondays += [(10, 2)] if year <= 2007 else []
    days = {nth_weekday(year, month, MONDAY, n) for month, n in mondays}
    days |= {easter(year) - 2 * DAY, nth_weekday(year, 11, THURSDAY, 4)}
    for month, day_of_month in [(1, 1), (7, 4), (12, 25)] + ([(6, 19)] if year >= 2022 else []):
        day = date(year, month, day_of_month)
        days.add(day + DAY * {SATURDAY: -1, SUNDAY: 1}.get(day.weekday(), 0))
    # A Saturday New Year is not observed, which the test of the year takes care of.
    return {day for day in days | _CBOT_CLOSURES if day.year == year}


def _cbot_early_closes(year: int) -> set[date]:
    return {nth_weekday(year, 11, THURSDAY, 4) + DAY, date(year, 12, 24)}


_OWN_RULES: dict[str, Callable[[int], set[date]]] = {
    "CANADA": _canada,
    "CBOT": _cbot,
    "WEEKDAYS": lambda year: set(),
    "DAILY": lambda year: set(),
}


@cache
def _exchanges() -> frozenset[str]:
    from holidays.registry import FINANCIAL

    return frozenset(code for entry in FINANCIAL.values() for code in entry[1:])


def known_calendar(name: str) -> str:
    """Validator: one of ours, or an exchange that the `holidays` package knows."""
    if name in _OWN_RULES or name in _exchanges():
        return name
    raise ValueError(f"unknown calendar; known are {', '.join([*_OWN_RULES, *sorted(_exchanges())])}")


@cache
def _closed(name: str, year: int) -> frozenset[date]:
    if year in _YEARS:
        if name in _OWN_RULES:
            return frozenset(_OWN_RULES[name](year))
        import holidays

        exchange = holidays.financial_holidays(name, years=year)
        if exchange.start_year <= year <= exchange.end_year:
            return frozenset(exchange)
    raise Waiting(f"the {name} calendar does not cover {year}")


def _weekend(name: str) -> frozenset[int]:
    if name in _OWN_RULES or name == "NYSE":
        return frozenset(() if name == "DAILY" else (SATURDAY, SUNDAY))
    import holidays

    return frozenset(holidays.financial_holidays(name).weekend)


def _nyse_closes_early(day: date) -> bool:
    """If it opens at all. Before 2013 a Wednesday 3 July was a full day."""
    if (day.month, day.day) == (7, 3):
        return day.weekday() != WEDNESDAY or day.year >= 2013
    return day in _cbot_early_closes(day.year)


class Calendar:
    """A named calendar, with days added to it and taken from it.

    `holidays` has the time at which the market closes on each, or None if it does not open. `early_closes` are
    open and do not count. `open_days` count whatever else is said of them.
    """

    def __init__(
        self,
        name: str,
        holidays: Mapping[date, time | None] = {},
        early_closes: Iterable[date] = (),
        open_days: Iterable[date] = (),
    ) -> None:
        self.name = name
        self._holidays = holidays
        self._weekend = _weekend(name)
        self._early_closes, self._open_days = frozenset(early_closes), frozenset(open_days)
        self._business: dict[date, bool] = {}

    def is_open(self, day: date) -> bool:
        """Whether the market opens at all."""
        if day in self._open_days:
            return True
        if day in self._holidays:
            return self._holidays[day] is not None
        return day.weekday() not in self._weekend and day not in _closed(self.name, day.year)

    def is_business_day(self, day: date) -> bool:
        """Whether the day counts for an index: open, and not one of the early closes that are left out."""
        known = self._business.get(day)
        if known is None:
            is_short = self.name == "CBOT" and (day in self._holidays or day in _cbot_early_closes(day.year))
            is_left_out = is_short or day in self._early_closes
            known = self._business[day] = day in self._open_days or (self.is_open(day) and not is_left_out)
        return known

    def short_session_end(self, day: date, market_timezone: str) -> float | None:
        """The instant at which the market closes, if it closes early that day."""
        if (closes_at := self._holidays.get(day)) is not None:
            return datetime.combine(day, closes_at, ZoneInfo(market_timezone)).timestamp()
        if self.name in _US_STOCK_EXCHANGES and _nyse_closes_early(day):
            return datetime.combine(day, time(13), ZoneInfo("America/New_York")).timestamp()
        return None

    def shift(self, day: date, n: int) -> date:
        """The n-th business day after `day`, or before it for a negative n. Zero gives `day`."""
        step = DAY if n > 0 else -DAY
        for _ in range(abs(n)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def on_or_after(self, day: date) -> date:
        return self.shift(day - DAY, 1)

    def on_or_before(self, day: date) -> date:
        return self.shift(day + DAY, -1)


class _Spliced(Calendar):
    def __init__(self, earlier: Calendar, since: date, later: Calendar) -> None:
        super().__init__(later.name)
        self._earlier, self._since, self._later = earlier, since, later

    def _on(self, day: date) -> Calendar:
        return self._earlier if day < self._since else self._later

    def is_open(self, day: date) -> bool:
        return self._on(day).is_open(day)

    def is_business_day(self, day: date) -> bool:
        return self._on(day).is_business_day(day)

    def short_session_end(self, day: date, market_timezone: str) -> float | None:
        return self._on(day).short_session_end(day, market_timezone)


@lru_cache(maxsize=256)
def spliced(earlier: Calendar, since: date, later: Calendar) -> Calendar:
    """One calendar before a day, and another from it on."""
    return earlier if earlier is later else _Spliced(earlier, since, later)
