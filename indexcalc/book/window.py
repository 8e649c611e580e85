"""The facts by period, of which only some need be in memory. It does no I/O: periods come and go as bytes."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

from indexcalc.book import stored
from indexcalc.book.periods import MissingPeriod, Period, members, period_of, span
from indexcalc.book.series import Series
from indexcalc.book.shelf import BY_PERIOD, Shelf
from indexcalc.messages.base import Fact, Subject
from indexcalc.messages.codec import MODELS, encode


class Window:
    """Until `hold` is called, everything stays in memory.

    Any reading or adding that needs an absent period takes it from `source`, or without one raises `MissingPeriod`.
    It never answers from less than all the facts.
    """

    def __init__(self, source: Callable[[Period], bytes] | None) -> None:
        self._source = source
        self._shelf = Shelf(self._fetch)
        self._series: dict[str, dict[Subject, Series[Any]]] = {kind: {} for kind in MODELS}
        self.changed: set[Period] = set()  # the caller takes out those that it has stored; the rest stay in memory
        self._passing: dict[Period, list[Series[Any]]] = {}  # periods that are wanted only for these series' ends

    def _fetch(self, period: Period) -> None:
        self._passing.pop(period, None)
        if self._source is None:
            raise MissingPeriod(period)
        self.load(period, self._source(period))

    def _series_of(self, kind: str, subject: Subject) -> Series[Any]:
        series = self._series[kind].get(subject)
        if series is None:
            series = self._series[kind][subject] = Series(self._shelf, kind, subject)
        return series

    def _periodic_series(self) -> Iterable[Series[Any]]:
        return (series for kind in sorted(BY_PERIOD) for series in self._series[kind].values())

    @property
    def periods(self) -> list[Period]:
        """All that have facts, whether in memory or not."""
        return sorted({*self._shelf.periods, *self._shelf.away})

    @property
    def loaded(self) -> list[Period]:
        return sorted(self._shelf.periods)

    def hold(self, *stretches: tuple[date, date]) -> list[Period]:
        """Keep these stretches of days, each from its first through its last, and every series' last fact before
        each. Let go of all else that has not changed. Returns the periods to `load`."""
        shelf, wanted = self._shelf, 0
        for first, last in stretches:
            wanted |= span(first, last)
        starts = list(members(wanted & ~(wanted << 1)))
        self._passing = {}
        for series in self._periodic_series():
            ends = {}
            # A dividend does not hold on into later days, as a price does.
            for period in map(series.period_before, starts if series.kind != "dividend" else ()):
                if period < 0 or wanted >> period & 1:
                    continue
                if period in series.ends or period not in shelf.away:
                    ends[period] = series.end_of(period)
                else:
                    self._passing.setdefault(period, []).append(series)
            series.ends = ends
        for period in list(shelf.periods):
            if not wanted >> period & 1 and period not in self.changed:
                self._let_go(period)
        return sorted(period for period in shelf.away if wanted >> period & 1 or period in self._passing)

    def turn_to(self, first: date, last: date) -> None:
        """Hold just these days, taking them from the source. A book without one keeps everything."""
        if self._source is not None:
            for period in self.hold((first, last)):
                self.load(period, self._source(period))

    def _let_go(self, period: Period) -> None:
        del self._shelf.periods[period]
        self._shelf.away.add(period)

    def missing_for(self, facts: Iterable[Fact]) -> list[Period]:
        """The periods to `load` before these facts can be added, or their versions looked up."""
        missing = self._shelf.away & {period_of(fact.date) for fact in facts if fact.type in BY_PERIOD}
        for period in missing:
            self._passing.pop(period, None)
        return sorted(missing)

    def load(self, period: Period, packed: bytes) -> None:
        """Take what `pack` gave for a period when it last changed. One that is in memory stays as it is."""
        if period not in self._shelf.away:
            return
        self._shelf.periods[period] = stored.unpack_period(packed)
        self._shelf.away.remove(period)
        if passing := self._passing.pop(period, None):
            for series in passing:
                series.ends[period] = series.end_of(period)
            self._let_go(period)

    def pack(self, period: Period) -> bytes:
        return stored.pack_period(self._shelf.sheets(period).values())

    def summary(self) -> bytes:
        """All but the periods themselves: which series has facts in which, the last facts that `hold` kept, and
        the facts that stay in memory."""
        entries = []
        for series in self._periodic_series():
            first = next(members(series.periods), 0)
            bits = series.periods >> first
            periods = bits.to_bytes((bits.bit_length() + 7) // 8, "little")
            ends = [encode(fact) for fact in series.ends.values()]
            entries.append(stored.StoredSeries(series.kind, series.subject, first, periods, ends))
        sheets = (sheet for by_kind in self._shelf.lasting.values() for sheet in by_kind.values())
        lasting = [fact for sheet in sheets for fact in stored.facts_of(sheet)]
        return stored.pack(stored.Summary(self.periods, entries, lasting))

    def _restore(self, packed: bytes) -> Iterable[Fact]:
        """Returns the facts that stay in memory, to be added."""
        summary = stored.unpack(packed, stored.Summary)
        self._shelf.away.update(summary.periods)
        for entry in summary.series:
            series = self._series_of(entry.type, entry.subject)
            series.periods = int.from_bytes(entry.periods, "little") << entry.first
            series.ends = {period_of(fact.date): fact for fact in map(stored.fact_of, entry.ends)}
        return map(stored.fact_of, summary.lasting)
