"""Shares' closes over a stretch of index days, as arrays. All indices with the same conventions share one table.

It holds what `Market` says of each share on each day. The usual case, a close on both a day and the day before, is
read from the book's columns. For any other it asks `Market`.
"""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcalc.arrays import Flags, Floats, Places, all_rounded
from indexcalc.book import Book
from indexcalc.book.columns import prices
from indexcalc.calendars import DAY, Calendar
from indexcalc.equity.from_ticks import ticked_pairs
from indexcalc.equity.market import Conventions, Mark, Market
from indexcalc.equity.numbering import SHARES, Share
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Action, Dividend, Rename
from indexcalc.messages.market import Equity
from indexcalc.method import Carried
from indexcalc.plausibility import old_rates

DaySets = NDArray[np.uint64]  # a bit for each row


class Reading(NamedTuple):
    """All of a definition that a table depends on."""

    conventions: Conventions
    calendar: Calendar
    price_jump: float
    dividend_share: float


class _Rate(NamedTuple):
    """From a share's currency to the index's, on one day."""

    rate: float = nan
    carried: tuple[Carried, ...] = ()
    is_old: bool = False
    is_ticked: bool = False


def _day_sets(flags: Flags) -> DaySets:
    sets: DaySets = (flags << np.arange(len(flags), dtype=np.uint64)[:, None]).sum(axis=0, dtype=np.uint64)
    return sets


def _actions_by_name(book: Book, first: date, last: date) -> dict[str, list[Action]]:
    found: dict[str, list[Action]] = {}
    for action in book.actions_between(first - DAY, last):
        found.setdefault(action.instrument, []).append(action)
        if isinstance(action, Rename):
            found.setdefault(action.new_instrument, []).append(action)
    return found


class Table:
    """A row for each day, of which the first is only the eve of the second. A share gets its column when asked for."""

    def __init__(self, book: Book, reading: Reading, days: tuple[date, ...]) -> None:
        self._book, self._reading, self.days = book, reading, days
        self.markets = [Market.on(book, reading.conventions, day) for day in days]
        first, last = days[0], days[-1]
        self._actions = book.shared(("actions by name", first, last), lambda: _actions_by_name(book, first, last))
        self._columns: Places = np.empty(0, np.intp)  # by the number of a share; -1 until it has one
        self._rates: dict[str, list[_Rate]] = {}
        self.values: Floats = np.empty((len(days), 0))  # price x FX
        # For each share, the days on which:
        self.unusual: DaySets = np.empty(0, np.uint64)  # it needs more than a plain dividend, or may raise an alert
        self.priced: DaySets = self.unusual  # it has a close of its own
        self.stale: DaySets = self.unusual  # its price or its FX rate is carried
        self.ticked: DaySets = self.unusual  # its price or its FX rate may be taken from ticks
        self._currencies: list[str | None] = []  # None for a share that is always asked of `Market`
        self._asked: dict[tuple[int, int], Mark] = {}  # by row and column
        # The plain dividends, by column and then by row. `payments` are per share, in the index's currency.
        self._dividends: list[Dividend] = []
        self._texts: NDArray[np.object_] = np.empty((0, 2), object)
        self.dividend_columns: Places = np.empty(0, np.intp)
        self.dividend_rows: Places = self.dividend_columns
        self.payments: Floats = np.empty(0)
        self.is_special: Flags = np.empty(0, bool)

    def columns(self, numbers: NDArray[np.intc]) -> Places:
        if more := len(SHARES) - len(self._columns):
            self._columns = np.concatenate((self._columns, np.full(more, -1)))
        if len(lacking := numbers[self._columns[numbers] < 0]):
            new, known = np.flatnonzero(np.bincount(lacking)), len(self._currencies)
            self._add([SHARES[number] for number in new.tolist()])
            self._columns[new] = known + np.arange(len(new))
        return self._columns[numbers]

    def dividend_texts(self) -> NDArray[np.object_]:
        """The label and the instrument of each."""
        if more := [(each.label, each.instrument) for each in self._dividends[len(self._texts) :]]:
            self._texts = np.concatenate((self._texts, np.array(more, object)))
        return self._texts

    def carried(self, row: int, column: int) -> tuple[Carried, ...]:
        mark = self._asked.get((row, column))
        return mark.carried if mark else self._rates[self.currency(row, column)][row].carried

    def currency(self, row: int, column: int) -> str:
        """Not for an unusual day."""
        return self._currencies[column] or self._asked[row, column].currency

    def _fx(self, currency: str) -> list[_Rate]:
        if currency not in self._rates:
            self._rates[currency] = [self._rate(market, currency) for market in self.markets]
        return self._rates[currency]

    def _rate(self, market: Market, currency: str) -> _Rate:
        try:
            rate, carried = market.conversions[currency + market.conventions.currency]
            is_old = bool(carried and old_rates(carried, self._reading.calendar, market.day))
        except Waiting:
            return _Rate()
        return _Rate(rate, carried, is_old, bool(ticked_pairs(market, currency)))

    def _plain_currency(self, share: Share) -> str | None:
        """The currency of a share that keeps it and its name through all the days, and has no extraordinary event."""
        name, since = (share, date.min) if isinstance(share, str) else share
        first, last = self.markets[0], self.markets[-1]
        if name in first.names.changed and next(first.names.spans(name, last.day)).first > first.day:
            return None
        if name in last.eventful and last.events(name, since):
            return None
        references = self._book.series("equity", name)
        latest: Equity | None = references.latest(last.day)
        if name not in first.names.changed:
            if latest is not None and latest.date <= first.day:
                return latest.currency
            if latest is None and first.conventions.price_currency:
                return first.conventions.price_currency
        try:
            currency = first.currency(name)
        except Waiting:
            return None
        days = references.dates_between(first.day, last.day)
        return currency if all(references.all_on(day)[-1].currency == currency for day in days) else None

    def _closes(self, names: Sequence[str]) -> tuple[Floats, Floats, Flags]:
        """Each day's own close; the last before it, back to the index day before; and whether its own is a tick."""
        book, conventions, first, last = self._book, self._reading.conventions, self.days[0], self.days[-1]
        closes = prices(book, "close", names, first, last)
        is_ticked = np.zeros(closes.shape, bool)
        if book.all_series("last_trade"):
            cut = conventions.cut.name
            ticks = prices(book, "last_trade", [(name, cut) for name in names], first, last)
            is_ticked = np.isnan(closes) & ~np.isnan(ticks)
            np.copyto(closes, ticks, where=is_ticked)
        closes = all_rounded(closes, conventions.decimals)
        places = [(day - first).days for day in self.days]
        own = closes[places]
        before = np.concatenate((own[:1], own[:-1]))
        for place in sorted(set(range(len(closes))).difference(places)):  # a market may open when an index does not
            np.copyto(before[bisect_left(places, place)], closes[place], where=~np.isnan(closes[place]))
        return own, before, is_ticked[places]

    def _rates_of(self, currencies: Sequence[str | None]) -> tuple[Floats, Flags, Flags, Flags]:
        """The fields of `_Rate`, for each day and share."""
        codes = {code: number for number, code in enumerate(dict.fromkeys(currencies))}
        rates = [self._fx(code) if code else [_Rate()] * len(self.days) for code in codes]
        numbers = np.array([[(rate, bool(carried), *flags) for rate, carried, *flags in each] for each in rates]).T
        kinds = np.fromiter(map(codes.__getitem__, currencies), np.intp, len(currencies))
        stale, old, ticked = (numbers[1:] != 0).take(kinds, axis=2)
        return numbers[0].take(kinds, axis=1), stale, old, ticked

    def _add(self, shares: Sequence[Share]) -> None:
        """Nothing is kept until all has been read, since a month of the book may turn out to be missing."""
        names = [share if isinstance(share, str) else share[0] for share in shares]
        currencies = list(map(self._plain_currency, shares))
        price, before, is_ticked = self._closes(names)
        fx, stale, unusual, is_fx_ticked = self._rates_of(currencies)
        values = price * fx
        priced = ~np.isnan(values)
        is_asked = ~priced | np.isnan(before)
        known, asked = len(self._currencies), {}
        for row, column in np.argwhere(is_asked).tolist():
            cell, share, market = (row, column), shares[column], self.markets[row]
            try:
                mark = market.marks[share] if isinstance(share, str) else market.mark(*share)
            except Waiting:
                values[cell] = nan
                continue
            asked[row, known + column], rate = mark, self._fx(mark.currency)[row]
            price[cell], values[cell], stale[cell] = mark.price, mark.value, bool(mark.carried)
            unusual[cell], is_fx_ticked[cell] = abs(mark.move) > self._reading.price_jump or rate.is_old, rate.is_ticked

        dividends, rows, columns = self._plain_dividends(names, currencies, unusual)
        amounts = np.array([dividend.amount for dividend in dividends])
        before[rows, columns] -= amounts
        is_lacking = np.isnan(values)
        with np.errstate(all="ignore"):
            unusual |= ~is_asked & ~(np.abs(price / before - 1) <= self._reading.price_jump)
            unusual[rows, columns] |= ~(amounts / price[rows - 1, columns] <= self._reading.dividend_share)
        unusual |= is_lacking
        unusual[1:] |= is_lacking[:-1]
        values[is_lacking] = 0

        self.values = np.concatenate((self.values, values), axis=1)
        self.unusual = np.concatenate((self.unusual, _day_sets(unusual)))
        self.priced = np.concatenate((self.priced, _day_sets(priced)))
        self.stale = np.concatenate((self.stale, _day_sets(stale)))
        self.ticked = np.concatenate((self.ticked, _day_sets(is_ticked | is_fx_ticked)))
        self._currencies += currencies
        self._asked |= asked
        self._dividends += dividends
        self.dividend_columns = np.concatenate((self.dividend_columns, known + columns))
        self.dividend_rows = np.concatenate((self.dividend_rows, rows))
        self.payments = np.concatenate((self.payments, np.nan_to_num(amounts * fx[rows - 1, columns])))
        self.is_special = np.concatenate((self.is_special, np.array([each.special for each in dividends], bool)))

    def _plain_dividends(
        self, names: Sequence[str], currencies: Sequence[str | None], unusual: Flags
    ) -> tuple[list[Dividend], Places, Places]:
        """Those in the share's own currency, dated on an index day, with no other action since the index day before
        or on it. The day of any other action is marked as `unusual`. With them come their rows and columns."""
        dividends, rows, columns = [], [], []
        for column, name in enumerate(names):
            previous, currency = -2, currencies[column]
            for action in self._actions.get(name, ()):
                row = bisect_left(self.days, action.date)
                is_plain = isinstance(action, Dividend) and currency and action.currency in (None, currency)
                if not (is_plain and row > previous + 1 and action.date == self.days[row]):
                    unusual[row, column] = True
                elif row and isinstance(action, Dividend):
                    dividends.append(action)
                    rows.append(row)
                    columns.append(column)
                previous = row
        return dividends, np.array(rows, np.intp), np.array(columns, np.intp)
