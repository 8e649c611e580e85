"""What the committee's messages mean, for every method."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from math import fsum

from indexcalc.book import Book
from indexcalc.messages.control import Composition, Disruption, Override, Substitution
from indexcalc.names import Names

DECISION_TYPES = ("disruption", "composition", "substitution", "exclusion", "inclusion")


@dataclass(frozen=True)
class NewBasket:
    """All the `composition` messages of one day. The weights sum to 1."""

    date: date
    weights: dict[str, float]


@dataclass(frozen=True)
class Substitutions:
    """All the `substitution` messages of one day. They apply at once, to the basket as it stood."""

    date: date
    each: list[Substitution]


def disruption(book: Book, index: str, day: date) -> Disruption | None:
    for decision in book.decisions(index):
        if isinstance(decision, Disruption) and decision.date <= day <= (decision.until or day):
            return decision
    return None


def basket_changes(book: Book, indices: Iterable[str], after: date, through: date) -> list[NewBasket | Substitution]:
    """Compositions and substitutions that fell due, in the order in which they apply, under the names of `through`."""
    weights: dict[date, dict[str, float]] = {}
    changes: list[NewBasket | Substitution] = []
    for index in indices:
        for decision in book.decisions(index):
            if not after < decision.date <= through:
                continue
            now = partial(Names.of(book).on, through, named_on=decision.date)
            if isinstance(decision, Substitution):
                old, new = now(decision.instrument), now(decision.new_instrument)
                changes.append(replace(decision, instrument=old, new_instrument=new))
            elif isinstance(decision, Composition) and decision.weight > 0:
                weights.setdefault(decision.date, {})[now(decision.instrument)] = decision.weight
    for day, members in weights.items():
        total = fsum(members.values())
        changes.append(NewBasket(day, {name: members[name] / total for name in sorted(members)}))
    return sorted(changes, key=lambda change: (change.date, isinstance(change, Substitution)))


def by_day(changes: Iterable[NewBasket | Substitution]) -> list[NewBasket | Substitutions]:
    """The result of `basket_changes`, with each day's substitutions together."""
    grouped: list[NewBasket | Substitutions] = []
    for change in changes:
        if isinstance(change, NewBasket):
            grouped.append(change)
        elif grouped and isinstance(last := grouped[-1], Substitutions) and last.date == change.date:
            last.each.append(change)
        else:
            grouped.append(Substitutions(change.date, [change]))
    return grouped


def newcomers(book: Book, index: str, after: date, through: date) -> list[str]:
    """Names that are due to come in. Their prices count at once, or a delisted member could never be replaced."""
    names: list[str] = []
    for change in basket_changes(book, (index,), after, through):
        names += [change.new_instrument] if isinstance(change, Substitution) else change.weights
    return names


def overrides(book: Book, indices: Iterable[str], day: date) -> dict[str, Override]:
    """The exclusion or inclusion that governs each instrument on a Selection Day, by its name on that day.

    The later date wins, then the later `as_of`, then the exclusion.
    """
    in_force = [
        decision
        for index in indices
        for decision in book.decisions(index)
        if isinstance(decision, Override) and decision.date <= day <= (decision.until or day)
    ]
    in_force.sort(key=lambda decision: (decision.date, decision.rank, decision.type == "exclusion"))
    return {Names.of(book).on(day, decision.instrument, decision.date): decision for decision in in_force}
