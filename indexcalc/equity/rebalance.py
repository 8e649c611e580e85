"""What happens to the basket after a close: rebalances and the committee's changes (2.2, 2.3)."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from itertools import compress, filterfalse
from math import fsum, prod
from operator import attrgetter

import msgspec
from msgspec.structs import replace

from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import Mark, Market, Quote
from indexcalc.equity.selection import Standing, capped
from indexcalc.errors import Waiting
from indexcalc.messages.control import Substitution
from indexcalc.method import Notice, alert
from indexcalc.rounding import rounded

_carried = attrgetter("carried")


class Selected(msgspec.Struct, frozen=True):
    adjustment: date
    weights: dict[str, float]  # by the names of Selection Day; not yet scaled or capped
    day: date | None = None  # Selection Day. Snapshots of the first stored format lack it


def index_shares(weight: float, level: float, value: float) -> float:
    """4, Number of Shares: weight x index value / (price x FX). The divisor is then 1."""
    return weight * level / value


def target_weights(
    definition: EquityDefinition, market: Market, selected: Mapping[str, float], selection_day: date
) -> dict[str, float]:
    """The selected names that no event has barred since, with their weights at this market's close."""
    standing, weighting = Standing(definition.id, market), definition.on(selection_day).weighting
    now = dict(zip(market.names.all_on(market.day, list(selected), selection_day), selected.values(), strict=True))
    weights = dict(sorted(now.items()))
    for name in market.eventful.intersection(weights):
        if standing.is_barred(name, selection_day):
            del weights[name]
    if weighting.cap and weights:
        weights = dict(zip(weights, capped(list(weights.values()), weighting.cap), strict=True))
    if weighting.scheme == "price":
        weights = {name: standing.mark(name).value for name in weights}
    elif weighting.priced_on == "selection_day":
        then = Standing(definition.id, market.at(selection_day))
        weights = {name: weight * _growth(name, then, standing) for name, weight in weights.items()}
    elif weighting.cap:
        return weights
    total = fsum(weights.values()) or 1.0
    return {name: weight / total for name, weight in weights.items()}


def _growth(name: str, then: Standing, now: Standing) -> float:
    """What has become of one unit of value in a share since Selection Day, with the shares that actions added."""
    market, day = now.market, then.market.day
    bought = then.mark(market.names.on(day, name, market.day))
    _, applied = market.adjusted(name, Quote(day, bought.price, bought.currency), market.day)
    return prod(each.factor for each in applied) * now.mark(name).value / bought.value if bought.value else 0.0


def _old_entry_price(name: str, mark: Mark) -> list[Notice]:
    if not mark.carried or mark.carried[0].name != name:
        return []
    return [alert("entry_price_carried", f"{name} enters at its price of {mark.carried[0].dated}", instrument=name)]


def buy(
    index: str, market: Market, old: Holdings, weights: Mapping[str, float], level: float, equal_shares: bool = False
) -> tuple[Holdings | None, list[Notice]]:
    """New holdings with these weights at an unchanged level. None if there is nothing to buy."""
    revived = Standing(index, market).revived(weights)
    stand_ins = {name: quote for name, quote in old.stand_ins.items() if name in weights}
    new = Holdings(tuple(weights), revived=revived, stand_ins=stand_ins, by_price=old.by_price)
    notices, names, marks = [], new.names, new.marks(market)
    values, wanted = [mark.value for mark in marks], list(weights.values())
    if not all(values) or any(map(_carried, marks)):
        held = set(old.names)
        for name, mark in zip(names, marks, strict=True):
            if not mark.value:
                text = f"{name} is priced at zero and cannot be bought"
                notices.append(alert("decision_ignored", text, instrument=name))
            elif name not in held:
                notices += _old_entry_price(name, mark)
        names, wanted, values = tuple(compress(names, values)), [*compress(wanted, values)], [*filter(None, values)]
    if not values:
        return None, notices
    if equal_shares:
        return new.with_shares(dict.fromkeys(names, level / fsum(values))), notices
    total = fsum(wanted)
    shares = [index_shares(weight / total, level, value) for weight, value in zip(wanted, values, strict=True)]
    return new.with_shares(dict(zip(names, shares, strict=True))), notices


def substitute(
    definition: EquityDefinition, market: Market, holdings: Holdings, changes: Iterable[Substitution]
) -> tuple[Holdings, list[Notice]]:
    """2.3: one day's substitutions, all applied to the basket as it stood.

    A successor takes the old member's value, so the divisor stays. Under price weights it takes the old member's
    number of shares, and the divisor takes the difference.
    """
    standing, notices = Standing(definition.id, market), []
    marks = dict(zip(holdings.names, holdings.marks(market), strict=True))
    held = dict(zip(holdings.names, holdings.shares, strict=True))
    staying, bought, revived = dict(held), dict[str, list[float]](), dict(holdings.revived)
    for change in changes:
        old, new = change.instrument, change.new_instrument
        if old not in staying or old == new:
            text = f"{change.label}: {old} is not a member to replace"
            notices.append(alert("decision_ignored", text, instrument=old))
            continue
        if new not in marks:
            marks[new], revived = standing.mark(new), revived | standing.revived((new,))
            notices += _old_entry_price(new, marks[new])
        if not marks[new].value:
            notices.append(alert("decision_ignored", f"{change.label}: {new} is priced at zero", instrument=new))
            continue
        number = staying.pop(old)
        bought.setdefault(new, []).append(number if holdings.by_price else number * marks[old].value / marks[new].value)
        details = {"instruments": [old, new], "by": change.by, "reason": change.reason}
        notices.append(Notice("adjustment", f"the committee replaced {old} with {new}", details))
    combine = max if holdings.by_price else fsum
    shares = staying | {name: combine([staying.get(name, 0.0), *numbers]) for name, numbers in bought.items()}
    after = replace(holdings, revived=revived).with_shares(shares)
    if holdings.by_price and bought:
        was, now = (each.value(marks[name].value for name in each.names) for each in (holdings, after))
        if not was:
            raise Waiting(f"a correction: the index is worth nothing on {market.day}, so no divisor fits a successor")
        after = replace(after, divisor=rounded(holdings.divisor * now / was, definition.divisor_decimals))
    return after, notices


def turnover(old: Collection[str], new: Collection[str]) -> dict[str, list[str]]:
    """Neither has a name twice."""
    additions, deletions = filterfalse(set(old).__contains__, new), filterfalse(set(new).__contains__, old)
    return {"additions": sorted(additions), "deletions": sorted(deletions)}
