"""Which prices of a close were taken from ticks, and whether the feed was still alive when the market closed."""

from collections.abc import Iterable
from datetime import date
from functools import partial
from itertools import chain
from math import inf
from typing import NamedTuple

from indexcalc.book import Book
from indexcalc.calendars import Calendar
from indexcalc.definition import instant
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import Market
from indexcalc.fx import convert
from indexcalc.method import Carried

_SILENCE_SECONDS = 15 * 60
# Without `market_hours` only the fixing is known, and that is often half an hour after the last trade.
_CLOSE_BEFORE_FIXING_SECONDS = 30 * 60


class _Ticked(NamedTuple):
    times: dict[str, float]  # of the day's last tick, by instrument or pair
    unsent: set[str]  # those of them for which no close was sent


class FromTicks(NamedTuple):
    details: dict[str, list[str]]
    carried: list[Carried]  # those whose feed had died. They are dated on the day itself.
    awaited: list[str]  # all of them, if the index waits the grace for sent closes


def _ticked(book: Book, kind: str, sent: str, fixing: str, day: date) -> _Ticked:
    last = (series.on(day) for subject, series in book.all_series(kind).items() if subject[1] == fixing)
    times = {tick.instrument: tick.ticked for tick in last if tick}
    return _Ticked(times, {name for name in times if book.series(sent, name).on(day) is None})


def _of_day(market: Market, kind: str, sent: str) -> _Ticked:
    key = kind, sent, market.conventions.cut.name, market.day
    return market.book.shared(key, partial(_ticked, market.book, *key))


def ticked_pairs(market: Market, currency: str) -> dict[str, float]:
    """The pairs between a currency and the index's whose rate of the day is a tick, with its time."""
    times, unsent = _of_day(market, "last_fx", "fx_close")
    conversion = convert(currency, market.conventions.currency, market.fx_closes) if unsent else None
    return {pair: times[pair] for pair in conversion.pairs if pair in unsent} if conversion else {}


def _is_frozen(market: Market, holdings: Holdings, name: str) -> bool:
    event = market.event(name, holdings.since(name))
    return event is not None and event.type != "insolvency" and event.date < market.day


def _market_close(definition: EquityDefinition, calendar: Calendar, market: Market) -> float:
    cut, day, hours = market.conventions.cut, market.day, definition.ticks and definition.ticks.market_hours
    usual = instant(day, hours[1], cut.market_timezone) if hours else cut.end(day) - _CLOSE_BEFORE_FIXING_SECONDS
    return min(usual, calendar.short_session_end(day, cut.market_timezone) or inf, cut.end(day))


def from_ticks(
    definition: EquityDefinition, calendar: Calendar, market: Market, holdings: Holdings, currencies: Iterable[str]
) -> FromTicks:
    """A share may trade seldom, so its feed was alive if any member traded late in the session."""
    times, unsent = _of_day(market, "last_trade", "close")
    members = [name for name in holdings.names if name in unsent] if unsent else []
    if frozen := {name for name in market.eventful.intersection(members) if _is_frozen(market, holdings, name)}:
        members = [name for name in members if name not in frozen]
    pairs: dict[str, float] = {}
    if _of_day(market, "last_fx", "fx_close").unsent:
        for currency in set(currencies):
            pairs |= ticked_pairs(market, currency)
    if not (members or pairs):
        return FromTicks({}, [], [])
    alive = _market_close(definition, calendar, market) - _SILENCE_SECONDS
    dead = [pair for pair, moment in pairs.items() if moment < alive]
    if not any(times.get(name, 0.0) >= alive for name in holdings.names):
        dead += members
    details = {"from_ticks": sorted(members), "fx_from_ticks": sorted(pairs)}
    carried, awaited = [Carried(name, market.day) for name in dead], [*chain(*details.values())]
    return FromTicks(
        {key: names for key, names in details.items() if names}, carried, awaited if definition.wait_for_closes else []
    )
