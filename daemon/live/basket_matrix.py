"""The indices that share a session, priced together: one sparse product gives all their levels afresh."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.intake.live_prices import LivePrices
from indexcalc.definition import Definition, Ticks, instant
from indexcalc.equity.opening import SharedLines
from indexcalc.fx import FxQuote, convert
from indexcalc.method import Basket, Line
from indexcalc.tick_closes import Cut
from indexcalc.ticks.arrays import Floats, Slots

Flags = NDArray[np.bool_]
_MOST_POOLS = 16
_FEW_FOR_EACH_LINE = 4


class Session(NamedTuple):
    """All that indices must have in common to be priced together."""

    day: date
    previous_day: date
    cut: Cut
    ticks: Ticks
    currency: str
    decimals: int
    price_decimals: int | None
    fx_quiet_seconds: float
    short_session_end: float | None

    @classmethod
    def of(cls, definition: Definition, day: date, previous_day: date, short_session_end: float | None) -> "Session":
        assert definition.ticks is not None
        return cls(
            day,
            previous_day,
            Cut.of(definition),
            definition.ticks,
            definition.currency,
            definition.decimals,
            definition.price_decimals,
            definition.alerts.fx_quiet_seconds,
            short_session_end,
        )


class Levels(NamedTuple):
    """One value for each of the matrix's rows."""

    level: Floats
    traded_weight: Floats
    is_fresh: Flags
    fx_quiet: Flags
    suspects: Mapping[int, list[str]]  # by row, the members and pairs whose latest tick is set aside

    def where(self, chosen: Flags) -> "Levels":
        level, traded_weight, is_fresh, fx_quiet, suspects = self
        return Levels(level[chosen], traded_weight[chosen], is_fresh[chosen], fx_quiet[chosen], suspects)


class _Columns(dict[Line, int]):
    def __missing__(self, line: Line) -> int:
        column = self[line] = len(self)
        return column


class BasketMatrix:
    def __init__(self, session: Session, opens: float) -> None:
        self.session = session
        self.opens, self.closes = opens, session.cut.end(session.day)
        self.beat = session.ticks.beat_seconds
        self.next_beat = opens
        self._today = min(opens, session.cut.begin(session.day))
        self._fx_since = session.cut.end(session.previous_day)
        hours = session.ticks.market_hours or ()
        self._market_hours = [instant(session.day, each, session.cut.market_timezone) for each in hours] or [inf, inf]
        self._short_end = session.short_session_end or inf
        self._market_hours[1] = min(self._market_hours[1], self._short_end)
        self._columns = _Columns()
        self._pools: dict[int, tuple[list[Line], NDArray[np.int32]]] = {}
        self._baskets: dict[int, tuple[NDArray[np.int32], Floats, float]] = {}
        self._fx_closes: Mapping[str, FxQuote] = {}
        self._is_built = False

    def __len__(self) -> int:
        return len(self._baskets)

    def put(self, row: int, basket: Basket) -> None:
        self._baskets[row] = self._columns_of(basket.lines), np.asarray(basket.units), basket.constant
        self._fx_closes, self._is_built = basket.fx_closes or self._fx_closes, False

    def _columns_of(self, lines: Sequence[Line]) -> NDArray[np.int32]:
        if not isinstance(lines, SharedLines):
            return np.fromiter(map(self._columns.__getitem__, lines), np.int32, len(lines))
        # The pool is kept with its columns, so that no other list can be given its id.
        pool, columns = self._pools.get(id(lines.pool)) or (lines.pool, np.zeros(0, np.int32))
        if len(columns) < len(pool):
            if len(self._pools) > _MOST_POOLS:
                self._pools.clear()
            columns = np.concatenate((columns, self._columns_of(pool[len(columns) :])))
            self._pools[id(pool)] = pool, columns
        return columns[lines.places]

    def remove(self, row: int) -> None:
        del self._baskets[row]
        self._is_built = False

    def build(self, prices: LivePrices) -> None:
        """After a change of rows. It gives each member a slot among the prices."""
        if self._is_built:
            return
        from scipy.sparse import csr_array  # slow to import: the worker does so while it waits for its shards

        columns, units, constants = zip(*self._baskets.values(), strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        held, lines = np.concatenate(columns), list(self._columns)
        if len(held) < _FEW_FOR_EACH_LINE * len(lines):  # then many of a pool's lines may be in no basket here
            used, held = np.unique(held, return_inverse=True)
            lines = [lines[column] for column in used.tolist()]
        self._matrix = csr_array((np.concatenate(units), held, starts), (len(columns), len(lines)))
        self._constants = np.array(constants)
        self.rows: Slots = np.fromiter(self._baskets, np.intp)
        self._slots = np.array([prices.slot(line.instrument) for line in lines], np.intp)
        self._standing = np.array([line.price for line in lines])
        self._since = np.array([line.since for line in lines])
        self._currencies, self._currency_of = np.unique([line.currency for line in lines], return_inverse=True)
        self._fx_seen: object = None
        self._named: list[tuple[int, str]] = []
        self._suspects_by_row: dict[int, list[str]] = {}
        self._is_built = True

    def _read_fx(self, prices: LivePrices) -> None:
        """For each column, its rate to the index currency, and the times of the newest and oldest tick in it."""
        live = [(pair, prices.times[slot], prices.prices[slot]) for pair, slot in prices.names.pairs.items()]
        if live == self._fx_seen:
            return
        times, quotes = {}, dict(self._fx_closes)
        for pair, moment, rate in live:
            if moment > self._fx_since and (rate := float(self._rounded(rate))):
                times[pair], quotes[pair] = moment, FxQuote(rate, inf)
        table, self._pairs = [], []
        for currency in self._currencies.tolist():
            conversion = convert(currency, self.session.currency, quotes)
            self._pairs.append(conversion.pairs if conversion else ())
            legs = [times.get(pair, 0.0) for pair in conversion.pairs] if conversion else []
            table.append((conversion.rate if conversion else np.nan, max(legs, default=0.0), min(legs, default=inf)))
        self._fx, self._fx_newest, self._fx_oldest = np.array(table)[self._currency_of].T.copy()
        self._fx_seen = live

    def _rounded(self, prices: Floats) -> Floats:
        decimals = self.session.price_decimals
        return prices if decimals is None else half_up(prices, decimals)

    def levels(self, now: float, prices: LivePrices) -> Levels:
        """A level is NaN if one of its currencies has no rate."""
        self.build(prices)
        prices.reserve(len(prices.names))  # a name has its slot before its first tick has passed the screen
        self._read_fx(prices)
        times = prices.times[self._slots]
        is_live = times >= self._since
        times *= is_live
        values = np.where(is_live, self._rounded(prices.prices[self._slots]), self._standing) * self._fx
        recent = now - self.session.ticks.stale_after_seconds
        is_fresh = times >= recent
        if not self._market_hours[0] < now <= self._market_hours[1]:
            is_fresh |= self._fx_newest >= recent
        if now > self._short_end:  # a share that needs no FX rate stays as fresh as it was when its market shut
            is_fresh |= (self._fx_oldest == inf) & (times >= self._short_end - self.session.ticks.stale_after_seconds)
        columns = np.empty((len(values), 4))
        columns[:, 0] = values
        columns[:, 1] = values * (times >= self._today)
        columns[:, 2] = is_fresh
        columns[:, 3] = np.maximum(self._fx_oldest, self.opens) < now - self.session.fx_quiet_seconds
        total, traded, fresh, quiet = (self._matrix @ columns).T
        return Levels(
            total + self._constants, traded / np.maximum(total, 1e-300), fresh > 0, quiet > 0, self._suspects(prices)
        )

    def _suspects(self, prices: LivePrices) -> dict[int, list[str]]:
        verdicts, names = prices.verdicts, prices.names
        is_set_aside, found = np.isnan(verdicts.prices), dict[int, set[str]]()
        if not is_set_aside.any():
            return {}
        is_suspect = is_set_aside[self._slots] & (verdicts.times[self._slots] >= self._since)
        named = [(column, names.name(self._slots[column])) for column in np.flatnonzero(is_suspect).tolist()]
        for pair, slot in names.pairs.items():
            if is_set_aside[slot] and verdicts.times[slot] > self._fx_since:
                needing = [currency for currency, pairs in enumerate(self._pairs) if pair in pairs]
                named += [(column, pair) for column in np.flatnonzero(np.isin(self._currency_of, needing)).tolist()]
        if named != self._named:
            held = self._matrix[:, [column for column, _ in named]].tocoo()
            for row, place in zip(self.rows[held.row].tolist(), held.col.tolist(), strict=True):
                found.setdefault(row, set()).add(named[place][1])
            self._named, self._suspects_by_row = named, {row: sorted(each) for row, each in found.items()}
        return self._suspects_by_row


def half_up(values: Floats, decimals: int) -> Floats:
    """Of values that are not negative. The factor lifts a decimal tie that binary stores just too low."""
    scale = 10.0**decimals
    rounded: Floats = np.floor(values * (scale * (1 + 4e-16)) + 0.5) / scale
    return rounded
