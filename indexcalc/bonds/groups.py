"""The Select family's groups: which are in, and which are the highest (Select 2.1.1 and 2.1.2)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from math import fsum

from indexcalc.bonds.coupons import effective_maturity
from indexcalc.bonds.daycount import add_years
from indexcalc.bonds.definition import SelectRules
from indexcalc.bonds.market import Quote
from indexcalc.bonds.state import Memory
from indexcalc.messages.bond import Bond

# Ratios are compared at this many decimals, so that one which is exactly on an edge is not pushed off it.
EDGE_DECIMALS = 12
_BUCKETS = ("short", "mid", "long")


@dataclass(frozen=True)
class Group:
    key: str
    bonds: list[Quote]
    amount: float
    weight: float  # in its universe
    weight_before: float
    place: int
    cut: float
    steady: bool  # in last month's universe, and within the buffer since
    inside: bool
    highest: bool


def bucket(terms: Bond, adjustment: date, years: tuple[int, int]) -> int:
    """2.1.2, first step: the maturity category, from 0 for the shortest."""
    end = effective_maturity(terms) or date.max
    return sum(end > add_years(adjustment, edge) for edge in years)


def changed(weight: float, last_weight: float, rules: SelectRules) -> bool:
    """Second step: whether a weight "changes by more than 3%"."""
    allowed = rules.buffer * last_weight if rules.buffer_is == "relative" else rules.buffer
    return abs(weight - last_weight) > allowed * (1 + 10.0**-EDGE_DECIMALS)


def sleeve(
    quotes: Iterable[Quote],
    government: bool,
    adjustment: date,
    rules: SelectRules,
    memory: Memory,
    included: Collection[str],
) -> list[Group]:
    """The Corporate or the Government Universe, in order of weight, then of issuer, then of bucket."""
    members: dict[tuple[str, int], list[Quote]] = {}
    for quote in quotes:
        if (quote.terms.sector != "corporate") == government:
            category = bucket(quote.terms, adjustment, rules.bucket_years) if government else 0
            members.setdefault((quote.terms.issuer, category), []).append(quote)
    amounts = {name: fsum(quote.amount for quote in bonds) for name, bonds in members.items()}
    total, before = fsum(amounts.values()), 0.0
    cut = rules.government_cut if government else rules.corporate_cut
    was_inside, groups = set(memory.inside), []
    for place, name in enumerate(sorted(members, key=lambda name: (-amounts[name], name)), 1):
        key = f"{name[0]} ({_BUCKETS[name[1]] if government else 'corporate'})"
        bonds, weight = members[name], amounts[name] / total
        steady = key in memory.weights and not changed(weight, memory.weights[key], rules)
        inside = key in was_inside if steady else round(before / total, EDGE_DECIMALS) < cut
        inside = inside or any(quote.name in included for quote in bonds)
        highest = government and inside and (place <= rules.highest_groups or (steady and key in memory.highest))
        groups.append(Group(key, bonds, amounts[name], weight, before / total, place, cut, steady, inside, highest))
        before += amounts[name]
    return groups
