"""The facts in force. Its content does not depend on the order in which they were added."""

from bisect import bisect_right, insort
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from datetime import date
from operator import attrgetter
from typing import Any, TypeVar, cast

from indexcalc.book.periods import Period, members, period_of, span
from indexcalc.book.series import Series
from indexcalc.book.sheet import Sheet
from indexcalc.book.shelf import BY_PERIOD
from indexcalc.book.window import Window
from indexcalc.calendars import DAY, Calendar
from indexcalc.messages.actions import Action
from indexcalc.messages.base import Fact, Subject
from indexcalc.messages.codec import MODELS, Cancellation
from indexcalc.messages.control import Decision
from indexcalc.messages.fields import is_contract

F = TypeVar("F", bound=Fact)
T = TypeVar("T")
_MEMO_ENTRIES = 256
_date = attrgetter("date")


def _order(fact: Fact) -> tuple[date, str, str]:
    return fact.date, fact.label, fact.variant or ""


class _Grouped(dict[Any, list[F]]):
    """Standing facts filed under a key, each list in date order."""

    def replace(self, key: Hashable, old: Fact | None, new: Fact) -> None:
        group = self.setdefault(key, [])
        if old is not None and not isinstance(old, Cancellation):
            group.remove(cast(F, old))
        if not isinstance(new, Cancellation):
            insort(group, cast(F, new), key=_order)
        if not group:
            del self[key]


def _between(facts: list[F], after: date, through: date) -> list[F]:
    return facts[bisect_right(facts, after, key=_date) : bisect_right(facts, through, key=_date)]


class Book(Window):
    def __init__(
        self, facts: Iterable[Fact] = (), summary: bytes | None = None, source: Callable[[Period], bytes] | None = None
    ) -> None:
        """With a `summary` it is the book that gave it, with no period in memory yet."""
        super().__init__(source)
        self._empty: Series[Any] = Series(self._shelf, "", "")
        # Dividends are in neither of these, as they come and go with their period.
        self._actions_by_period: _Grouped[Action] = _Grouped()
        self._actions_by_instrument: _Grouped[Action] = _Grouped()
        self._decisions: _Grouped[Decision] = _Grouped()
        self._calendars: dict[Hashable, Calendar] = {}
        self._memo: OrderedDict[Hashable, Any] = OrderedDict()
        for fact in self._restore(summary) if summary else ():
            self.add(fact)
        for fact in facts:
            self.add(fact)

    def add(self, fact: Fact) -> bool:
        """Take a version of a fact. False if it is a repeat, or loses to the version held."""
        kind, subject, period = fact.type, fact.subject, period_of(fact.date)
        sheet = self._shelf.sheet(kind, period)
        held = sheet.versions_on(subject, fact.date).get(fact.variant)
        if held is not None and (held == fact or held.rank > fact.rank):
            return False
        sheet.put(fact)
        self._series_of(kind, subject).changed(period, sheet.days_of(subject) != 0)
        if kind in BY_PERIOD:
            self.changed.add(period)
        elif issubclass(MODELS[kind], Action):
            self._actions_by_period.replace(period, held, fact)
            self._actions_by_instrument.replace(subject, held, fact)
        elif issubclass(MODELS[kind], Decision):
            self._decisions.replace(subject if isinstance(subject, str) else subject[0], held, fact)
        elif kind == "holiday":
            self._calendars.clear()
        self._memo.clear()
        return True

    def add_month(self, kind: str, subject: Subject, period: Period, days: int, prices: bytes) -> bool:
        """Take a month of bare prices as a sheet's row. False, and nothing is taken, if the subject has a row."""
        sheet = self._shelf.sheet(kind, period)
        if subject in sheet.rows:
            return False
        sheet.put_row(subject, days, prices)
        self._series_of(kind, subject).changed(period, True)
        self.changed.add(period)
        self._memo.clear()
        return True

    def _let_go(self, period: Period) -> None:
        super()._let_go(period)
        self._memo.clear()

    def version(self, fact: Fact) -> Fact | None:
        """The version held of this fact's identity, which may be a cancellation."""
        sheet = self._shelf.find(fact.type, period_of(fact.date))
        return sheet.versions_on(fact.subject, fact.date).get(fact.variant) if sheet else None

    def sheet(self, kind: str, period: Period) -> Sheet | None:
        """For columns.py, which reads its arrays."""
        return self._shelf.find(kind, period)

    def series(self, kind: str, subject: Subject) -> Series[Any]:
        return self._series[kind].get(subject, self._empty)

    def all_series(self, kind: str) -> Mapping[str, Series[Any]]:
        """By subject, in order of arrival: sort before anything depends on the order."""
        return cast(Mapping[str, Series[Any]], self._series[kind])

    def last_date(self, kinds: Iterable[str]) -> date | None:
        """Of any price of these types. A futures contract's last trade is not a share's price."""
        priced = [
            series
            for kind in kinds
            for subject, series in self._series[kind].items()
            if series and not (kind == "last_trade" and is_contract(subject[0]))
        ]
        last = max((series.periods.bit_length() - 1 for series in priced), default=0)
        return max((series.end_of(last).date for series in priced if series.periods >> last), default=None)

    def actions_of(self, instrument: str, after: date = date.min, through: date = date.max) -> list[Action]:
        """In date order. Give the dates for a share, or every period in which it paid a dividend is needed."""
        actions = self._actions_by_instrument.get(instrument)
        actions = _between(actions, after, through) if actions else []
        if (paid := self._series["dividend"].get(instrument)) and (days := paid.dates_between(after, through)):
            return sorted([*actions, *(dividend for day in days for dividend in paid.all_on(day))], key=_order)
        return actions

    def actions_between(self, after: date, through: date) -> Iterator[Action]:
        """In date order."""
        for period in members(span(after + DAY, through) if after < through else 0):
            yield from _between(self._actions_in(period), after, through)

    def _actions_in(self, period: Period) -> list[Action]:
        def merge() -> list[Action]:
            dividends = self._shelf.find("dividend", period)
            actions = [*self._actions_by_period.get(period, ()), *(dividends.standing() if dividends else ())]
            return cast(list[Action], sorted(actions, key=_order))

        return self.shared(("actions in", period), merge)

    def signed_between(self, after: date, through: date) -> list[Fact]:
        """The versions held that say whom they are `by`, cancellations too."""
        periods = members(span(after + DAY, through))
        sheets = filter(None, (self._shelf.find(kind, period) for period in periods for kind in MODELS))
        facts = (fact for sheet in sheets for versions in sheet.versions.values() for fact in versions.values())
        return [fact for fact in facts if fact.by and after < fact.date <= through]

    def decisions(self, index: str) -> list[Decision]:
        """The committee's messages for an index, in date order."""
        return self._decisions.get(index, [])

    def calendar(
        self,
        name: str,
        holidays: tuple[date, ...] = (),
        early_closes: tuple[date, ...] = (),
        open_days: tuple[date, ...] = (),
    ) -> Calendar:
        """The named calendar with every `holiday` message applied."""
        key = name, holidays, early_closes, open_days
        if key not in self._calendars:
            series = self.series("holiday", name)
            announced = {day: series.all_on(day)[-1].closes_at for day in series.dates}
            self._calendars[key] = Calendar(name, announced | dict.fromkeys(holidays), early_closes, open_days)
        return self._calendars[key]

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Work that several indices need, done once. It is forgotten when any fact changes."""
        if key in self._memo:
            self._memo.move_to_end(key)
            return cast(T, self._memo[key])
        value = self._memo[key] = make()
        if len(self._memo) > _MEMO_ENTRIES:
            self._memo.popitem(last=False)
        return value
