"""Shares' prices on one day. All indices with the same conventions share one `Market` a day."""

from collections.abc import Callable, Iterable
from datetime import date
from functools import cached_property, partial
from itertools import groupby
from math import fsum, inf, prod
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from indexcalc.book import Book, Series
from indexcalc.calendars import DAY
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.terms import Terms, as_meant, share_factor, spun_off
from indexcalc.errors import Waiting
from indexcalc.fx import FxQuote, convert, major
from indexcalc.messages.actions import Action, CapitalIncrease, Dividend, Extraordinary, SpinOff, Split
from indexcalc.messages.market import Close, Equity, TickClose
from indexcalc.method import Carried, Line
from indexcalc.names import Names
from indexcalc.rounding import rounded
from indexcalc.tick_closes import Cut

K = TypeVar("K")
T = TypeVar("T")
EVENT_TYPES = ("insolvency", "merger", "delisting", "nationalisation", "takeover")  # of one day's, the first governs
_date = attrgetter("date")


class Conventions(NamedTuple):
    currency: str
    price_currency: str | None
    decimals: int | None
    cut: Cut
    rights: str
    since: date = date.min  # if the index had other conventions before this day
    before: "Conventions | None" = None

    @classmethod
    def of(cls, definition: EquityDefinition) -> "Conventions":
        each = definition
        own = cls(each.currency, each.price_currency, each.price_decimals, Cut.of(each), each.rights)
        if each.before is None:
            return own
        before = cls.of(each.before)
        return before if before[:-2] == own[:-2] else own._replace(since=each.since, before=before)

    def on(self, day: date) -> "Conventions":
        return self.before.on(day) if self.before and day < self.since else self

    def last_tick(self, latest: Callable[[date, str], TickClose | None], day: date) -> TickClose | None:
        """The latest close from ticks up to `day`. Each day's is that of the fixing in force on it."""
        own = self.on(day)
        found = latest(day, own.cut.name)
        if own.before is None or (found is not None and found.date >= own.since):
            return found
        return own.before.last_tick(latest, own.since - DAY)


class Quote(NamedTuple):
    """A price that later days may have to carry."""

    date: date
    price: float
    currency: str


class Mark(NamedTuple):
    """A share at a close."""

    price: float
    currency: str
    fx: float
    value: float  # price x FX
    carried: tuple[Carried, ...]
    move: float = 0.0  # since its last price, after allowing for its actions
    share_factor: float = 1.0  # of those actions


class _Lazy(dict[K, T]):
    def __init__(self, make: Callable[[K], T]) -> None:
        self._make = make

    def __missing__(self, key: K) -> T:
        value = self[key] = self._make(key)
        return value


def _every(series: Series[Any]) -> list[Any]:
    return [fact for day in series.dates for fact in series.all_on(day)]


def _eventful(book: Book, names: Names) -> set[str]:
    return names.aliases(name for kind in EVENT_TYPES for name, series in book.all_series(kind).items() if series)


def spin_offs(book: Book) -> dict[str, list[Action]]:
    """By the name of the new share, in date order."""

    def find() -> dict[str, list[Action]]:
        found: dict[str, list[Action]] = {}
        for kind in ("spin_off", "stock_distribution"):
            for action in (action for series in book.all_series(kind).values() for action in _every(series)):
                if new := spun_off(action):
                    found.setdefault(new, []).append(action)
        return {new: sorted(actions, key=attrgetter("date", "label")) for new, actions in found.items()}

    return book.shared("spin-offs", find)


class Market:
    """Shares go by their names on the market's day.

    An index that holds a share may say two things of it. Its extraordinary events before `since` are spent. If it
    was spun off, `stand_in` is its price until it has one of its own.
    """

    def __init__(self, book: Book, conventions: Conventions, day: date) -> None:
        self.book, self.conventions, self.day = book, conventions.on(day), day
        self._all_conventions = conventions
        self.names = Names.of(book)
        # The names that may have an extraordinary event. Most have none, and need no search.
        self.eventful = book.shared("eventful shares", partial(_eventful, book, self.names))
        self.marks = _Lazy(self.mark)
        self.lines = _Lazy(self.line)
        self.priced: _Lazy[str, bool] = _Lazy(lambda name: self.close(name, day) is not None)
        self.conversions: _Lazy[str, tuple[float, tuple[Carried, ...]]] = _Lazy(self._conversion)
        self._eve = day - DAY
        # By the date of a price, the names under which there has been an action since.
        self._gone_ex: _Lazy[date, set[str]] = _Lazy(
            lambda dated: {action.instrument for action in book.actions_between(dated, day)}
        )

    @classmethod
    def on(cls, book: Book, conventions: Conventions, day: date) -> "Market":
        return book.shared((conventions, day), lambda: cls(book, conventions, day))

    def at(self, day: date) -> "Market":
        return self if day == self.day else Market.on(self.book, self._all_conventions, day)

    def close(self, name: str, day: date) -> Close | TickClose | None:
        """The latest close up to `day`. One taken from ticks loses to one that was sent for the same day."""
        sent: Close | None = self.names.latest("close", name, self.day, day)
        if sent is not None and sent.date == day:
            return sent
        ticked = self.conventions.last_tick(partial(self.names.latest, "last_trade", name, self.day), day)
        return ticked if ticked is not None and (sent is None or ticked.date > sent.date) else sent

    def reference(self, name: str, day: date | None = None) -> Equity | None:
        reference: Equity | None = self.names.latest("equity", name, self.day, day or self.day)
        return reference

    @cached_property
    def fx_closes(self) -> dict[str, FxQuote]:
        quotes: dict[str, FxQuote] = {}
        pairs = {subject[0] for subject in self.book.all_series("last_fx")}
        ticked = [self.conventions.last_tick(partial(self._last_fx, pair), self.day) for pair in sorted(pairs)]
        found = [(tick.instrument, tick.price, tick.date) for tick in ticked if tick]
        sent = [series.latest(self.day) for series in self.book.all_series("fx_close").values()]
        for pair, rate, day in found + [(close.pair, close.rate, close.date) for close in sent if close]:
            rate = rounded(rate, self.conventions.decimals)
            if rate and (pair not in quotes or day.toordinal() >= quotes[pair].freshness):
                quotes[pair] = FxQuote(rate, day.toordinal())
        return quotes

    def _last_fx(self, pair: str, day: date, fixing: str) -> TickClose | None:
        return self.book.series("last_fx", (pair, fixing)).latest(day)

    def _conversion(self, pair: str) -> tuple[float, tuple[Carried, ...]]:
        conversion = convert(pair[:3], pair[3:], self.fx_closes)
        if conversion is None:
            raise Waiting(f"an FX rate for {major(pair[:3])}{major(pair[3:])} on or before {self.day}")
        dated = [Carried(leg, date.fromordinal(int(self.fx_closes[leg].freshness))) for leg in conversion.pairs]
        return conversion.rate, tuple(each for each in dated if each.dated < self.day)

    def rate(self, source: str, target: str) -> float:
        return self.conversions[source + target][0]

    def currency(self, name: str) -> str:
        if reference := self.reference(name):
            return reference.currency
        if self.conventions.price_currency is not None:
            return self.conventions.price_currency
        for span in self.names.spans(name, self.day):  # a share that was spun off trades where its parent does
            for action in spin_offs(self.book).get(span.name, ()):
                if span.first <= action.date <= span.last:
                    parent = self.names.on(action.date - DAY, action.instrument, action.date)
                    return self.at(action.date - DAY).currency(parent)
        raise Waiting(f"an equity message with the currency of {name} on or before {self.day}, or a price_currency key")

    def currency_on(self, name: str, day: date) -> str:
        """What the share's prices and amounts of an earlier day are in."""
        if reference := self.reference(name, day):
            return reference.currency
        now, default = self.currency(name), self.conventions.on(day).price_currency
        if default != self.conventions.price_currency and not self.reference(name):
            return default or now
        return default if default and major(default) == major(now) else now

    def events(self, name: str, since: date = date.min) -> list[Extraordinary]:
        """The share's extraordinary events so far."""
        if name not in self.eventful:
            return []
        events = [
            event
            for span in self.names.spans(name, self.day)
            for kind in EVENT_TYPES
            for event in _every(self.book.series(kind, span.name))
            if max(since, span.first) <= event.date <= span.last
        ]
        return sorted(events, key=_date)

    def event(self, name: str, since: date = date.min) -> Extraordinary | None:
        """The first of them, which governs the price from then on."""
        return next(iter(self.events(name, since)), None) if name in self.eventful else None

    def spin_off_price(self, action: SpinOff, currency: str) -> float | None:
        """What one new share of a spin-off of this day was worth on the eve: as announced, or else as it closed."""
        eve, new = self.at(self._eve), action.new_instrument
        if action.price is not None:
            return action.price * eve.rate(self.currency(action.instrument), currency)
        close, parents = self.close(new, eve.day), self.close(action.instrument, eve.day)
        if close is None or parents is None or close.date < parents.date:
            return None
        return rounded(close.price, self.conventions.decimals) * eve.rate(self.currency_on(new, close.date), currency)

    def terms(self, actions: Iterable[Action], price: float, currency: str, eve: "Market") -> Terms:
        """Of one share's actions of this day, given its price on the eve and that price's currency."""
        factors, dividends, subscriptions, handed_out, counted = [], [], [], [], []
        for action in as_meant(actions):
            if isinstance(action, Dividend):
                dividends.append(action.amount * eve.rate(action.currency or self._own(action, currency), currency))
            elif isinstance(action, SpinOff):
                handed_out.append(action.ratio * (self.spin_off_price(action, currency) or 0.0))
            elif isinstance(action, CapitalIncrease):
                offer = action.price * eve.rate(self._own(action, currency), currency)
                if self.conventions.rights == "in_the_money" and offer >= price:
                    continue
                subscriptions.append(offer * action.ratio)
            if isinstance(action, Split | CapitalIncrease):
                factors.append(share_factor(action))
            counted.append(action)
        return Terms(prod(factors, start=1.0), fsum(dividends), fsum(subscriptions), fsum(handed_out), counted)

    def _own(self, action: Action, currency: str) -> str:
        """The currency of an action's amounts, where it names none."""
        return self.currency_on(action.instrument, self.day) if self.reference(action.instrument) else currency

    def quote(self, name: str, day: date, stand_in: Quote | None = None) -> Quote | None:
        close = self.close(name, day)
        if close is None or (stand_in is not None and close.date <= stand_in.date):
            return stand_in
        return Quote(close.date, rounded(close.price, self.conventions.decimals), self.currency_on(name, close.date))

    def _has_gone_ex(self, name: str, dated: date) -> bool:
        """After an old price, only the months of the share's own dividends are read, and not all months since."""
        if (self.day - dated).days > 7:
            return bool(self.book.actions_of(name, dated, self.day))
        return name in self._gone_ex[dated]

    def _late_spin_offs(self, terms: Terms, currency: str, latest: date) -> float:
        """What this day's spin-offs without a price handed out, at each new share's first close up to `latest`."""
        values = []
        for action in terms.actions:
            if isinstance(action, SpinOff) and self.spin_off_price(action, currency) is None:
                last, new = self.at(latest), self.names.on(latest, action.new_instrument, self.day)
                if (close := last.close(new, latest)) is None or close.date < self.day:
                    continue
                day = self.day
                while (first := last.quote(new, day)) is None or first.date < self.day:
                    day += DAY
                values.append(action.ratio * first.price * self.at(day).rate(first.currency, currency))
        return fsum(values)

    def adjusted(self, name: str, quote: Quote, through: date, latest: date = date.min) -> tuple[float, list[Terms]]:
        """A price in today's currency, adjusted for the actions that have gone ex since; and their terms.

        A spin-off without a price counts once the new share has a close up to `latest`, or it would count twice.
        """
        price, applied = quote.price, []
        if self._has_gone_ex(name, quote.date) or name in self.names.changed:
            due = (action for action in self.names.actions(name, self.day, quote.date) if action.date <= through)
            for ex_date, actions in groupby(due, _date):
                market = self.at(ex_date)
                applied.append(terms := market.terms(actions, price, quote.currency, self.at(ex_date - DAY)))
                late = market._late_spin_offs(terms, quote.currency, latest) if ex_date <= latest else 0.0
                price = terms.ex_price(price - late)
        return price * self.rate(quote.currency, self.currency(name)), applied

    def _carry(self, name: str, latest: date, through: date, stand_in: Quote | None) -> tuple[float, date]:
        quote = self.quote(name, latest, stand_in)
        if quote is None:
            raise Waiting(f"a closing price of {name} on or before {latest}")
        price, _ = self.adjusted(name, quote, through, latest)
        if price < 0:
            raise Waiting(f"a price of {name} on {through}: what it has paid out exceeds its price of {quote.date}")
        return price, quote.date

    def mark(self, name: str, since: date = date.min, stand_in: Quote | None = None) -> Mark:
        """4, Extraordinary Event and Trading Price."""
        event, currency, day = self.event(name, since), self.currency(name), self.day
        fx, carried = self.conversions[currency + self.conventions.currency]
        close = self.close(name, day)
        own = rounded(close.price, self.conventions.decimals) if close is not None and close.date == day else None
        if event is not None and event.type == "insolvency":
            price = own or 0.0
        elif event is not None:
            price, _ = self._carry(name, event.date, event.date, stand_in)
        elif own is not None:
            return Mark(own, currency, fx, own * fx, carried, *self._move(name, own, stand_in))
        else:
            price, dated = self._carry(name, day, day, stand_in)
            carried = (Carried(name, dated), *carried)
        return Mark(price, currency, fx, price * fx, carried)

    def _move(self, name: str, price: float, stand_in: Quote | None) -> tuple[float, float]:
        earlier = self.quote(name, self._eve, stand_in)
        try:
            expected, applied = self.adjusted(name, earlier, self.day) if earlier else (0.0, [])
        except Waiting:  # an alert is no reason to stop an index
            return 0.0, 1.0
        # Nobody has said how far a spin-off without a price should take its parent down.
        if expected <= 0 or any(not each.spun_off and any(map(spun_off, each.actions)) for each in applied):
            return 0.0, 1.0
        return price / expected - 1, prod(each.factor for each in applied)

    def line(
        self, name: str, since: date = date.min, stand_in: Quote | None = None, last_level: date = date.min
    ) -> Line:
        """The share before its first trade of the day. `last_level` is the day of the index's previous close."""
        event, currency, day, cut = self.event(name, since), self.currency(name), self.day, self.conventions.cut
        if event is not None and event.type == "insolvency":
            close = self.close(name, self._eve)
            if event.date <= last_level and (close is None or close.date < last_level):  # it closed at zero
                return Line(name, currency, 0.0, cut.begin(day))
        elif event is not None and event.date < day:
            return Line(name, currency, self._carry(name, event.date, event.date, stand_in)[0], inf)
        price, dated = self._carry(name, self._eve, day, stand_in)
        # An after-hours trade is the most recent price, unless it was of a share with other rights, under another
        # security's name or in another unit.
        is_changed = (
            self._has_gone_ex(name, dated)
            or next(self.names.spans(name, day)).first > dated
            or self.currency_on(name, dated) != currency
            or (stand_in is not None and stand_in.date == dated)
        )
        return Line(name, currency, price, cut.begin(day) if is_changed else self.conventions.on(dated).cut.end(dated))
