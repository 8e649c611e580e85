"""Who is in, and with what weight (1.5, 2.1 and the Index Universe of section 4)."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from itertools import filterfalse
from math import fsum

from indexcalc import committee
from indexcalc.calendars import DAY, Calendar
from indexcalc.equity.definition import EquityDefinition, Selection
from indexcalc.equity.market import Mark, Market
from indexcalc.errors import Waiting
from indexcalc.messages.market import Equity
from indexcalc.method import Notice, alert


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


class Standing:
    """What extraordinary events and the committee's inclusions make of the shares that an index might buy."""

    def __init__(self, index: str, market: Market) -> None:
        self.market = market
        # An inclusion brings a share back from the events before it.
        self._included = {
            market.names.on(market.day, decision.subject[1], decision.date): decision.date
            for decision in market.book.decisions(index)
            if decision.type == "inclusion" and decision.date <= market.day and decision.subject[1] in market.eventful
        }

    def is_barred(self, name: str, selection_day: date) -> bool:
        """Any event keeps a share out, except a takeover bid that was known on Selection Day."""
        if name not in self.market.eventful:
            return False
        events = self.market.events(name, self._included.get(name, date.min))
        return any(event.type != "takeover" or event.date > selection_day for event in events)

    def has_gone_quiet(self, name: str, trading_day: date) -> bool:
        """Whether there has been a bid for the share, and it did not trade on that day."""
        if not self.market.events(name, self._included.get(name, date.min)):
            return False
        close = self.market.close(name, self.market.day)
        return close is None or close.date < trading_day

    def revived(self, names: Iterable[str]) -> dict[str, date]:
        """For shares that are bought now, the dates before which their events are spent. So are bids for them."""
        dates = {}
        for name in self.market.eventful.intersection(names):
            since = self._included.get(name, date.min)
            while (event := self.market.event(name, since)) is not None and event.type == "takeover":
                since = event.date + DAY
            if since > date.min:
                dates[name] = since
        return dict(sorted(dates.items()))

    def mark(self, name: str) -> Mark:
        """The share as it would be bought."""
        since = self.revived((name,)).get(name) if name in self.market.eventful else None
        return self.market.marks[name] if since is None else self.market.mark(name, since)


def _size(standing: Standing, name: str, measure: str) -> float:
    if measure == "price":
        return standing.mark(name).value
    share = standing.market.reference(name)
    if share is None:
        raise Waiting(f"an equity message with the {measure} of {name} on or before {standing.market.day}")
    size: float = getattr(share, measure)
    return size


def _candidates(
    definition: EquityDefinition, market: Market, universe: Sequence[str], current: Collection[str]
) -> Sequence[str]:
    rules = definition.selection
    screened = rules.in_parent or rules.industries or rules.min_market_cap or rules.min_market_cap_current
    sized = definition.weighting.scheme == "market_cap" or (rules.top and rules.rank_by != "price")
    if universe and not (screened or sized or rules.min_adv):
        return universe
    names = universe or sorted(market.names.with_new_names(market.book.all_series("equity")))
    shares = ((name, market.reference(name)) for name in names)
    return [name for name, share in shares if share and in_universe(rules, share, name in current)]


def select(
    definition: EquityDefinition, calendar: Calendar, market: Market, current: Collection[str]
) -> tuple[dict[str, float], list[Notice]]:
    """The names chosen as of the market's day, with weights that are not yet scaled or capped; and any alerts."""
    rules, weighting, day = definition.selection, definition.weighting, market.day
    standing = Standing(definition.id, market)
    overrides = committee.overrides(market.book, (definition.id,), day)
    universe = market.names.all_on(day, rules.universe or (), definition.set_on("selection.universe"))
    included = [name for name in sorted(overrides) if overrides[name].type == "inclusion"]
    names = [*filterfalse(overrides.__contains__, _candidates(definition, market, universe, current)), *included]
    unpriced = set(filterfalse(market.priced.__getitem__, set(universe).difference(overrides).union(names)))
    alerts = [
        alert("never_priced", f"{name} cannot be selected, since it has never had a price", instrument=name)
        for name in sorted(unpriced)
        if not standing.is_barred(name, day)
    ]
    if out := unpriced | {
        name
        for name in market.eventful.intersection(names) - unpriced
        if standing.is_barred(name, day) or standing.has_gone_quiet(name, calendar.on_or_before(day))
    }:
        names = [name for name in names if name not in out]
    if rules.top:
        # Ties go by the name that a share had first, so that a rename cannot decide one.
        order = {name: (-_size(standing, name, rules.rank_by), market.names.on(date.min, name, day)) for name in names}
        names = sorted(names, key=lambda name: (name not in overrides, order[name]))[: rules.top]
        names.sort(key=order.__getitem__)
    if weighting.scheme == "rank":
        return dict(zip(names, weighting.by_rank, strict=False)), alerts
    if weighting.scheme == "market_cap":
        return {name: size for name in names if (size := _size(standing, name, "market_cap"))}, alerts
    return dict.fromkeys(names, 1.0), alerts
