"""What each security was called on each day.

A fact belongs to the security that bore its name on its date. The renames of one day happen at once.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Action, Rename


class Span(NamedTuple):
    """The days on which a security bore a name."""

    name: str
    first: date
    last: date


def displaced(name: str, day: date) -> str:
    """What a security is called once another has taken its name. No fact is under this name."""
    return f"{name} (before {day})"


def _unborn(name: str, day: date) -> str:
    """What a security is called before it takes a name that another has given up."""
    return f"{name} (from {day})"


class Names:
    def __init__(self, book: Book) -> None:
        self._book = book
        # For each name, in date order: the days on which its bearer took another, and those on which it got a new
        # bearer. A next name is None where two securities were both given it.
        self._next: dict[str, list[tuple[date, str | None]]] = {}
        self._previous: dict[str, list[tuple[date, str]]] = {}
        by_day: dict[date, dict[str, str]] = {}
        for old, series in book.all_series("rename").items():
            for day in series.dates:
                if (new := series.all_on(day)[-1].new_instrument) != old:
                    by_day.setdefault(day, {})[old] = new
        self._given = {new for renames in by_day.values() for new in renames.values()}
        for day in sorted(by_day):
            self._add(day, by_day[day])
        self.changed = frozenset(self._next.keys() | self._previous.keys())  # any other name has one bearer for ever

    @classmethod
    def of(cls, book: Book) -> "Names":
        return book.shared("names", lambda: cls(book))

    def _add(self, day: date, renames: dict[str, str]) -> None:
        takers: dict[str, list[str]] = {}
        for old, new in renames.items():
            takers.setdefault(new, []).append(old)
        takers |= {displaced(new, day): [new] for new in takers if new not in renames}
        takers |= {old: [_unborn(old, day)] for old in renames if old not in takers}
        for new, olds in takers.items():
            self._previous.setdefault(new, []).append((day, olds[0] if len(olds) == 1 else _unborn(new, day)))
            for old in olds:
                self._next.setdefault(old, []).append((day, new if len(olds) == 1 else None))

    def on(self, day: date, name: str, named_on: date) -> str:
        """The name on `day` of the security that was called `name` on `named_on`, which may be earlier or later."""
        if name not in self.changed:
            return name
        if day < named_on:
            return next(span.name for span in self.spans(name, named_on) if span.first <= day)
        while step := next((each for each in self._next.get(name, ()) if named_on < each[0] <= day), None):
            named_on, new = step
            if new is None:
                raise Waiting(f"a correction: on {named_on} {name} and another security are renamed to the same name")
            name = new
        return name

    def all_on(self, day: date, names: Sequence[str], named_on: date) -> Sequence[str]:
        if not self.changed or self.changed.isdisjoint(names):
            return names
        return [self.on(day, name, named_on) for name in names]

    def spans(self, name: str, day: date) -> Iterator[Span]:
        """The names of the security that is called `name` on `day`, from that day backwards."""
        while step := next((each for each in reversed(self._previous.get(name, ())) if each[0] <= day), None):
            yield Span(name, step[0], day)
            name, day = step[1], step[0] - DAY
        yield Span(name, date.min, day)

    def latest(self, kind: str, name: str, named_on: date, day: date, fixing: str | None = None) -> Any:
        """The security's latest fact of a type up to `day`, under whichever name it had then."""
        for span in self.spans(name, named_on) if name in self.changed else ((name, date.min, day),):
            called, first, last = span
            fact = self._book.series(kind, called if fixing is None else (called, fixing)).latest(min(day, last))
            if fact is not None and fact.date >= first:
                return fact
        return None

    def actions(self, name: str, day: date, after: date = date.min) -> list[Action]:
        """The actions through `day` of the security that is then called `name`, in date order and without renames."""
        return [
            action
            for span in reversed(list(self.spans(name, day)))
            for action in self._book.actions_of(span.name, after, span.last)
            if action.date >= span.first and not isinstance(action, Rename)
        ]

    def concerns(self, action: Action, names: Collection[str], named_on: date) -> bool:
        """Whether an action is of one of these securities. A rename is under the name of its eve."""
        dated = action.date - DAY if isinstance(action, Rename) else action.date
        return self.on(named_on, action.instrument, dated) in names

    def with_new_names(self, names: Iterable[str]) -> set[str]:
        """These names, and all that renames have given out. A security's facts may all be under an earlier one."""
        return {*names, *self._given}

    def aliases(self, names: Iterable[str]) -> set[str]:
        """These names, and every one that a bearer of any of them has had or will have."""
        found = set(names)
        waiting = list(found & self.changed)
        while waiting:
            name = waiting.pop()
            others = {other for _, other in (*self._next.get(name, ()), *self._previous.get(name, ())) if other}
            waiting += others - found
            found |= others
        return found
