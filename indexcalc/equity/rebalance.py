"""What happens to the basket after a close: selections, rebalances and the committee's changes (2.2, 2.3)."""

from collections.abc import Mapping
from datetime import date
from math import fsum

import msgspec
from msgspec.structs import replace

from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import Market
from indexcalc.equity.selection import capped, select
from indexcalc.messages.control import Substitution
from indexcalc.method import Notice, alert


class Selected(msgspec.Struct, frozen=True):
    adjustment: date
    weights: dict[str, float]


def index_shares(weight: float, level: float, value: float) -> float:
    """4, Number of Shares: weight x index value / (price x FX). The divisor is then 1."""
    return weight * level / value


def _revivals(definition: EquityDefinition, market: Market) -> dict[str, date]:
    """For each name with an extraordinary event, the date of its latest inclusion."""
    return {
        decision.subject[1]: decision.date
        for decision in market.book.decisions(definition.id)
        if decision.type == "inclusion" and decision.date <= market.day and decision.subject[1] in market.events
    }


def _barred(definition: EquityDefinition, market: Market) -> set[str]:
    """Names that an extraordinary event keeps out, until a later inclusion."""
    revivals = _revivals(definition, market)
    return {name for name in market.events if market.event(name, revivals.get(name, date.min))}


def selection(definition: EquityDefinition, market: Market, holdings: Holdings) -> dict[str, float]:
    return dict(select(definition, market, set(holdings.names), _barred(definition, market)))


def target_weights(definition: EquityDefinition, market: Market, selected: Mapping[str, float]) -> dict[str, float]:
    """The selected names that no event has barred since, with weights that sum to 1."""
    barred = _barred(definition, market)
    names = sorted(name for name in selected if name not in barred)
    weights = [selected[name] for name in names]
    total, cap = fsum(weights), definition.weighting.cap
    return dict(zip(names, capped(weights, cap) if cap and names else [each / total for each in weights], strict=True))


def buy(
    definition: EquityDefinition, market: Market, old: Holdings, weights: Mapping[str, float], level: float
) -> tuple[Holdings | None, list[Notice]]:
    """New holdings with these weights at an unchanged level. None if there is nothing to buy."""
    revived = {name: day for name, day in _revivals(definition, market).items() if name in weights}
    names = tuple(weights)
    marks = dict(zip(names, Holdings(names, revived=revived).marks(market), strict=True))
    notices, held = [], set(old.names)
    for name, mark in marks.items():
        if not mark.value:
            notices.append(alert("decision_ignored", f"{name} is priced at zero and cannot be bought", instrument=name))
        elif mark.carried and held and name not in held and mark.carried[0].name == name:
            text = f"{name} enters at its price of {mark.carried[0].dated}"
            notices.append(alert("entry_price_carried", text, instrument=name))
    names = tuple(name for name in names if marks[name].value)
    total = fsum(weights[name] for name in names)
    shares = tuple(index_shares(weights[name] / total, level, marks[name].value) for name in names)
    return (Holdings(names, shares, 1.0, revived) if names else None), notices


def substitute(
    definition: EquityDefinition, market: Market, holdings: Holdings, change: Substitution
) -> tuple[Holdings, Notice]:
    """2.3: the successor takes the old member's value, so the divisor stays."""
    old, new = change.instrument, change.new_instrument
    if old not in holdings.names or old == new:
        return holdings, alert("decision_ignored", f"{change.label}: {old} is not a member to replace", instrument=old)
    revived = holdings.revived
    if new not in holdings.names and new in (revivals := _revivals(definition, market)):
        revived = revived | {new: revivals[new]}
    outgoing, incoming = Holdings((old, new), revived=revived).marks(market)
    if not incoming.value:
        return holdings, alert("decision_ignored", f"{change.label}: {new} is priced at zero", instrument=new)
    shares = dict(zip(holdings.names, holdings.shares, strict=True))
    shares[new] = shares.get(new, 0.0) + shares.pop(old) * outgoing.value / incoming.value
    names = tuple(sorted(shares))
    after = replace(holdings, names=names, shares=tuple(shares[name] for name in names), revived=revived)
    details = {"instruments": [old, new], "by": change.by, "reason": change.reason}
    return after, Notice("adjustment", f"the committee replaced {old} with {new}", details)


def turnover(old: Holdings, names: Mapping[str, float] | tuple[str, ...]) -> dict[str, list[str]]:
    return {
        "additions": sorted(set(names) - set(old.names)),
        "deletions": sorted(set(old.names) - set(names)),
    }
