"""Who is in, and with what weight (1.5, 2.1 and the Index Universe of section 4)."""

from collections.abc import Collection, Mapping, Sequence
from math import fsum

from indexcalc import committee
from indexcalc.equity.definition import EquityDefinition, Selection
from indexcalc.equity.market import Market
from indexcalc.errors import Waiting
from indexcalc.messages.market import Equity


def in_universe(rules: Selection, share: Equity, is_current: bool) -> bool:
    """4, Index Universe. Thresholds are inclusive."""
    buffered = is_current and rules.min_market_cap_current is not None
    return (
        (share.in_parent or not rules.in_parent)
        and share.market_cap >= ((rules.min_market_cap_current or 0) if buffered else rules.min_market_cap)
        and share.adv >= rules.min_adv
        and (rules.industries is None or share.industry in rules.industries)
    )


def capped(weights: Sequence[float], cap: float) -> list[float]:
    """Weights that sum to 1 with none above the cap, the excess shared in proportion. Too few are equal."""
    free, left = fsum(weights), 1.0
    result = [1 / len(weights)] * len(weights)
    if cap * len(weights) > 1:
        for position in sorted(range(len(weights)), key=lambda each: -weights[each]):
            result[position] = min(cap, left * weights[position] / max(free, weights[position]))
            free, left = free - weights[position], left - result[position]
    return result


def _size(market: Market, name: str, measure: str) -> float:
    if measure == "price":
        return market.marks[name].value
    share = market.book.series("equity", name).latest(market.day)
    if share is None:
        raise Waiting(f"an equity message with the {measure} of {name} on or before {market.day}")
    size: float = getattr(share, measure)
    return size


def _candidates(definition: EquityDefinition, market: Market, current: Collection[str]) -> Sequence[str]:
    rules, references = definition.selection, market.book.all_series("equity")
    screened = rules.in_parent or rules.industries or rules.min_market_cap or rules.min_market_cap_current
    sized = definition.weighting.scheme == "market_cap" or (rules.top and rules.rank_by != "price")
    if rules.universe and not (screened or sized or rules.min_adv):
        return rules.universe
    shares = (
        references[name].latest(market.day) for name in rules.universe or sorted(references) if name in references
    )
    return [share.instrument for share in shares if share and in_universe(rules, share, share.instrument in current)]


def select(
    definition: EquityDefinition, market: Market, current: Collection[str], barred: Collection[str]
) -> Mapping[str, float]:
    """The names chosen as of the market's day, with weights that are not yet scaled or capped."""
    rules, weighting = definition.selection, definition.weighting
    overrides = committee.overrides(market.book, (definition.id,), market.day)
    included = [name for name in sorted(overrides) if overrides[name].type == "inclusion"]
    names = [name for name in _candidates(definition, market, current) if name not in overrides] + included
    names = [name for name in names if market.priced[name] and name not in barred]
    if rules.top:
        sizes = {name: _size(market, name, rules.rank_by) for name in names}
        names = sorted(names, key=lambda name: (name not in overrides, -sizes[name], name))[: rules.top]
        names.sort(key=lambda name: (-sizes[name], name))
    if weighting.scheme == "rank":
        return dict(zip(names, weighting.by_rank, strict=False))
    if weighting.scheme == "market_cap":
        return {name: size for name in names if (size := _size(market, name, "market_cap"))}
    return dict.fromkeys(names, 1.0)
