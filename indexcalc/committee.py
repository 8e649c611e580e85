"""What the committee's messages mean, for every method."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from math import fsum

from indexcalc.book import Book
from indexcalc.messages.control import Composition, Disruption, Override, Substitution

DECISION_TYPES = ("disruption", "composition", "substitution", "exclusion", "inclusion")


@dataclass(frozen=True)
class NewBasket:
    """All the `composition` messages of one day. The weights sum to 1."""

    date: date
    weights: dict[str, float]


def disruption(book: Book, index: str, day: date) -> Disruption | None:
    for decision in book.decisions(index):
        if isinstance(decision, Disruption) and decision.date <= day <= (decision.until or day):
            return decision
    return None


def basket_changes(book: Book, indices: Iterable[str], after: date, through: date) -> list[NewBasket | Substitution]:
    """Compositions and substitutions that fell due, in the order in which they apply."""
    weights: dict[date, dict[str, float]] = {}
    changes: list[NewBasket | Substitution] = []
    for index in indices:
        for decision in book.decisions(index):
            if not after < decision.date <= through:
                continue
            if isinstance(decision, Substitution):
                changes.append(decision)
            elif isinstance(decision, Composition) and decision.weight > 0:
                weights.setdefault(decision.date, {})[decision.instrument] = decision.weight
    for day, members in weights.items():
        total = fsum(members.values())
        changes.append(NewBasket(day, {name: members[name] / total for name in sorted(members)}))
    return sorted(changes, key=lambda change: (change.date, isinstance(change, Substitution)))


def newcomers(book: Book, index: str, after: date, through: date) -> list[str]:
    """Names that are due to come in. Their prices count at once, or a delisted member could never be replaced."""
    names: list[str] = []
    for change in basket_changes(book, (index,), after, through):
        names += [change.new_instrument] if isinstance(change, Substitution) else change.weights
    return names


def overrides(book: Book, indices: Iterable[str], day: date) -> dict[str, Override]:
    """The exclusion or inclusion that governs each instrument on a Selection Day.

    The later date wins, then the later `as_of`, then the exclusion.
    """
    in_force = [
        decision
        for index in indices
        for decision in book.decisions(index)
        if isinstance(decision, Override) and decision.date <= day <= (decision.until or day)
    ]
    in_force.sort(key=lambda decision: (decision.date, decision.rank, decision.type == "exclusion"))
    return {decision.instrument: decision for decision in in_force}
