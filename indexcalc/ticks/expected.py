"""Where a price should be on a day: at its last close or its last good tick, after the actions since."""

from collections.abc import Callable
from datetime import date, time
from math import prod
from typing import NamedTuple

from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.market import Conventions, Market, Quote, spin_offs
from indexcalc.equity.terms import share_factor
from indexcalc.errors import Waiting
from indexcalc.fx import MINOR_UNITS
from indexcalc.messages.actions import SpinOff, Split
from indexcalc.tick_closes import Cut

Dated = tuple[date, float]
LastTick = Callable[[str], Dated | None]  # by name
_NO_CUT = Cut(time.min, "", "")  # so that no close from ticks is found: the screen has the ticks themselves


class Venue(NamedTuple):
    """What the screen needs of a definition: where a day begins, a default unit of pence, and which rights count."""

    zone: str
    currency: str = "USD"
    rights: str = "always"

    @classmethod
    def of(cls, definition: EquityDefinition) -> "Venue":
        zone, currency = Cut.of(definition).market_timezone, definition.price_currency
        return cls(zone, currency if currency and currency in MINOR_UNITS else "USD", definition.rights)


def _later(close: Dated | None, tick: Dated | None) -> Dated | None:
    """A close is later than the ticks of its day."""
    return tick if close is None or (tick is not None and tick[0] > close[0]) else close


def expected_rate(book: Book, pair: str, day: date, last_tick: LastTick) -> float | None:
    close, inverse = (book.series("fx_close", each).latest(day - DAY) for each in (pair, pair[3:] + pair[:3]))
    found = _later(close and (close.date, close.rate), inverse and (inverse.date, 1 / inverse.rate))
    found = _later(found, last_tick(pair))
    return found[1] if found else None


def expected_price(book: Book, name: str, venue: Venue, day: date, last_tick: LastTick) -> float | None:
    """Of a share or a contract. None if nothing is known of it."""
    market = Market.on(book, Conventions(venue.currency, venue.currency, None, _NO_CUT, venue.rights), day)
    close = market.close(name, day - DAY) or book.series("settlement", name).latest(day - DAY)
    ticks = (
        tick
        for span in market.names.spans(name, day)
        if (tick := last_tick(span.name)) and span.first <= tick[0] <= span.last
    )
    found = _later(close and (close.date, close.price), next(ticks, None))
    if found is None:
        announced = (each for each in spin_offs(book).get(name, ()) if isinstance(each, SpinOff) and each.date <= day)
        return next((each.price for each in announced), None)
    dated, price = found
    try:
        price, _ = market.adjusted(name, Quote(dated, price, market.currency_on(name, dated)), day)
    except Waiting:  # for an FX rate, which only amounts of cash need
        since = market.names.actions(name, day, dated)
        price /= prod(share_factor(each) for each in since if isinstance(each, Split))
    return price if price > 0 else None
