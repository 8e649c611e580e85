"""Within a group: points, ranks, and the bonds that it takes (Select 2.1.1 and 2.1.2, third step)."""

from collections.abc import Collection, Iterable, Sequence
from math import fsum, inf
from typing import NamedTuple

from indexcalc.bonds.definition import Bands, SelectRules
from indexcalc.bonds.groups import EDGE_DECIMALS, Group
from indexcalc.bonds.market import Quote, Side


class Score(NamedTuple):
    """A bond's yield or duration against its group's."""

    value: float | None
    mean: float | None
    deviation: float
    points: float


class Ranked(NamedTuple):
    quote: Quote
    by_yield: Score
    by_duration: Score
    rank: int
    kept: bool


def weighted_mean(pairs: Iterable[tuple[float, float | None]]) -> float | None:
    """4: of (weight, value) pairs, leaving out those with no value."""
    known = [(weight, value) for weight, value in pairs if value is not None]
    total = fsum(weight for weight, _ in known)
    return fsum(weight / total * value for weight, value in known) if total else None


def deviation(value: float | None, mean: float | None) -> float:
    """|value - mean| / |mean|. From a mean of zero, any other value is beyond every band."""
    if value is None or mean is None:
        return inf
    if not mean:
        return inf if value else 0.0
    return round(abs(value - mean) / abs(mean), EDGE_DECIMALS)


def points(deviation: float, bands: Bands) -> float:
    """The tables of 2.1. A band includes its upper edge."""
    return next((earned for edge, earned in bands if deviation <= edge), 0.0)


def _scores(group: Group, values: Sequence[float | None], bands: Bands) -> list[Score]:
    mean = weighted_mean((quote.amount, value) for quote, value in zip(group.bonds, values, strict=True))
    return [Score(value, mean, off := deviation(value, mean), points(off, bands)) for value in values]


def ranking(
    group: Group, rules: SelectRules, side: Side, current: Collection[str], ranked_first: Collection[str]
) -> list[Ranked]:
    """The group's bonds in the order in which it takes them. Ranks are dense."""
    yields = _scores(group, [quote.percent(side) for quote in group.bonds], rules.yield_points)
    durations = _scores(group, [quote.duration(side) for quote in group.bonds], rules.duration_points)
    totals = [one.points + other.points for one, other in zip(yields, durations, strict=True)]
    rank_of = {total: rank for rank, total in enumerate(sorted(set(totals), reverse=True), 1)}
    ranked = []
    for quote, by_yield, by_duration, total in zip(group.bonds, yields, durations, totals, strict=True):
        rank = rank_of[total]
        kept = quote.name in current and (rank == 1 or (rank == 2 and quote.name in ranked_first))
        ranked.append(Ranked(quote, by_yield, by_duration, rank, kept))
    return sorted(ranked, key=lambda each: (not each.kept, each.rank, each.by_duration.deviation, each.quote.name))


def quota(group: Group, ranked: Sequence[Ranked], rules: SelectRules) -> int:
    """2.1.2 a) and b): min(limit, max(bonds ranking first, kept bonds)), with a floor among the highest."""
    wanted = max(sum(each.rank == 1 for each in ranked), sum(each.kept for each in ranked))
    if group.highest:
        return min(rules.highest_limit, max(wanted, rules.highest_minimum), len(ranked))
    return min(rules.group_limit, wanted)
