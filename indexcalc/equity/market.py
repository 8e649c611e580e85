"""Shares' prices on one day. All indices with the same conventions share one `Market` a day."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import date
from functools import cached_property, partial
from itertools import groupby
from math import inf
from operator import attrgetter
from typing import NamedTuple, TypeVar

from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.equity.terms import Terms
from indexcalc.errors import Waiting
from indexcalc.fx import FxQuote, convert
from indexcalc.messages.actions import Extraordinary
from indexcalc.messages.market import Close, TickClose
from indexcalc.method import Carried, Line
from indexcalc.rounding import rounded
from indexcalc.tick_closes import Cut

K = TypeVar("K")
T = TypeVar("T")
EVENT_TYPES = ("insolvency", "merger", "takeover", "delisting", "nationalisation")
_date = attrgetter("date")


class Conventions(NamedTuple):
    currency: str
    price_currency: str | None
    decimals: int | None
    cut: Cut


class Mark(NamedTuple):
    """A share at a close."""

    price: float
    currency: str
    fx: float
    value: float  # price x FX
    carried: tuple[Carried, ...]
    move: float  # since its last price, after allowing for its actions


class _Lazy(dict[K, T]):
    def __init__(self, make: Callable[[K], T]) -> None:
        self._make = make

    def __missing__(self, key: K) -> T:
        value = self[key] = self._make(key)
        return value


def _events(book: Book) -> dict[str, list[Extraordinary]]:
    events: dict[str, list[Extraordinary]] = {}
    for kind in EVENT_TYPES:
        for name, series in book.all_series(kind).items():
            events.setdefault(name, []).extend(fact for day in series.dates for fact in series.all_on(day))
    return {name: sorted(facts, key=_date) for name, facts in events.items() if facts}


class Market:
    """`since` is the day on which the committee brought a name back: older events are spent."""

    def __init__(self, book: Book, conventions: Conventions, day: date) -> None:
        self.book, self.conventions, self.day = book, conventions, day
        self._cut_name = conventions.cut.name
        self.events = book.shared("equity events", partial(_events, book))
        self.marks = _Lazy(self.mark)
        self.lines = _Lazy(self.line)
        self.priced: _Lazy[str, bool] = _Lazy(lambda name: self.close(name, day) is not None)
        self._conversions: _Lazy[str, tuple[float, tuple[Carried, ...]]] = _Lazy(self._conversion)
        self._eve = day - DAY
        # By the date of a price, the shares that have had an action since.
        self._gone_ex: _Lazy[date, set[str]] = _Lazy(
            lambda dated: {action.instrument for action in book.actions_between(dated, day)}
        )

    @classmethod
    def on(cls, book: Book, conventions: Conventions, day: date) -> "Market":
        return book.shared((conventions, day), lambda: cls(book, conventions, day))

    def close(self, name: str, day: date) -> Close | TickClose | None:
        """The latest close up to `day`. One taken from ticks loses to one that was sent for the same day."""
        sent: Close | None = self.book.series("close", name).latest(day)
        if sent is not None and sent.date == day:
            return sent
        ticked: TickClose | None = self.book.series("last_trade", (name, self._cut_name)).latest(day)
        return ticked if ticked is not None and (sent is None or ticked.date > sent.date) else sent

    @cached_property
    def fx_closes(self) -> dict[str, FxQuote]:
        quotes: dict[str, FxQuote] = {}
        ticked = [series.latest(self.day) for series in self.book.all_series("last_fx").values()]
        found = [(tick.instrument, tick.price, tick.date) for tick in ticked if tick and tick.fixing == self._cut_name]
        sent = [series.latest(self.day) for series in self.book.all_series("fx_close").values()]
        for pair, rate, day in found + [(close.pair, close.rate, close.date) for close in sent if close]:
            rate = rounded(rate, self.conventions.decimals)
            if rate and (pair not in quotes or day.toordinal() >= quotes[pair].freshness):
                quotes[pair] = FxQuote(rate, day.toordinal())
        return quotes

    def _conversion(self, pair: str) -> tuple[float, tuple[Carried, ...]]:
        conversion = convert(pair[:3], pair[3:], self.fx_closes)
        if conversion is None:
            raise Waiting(f"an FX rate for {pair} on or before {self.day}")
        dated = [Carried(leg, date.fromordinal(int(self.fx_closes[leg].freshness))) for leg in conversion.pairs]
        return conversion.rate, tuple(each for each in dated if each.dated < self.day)

    def rate(self, source: str, target: str) -> float:
        return self._conversions[source + target][0]

    def currency(self, name: str) -> str:
        reference = self.book.series("equity", name).latest(self.day)
        currency = reference.currency if reference else self.conventions.price_currency
        if currency is None:
            raise Waiting(f"an equity message with the currency of {name} on or before {self.day}")
        return currency

    def event(self, name: str, since: date = date.min) -> Extraordinary | None:
        """The first extraordinary event so far. It governs the price from then on."""
        for event in self.events.get(name, ()):
            if since <= event.date <= self.day:
                return event
        return None

    def _adjusted(self, close: Close | TickClose, through: date) -> float:
        """A close, adjusted for the actions that have gone ex since."""
        price = rounded(close.price, self.conventions.decimals)
        actions = self.book.actions_of(close.instrument) if close.date < through else []
        first = bisect_right(actions, close.date, key=_date)
        if first < len(actions) and actions[first].date <= through:
            for ex_date, group in groupby(actions[first : bisect_right(actions, through, key=_date)], _date):
                eve = Market.on(self.book, self.conventions, ex_date - DAY)
                price = Terms.of(group, partial(eve.rate, target=self.currency(close.instrument))).ex_price(price)
        return price

    def _carry(self, name: str, latest: date, through: date) -> tuple[float, date]:
        close = self.close(name, latest)
        if close is None:
            raise Waiting(f"a closing price of {name} on or before {latest}")
        price = self._adjusted(close, through)
        if price < 0:
            raise Waiting(f"a price of {name} on {through}: its dividend exceeds its price of {close.date}")
        return price, close.date

    def mark(self, name: str, since: date = date.min) -> Mark:
        """4, Extraordinary Event and Trading Price."""
        event, currency, day = self.event(name, since), self.currency(name), self.day
        fx, carried = self._conversions[currency + self.conventions.currency]
        move = 0.0
        if event is None:
            close = self.close(name, day)
            if close is not None and close.date == day:
                price = rounded(close.price, self.conventions.decimals)
                move = self._move(name, price)
            else:
                price, dated = self._carry(name, day, day)
                carried = (Carried(name, dated), *carried)
        elif event.type == "insolvency":
            close = self.close(name, day)
            price = self._adjusted(close, day) if close and close.date == day else 0.0
        else:
            price, _ = self._carry(name, event.date, event.date)
        return Mark(price, currency, fx, price * fx, carried, move)

    def _move(self, name: str, price: float) -> float:
        earlier = self.close(name, self._eve)
        if earlier is None:
            return 0.0
        try:
            expected = self._adjusted(earlier, self.day) if name in self._gone_ex[earlier.date] else earlier.price
        except Waiting:  # an alert is no reason to stop an index
            return 0.0
        return price / expected - 1 if expected > 0 else 0.0

    def line(self, name: str, since: date = date.min) -> Line:
        """The share before its first trade of the day."""
        event, currency, day, cut = (
            self.event(name, since),
            self.currency(name),
            self.day,
            self.conventions.cut,
        )
        if event is not None and event.type == "insolvency":
            return Line(name, currency, 0.0, cut.begin(day))
        if event is not None and event.date < day:
            return Line(name, currency, self._carry(name, event.date, event.date)[0], inf)
        price, dated = self._carry(name, day - DAY, day)
        # An after-hours trade is the most recent price, unless the share has gone ex since.
        gone_ex = any(dated < action.date <= day for action in self.book.actions_of(name))
        return Line(name, currency, price, cut.begin(day) if gone_ex else cut.end(dated))
