"""A burst of changed facts, reduced to what decides which indices must rerun, and from when."""

from collections.abc import Collection, Iterable
from datetime import date
from operator import attrgetter

from indexcalc.messages.base import Fact

_date = attrgetter("date")


class Changes:
    """The earliest changed fact of each type and subject. A committee message's subject is its index."""

    def __init__(self, facts: Iterable[Fact] = ()) -> None:
        self._earliest: dict[str, dict[str, Fact]] = {}
        self._first_of_kind: dict[str, Fact] = {}
        self.count = 0
        for fact in facts:
            self.add(fact)

    def add(self, fact: Fact) -> None:
        subject = fact.subject if isinstance(fact.subject, str) else fact.subject[0]
        by_subject = self._earliest.setdefault(fact.type, {})
        if subject not in by_subject or fact.date < by_subject[subject].date:
            by_subject[subject] = fact
            if fact.type not in self._first_of_kind or fact.date < self._first_of_kind[fact.type].date:
                self._first_of_kind[fact.type] = fact
        self.count += 1

    def earliest(self) -> date:
        return min((fact.date for fact in self._first_of_kind.values()), default=date.max)

    def subjects(self, kind: str) -> Collection[str]:
        return self._earliest.get(kind, {})

    def first(self, kinds: Iterable[str], through: date, subjects: Collection[str] | None = None) -> list[Fact]:
        """For each of these types its earliest change up to a day, about these subjects or about any."""
        found = []
        for kind in kinds:
            fact = self._first_of_kind.get(kind)
            if fact is not None and fact.date <= through and subjects is not None:
                by_subject = self._earliest[kind]
                mine = filter(None, map(by_subject.get, subjects))
                fact = min(mine, key=_date, default=None)
            if fact is not None and fact.date <= through:
                found.append(fact)
        return found
