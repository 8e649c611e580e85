"""The facts in force. Its content does not depend on the order in which they were added."""

from bisect import bisect_left, bisect_right, insort
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from datetime import date
from typing import Any, Generic, TypeVar, cast

from indexcalc.calendars import Calendar
from indexcalc.messages.actions import Action
from indexcalc.messages.base import Fact, Subject
from indexcalc.messages.codec import MODELS, Cancellation
from indexcalc.messages.control import Decision
from indexcalc.messages.fields import is_contract

F = TypeVar("F", bound=Fact)
T = TypeVar("T")
_MEMO_ENTRIES = 256


class Series(Generic[F]):
    """The facts of one type about one subject, by date."""

    __slots__ = ("_leading", "_several", "dates", "on")

    def __init__(self) -> None:
        self.dates: list[date] = []
        self._leading: dict[date, F] = {}
        # Only for days that have had a variant or a cancellation: the winning version of each variant.
        self._several: dict[date, dict[str | None, Fact]] = {}
        self.on: Callable[[date], F | None] = self._leading.get

    def latest(self, day: date) -> F | None:
        """The fact dated `day`, or else the latest dated earlier."""
        fact = self._leading.get(day)
        if fact is None and (position := bisect_right(self.dates, day)):
            return self._leading[self.dates[position - 1]]
        return fact

    def all_on(self, day: date) -> list[F]:
        """One fact for each variant."""
        if day not in self._several:
            return [self._leading[day]] if day in self._leading else []
        standing = [fact for fact in self._several[day].values() if not isinstance(fact, Cancellation)]
        return cast(list[F], sorted(standing, key=lambda fact: (fact.rank, fact.variant or "")))

    def version(self, day: date, variant: str | None) -> Fact | None:
        if day in self._several:
            return self._several[day].get(variant)
        return self._leading.get(day) if variant is None else None

    def put(self, fact: Fact) -> None:
        day = fact.date
        standing = [cast(F, fact)]
        if fact.variant is not None or isinstance(fact, Cancellation) or day in self._several:
            if day not in self._several:
                self._several[day] = {None: self._leading[day]} if day in self._leading else {}
            self._several[day][fact.variant] = fact
            standing = self.all_on(day)
        if standing:
            if day not in self._leading:
                insort(self.dates, day)
            self._leading[day] = standing[-1]
        elif self._leading.pop(day, None) is not None:
            del self.dates[bisect_left(self.dates, day)]


_EMPTY: Series[Any] = Series()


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


class Book:
    def __init__(self, facts: Iterable[Fact] = ()) -> None:
        self._series: dict[str, dict[Subject, Series[Any]]] = {kind: {} for kind in MODELS}
        self._actions_by_date: _Grouped[Action] = _Grouped()
        self._actions_by_instrument: _Grouped[Action] = _Grouped()
        self._decisions: _Grouped[Decision] = _Grouped()
        self._calendars: dict[Hashable, Calendar] = {}
        self._memo: OrderedDict[Hashable, Any] = OrderedDict()
        for fact in facts:
            self.add(fact)

    def add(self, fact: Fact) -> bool:
        """Take a version of a fact. False if it is a repeat, or loses to the version held."""
        subject = fact.subject
        series = self._series[fact.type].get(subject)
        if series is None:
            series = self._series[fact.type][subject] = Series()
        held = series.version(fact.date, fact.variant)
        if held is not None and (held == fact or held.rank > fact.rank):
            return False
        series.put(fact)
        model = MODELS[fact.type]
        if issubclass(model, Action):
            self._actions_by_date.replace(fact.date, held, fact)
            self._actions_by_instrument.replace(subject, held, fact)
        elif issubclass(model, Decision):
            self._decisions.replace(subject if isinstance(subject, str) else subject[0], held, fact)
        elif fact.type == "holiday":
            self._calendars.clear()
        self._memo.clear()
        return True

    def version(self, fact: Fact) -> Fact | None:
        """The version held of this fact's identity, which may be a cancellation."""
        return self.series(fact.type, fact.subject).version(fact.date, fact.variant)

    def series(self, kind: str, subject: Subject) -> Series[Any]:
        return self._series[kind].get(subject, _EMPTY)

    def all_series(self, kind: str) -> Mapping[str, Series[Any]]:
        """By subject, in order of arrival: sort before anything depends on the order."""
        return cast(Mapping[str, Series[Any]], self._series[kind])

    def last_date(self, kinds: Iterable[str]) -> date | None:
        """Of any price of these types. A futures contract's last trade is not a share's price."""
        ends = (
            series.dates[-1]
            for kind in kinds
            for subject, series in self._series[kind].items()
            if series.dates and not (kind == "last_trade" and is_contract(subject[0]))
        )
        return max(ends, default=None)

    def actions_of(self, instrument: str) -> list[Action]:
        """In date order."""
        return self._actions_by_instrument.get(instrument, [])

    def actions_between(self, after: date, through: date) -> Iterator[Action]:
        """In date order."""
        for ordinal in range(after.toordinal() + 1, through.toordinal() + 1):
            yield from self._actions_by_date.get(date.fromordinal(ordinal), ())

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
