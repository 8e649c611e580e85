"""The one selection behind the six Select indices: pool, groups, ranks and weights (Select 2)."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from math import fsum

from indexcalc.bonds.definition import SelectRules
from indexcalc.bonds.groups import Group, sleeve
from indexcalc.bonds.market import Faces, Market, Quote, Side
from indexcalc.bonds.pool import Check, Pool, Selection, amount_check, features_check
from indexcalc.bonds.ranks import Score, quota, ranking
from indexcalc.bonds.state import Memory
from indexcalc.messages.bond import MOODYS, SP
from indexcalc.messages.control import Override
from indexcalc.method import alert


def target_weights(sleeves: Sequence[Sequence[Group]], taken: Mapping[str, Sequence[Quote]]) -> dict[str, float]:
    """2.4: bonds by amount in a group, groups by weight in a sleeve, sleeves by their universes' amounts."""
    sleeves = [groups for groups in sleeves if any(group.inside for group in groups)]
    both = fsum(group.amount for groups in sleeves for group in groups)
    weights = {}
    for groups in sleeves:
        share = fsum(group.amount for group in groups) / both
        inside = fsum(group.amount for group in groups if group.inside)
        for group in groups:
            amount = fsum(quote.amount for quote in taken.get(group.key, ()))
            for quote in taken.get(group.key, ()):
                weights[quote.name] = quote.amount / amount * (group.amount / inside) * share
    return dict(sorted(weights.items()))


def capped_amounts(weights: Mapping[str, float], market: Market, side: Side) -> Faces:
    """3.1: Amount x Cap is target weight / dirty price, here scaled to the members' market value."""
    value = market.value({name: market[name].amount for name in weights}, side)
    return {name: weight * value * 100 / market[name].dirty(side) for name, weight in weights.items()}


class SelectPool(Pool):
    def __init__(
        self,
        rules: SelectRules,
        market: Market,
        adjustment: date,
        currency: str,
        overrides: Mapping[str, Override],
        side: Side,
        memory: Memory,
        current: Collection[str],
    ) -> None:
        self.rules, self.side, self.memory, self.current = rules, side, memory, current
        super().__init__(rules, market, adjustment, currency, overrides)
        quotes = (self.eligible | self.included).values()
        self.sleeves = [
            sleeve(quotes, government, adjustment, rules, memory, self.included) for government in (False, True)
        ]
        self.groups = [group for groups in self.sleeves for group in groups]
        inside, ranked_first = [group for group in self.groups if group.inside], set(memory.ranked_first)
        self.ranked = {group.key: ranking(group, rules, side, current, ranked_first) for group in inside}
        self.weights = target_weights(self.sleeves, {group.key: self._taken(group) for group in inside})

    def amount(self, quote: Quote) -> float:
        return quote.amount

    def own_checks(self, quote: Quote) -> Iterator[Check]:
        """2: the Selection Pool."""
        rules, terms = self.rules, quote.terms
        least = rules.min_corporate_amount if terms.sector == "corporate" else rules.min_government_amount
        yield amount_check("amount", quote.amount, least)
        yield Check("coupon type", terms.coupon_type == "fixed", f"{terms.coupon_type}; needs fixed")
        features = quote.features
        yield features_check([each for each in rules.excluded_features if each in features])
        sp, moodys = terms.rating_sp or "NR", terms.rating_moodys or "NR"
        rated = any(score is not None and score <= self.worst_score for score in (SP[sp], MOODYS[moodys]))
        yield Check("rating", rated, f"S&P {sp}, Moody's {moodys}; needs {rules.min_rating} or better from either")

    def _taken(self, group: Group) -> list[Quote]:
        ranked = self.ranked[group.key]
        count = quota(group, ranked, self.rules)
        return [each.quote for n, each in enumerate(ranked) if n < count or each.quote.name in self.included]

    def select(self) -> Selection:
        ranked = [each for group in self.ranked.values() for each in group]
        memory = Memory(
            {group.key: group.weight for group in self.groups},
            tuple(self.ranked),
            tuple(group.key for group in self.groups if group.highest),
            tuple(each.quote.name for each in ranked if each.rank == 1),
        )
        unsolved = [each.quote.name for each in ranked if None in (each.by_yield.value, each.by_duration.value)]
        alerts = [
            alert(
                "bad_bond",
                f"{name} earns no points for a yield or duration that does not solve",
                instrument=name,
            )
            for name in unsolved
        ]
        faces = capped_amounts(self.weights, self.market, self.side)
        return Selection(faces, memory, self.alerts + alerts, self.refusals())

    def explain(self, name: str) -> list[str]:
        lines = super().explain(name)
        for group in self.groups:
            if any(quote.name == name for quote in group.bonds):
                lines += self._explain_group(group)
                if group.inside:
                    lines += self._explain_rank(group, name)
        return lines

    def _explain_group(self, group: Group) -> list[str]:
        lines = [
            f"group {group.key}: amount {group.amount:,.0f}, weight {group.weight:.4%}, number {group.place} "
            f"in its universe, with {group.weight_before:.4%} before it against a cut of {group.cut:.0%}"
        ]
        if (last := self.memory.weights.get(group.key)) is not None:
            side = "in" if group.key in self.memory.inside else "out"
            effect = "within it, so the group stays on its side" if group.steady else "beyond it, so the cut decides"
            lines.append(
                f"last month it weighed {last:.4%} and was {side}; the buffer is {self.rules.buffer:.1%} "
                f"({self.rules.buffer_is}) and the change is {effect}"
            )
        if included := [quote.name for quote in group.bonds if quote.name in self.included]:
            lines.append(f"the inclusion of {', '.join(included)} brings the group in")
        if not group.inside:
            return [*lines, "FAILS group: the group is out"]
        among = f", and among the {self.rules.highest_groups} highest" if group.highest else ""
        return [*lines, f"passes group: the group is in{among}"]

    def _explain_rank(self, group: Group, name: str) -> list[str]:
        ranked = self.ranked[group.key]
        place, own = next((n, each) for n, each in enumerate(ranked, 1) if each.quote.name == name)
        count = quota(group, ranked, self.rules)
        history = "a current member" if name in self.current else "not a current member"
        history += ", ranked first last month" if name in self.memory.ranked_first else ""
        lines = [
            _explain_score("yield", own.by_yield),
            _explain_score("duration", own.by_duration),
            f"{own.by_yield.points + own.by_duration.points:g} points, rank {own.rank}; {history}: "
            f"{'kept' if own.kept else 'not kept'}",
            f"{'passes' if place <= count else 'FAILS'} rank: number {place} of {len(ranked)} in line; "
            f"ranking first: {sum(each.rank == 1 for each in ranked)}, "
            f"kept: {sum(each.kept for each in ranked)}, "
            f"so the group takes {count}: {', '.join(each.quote.name for each in ranked[:count])}",
        ]
        if name in self.weights:
            cap = capped_amounts(self.weights, self.market, self.side)[name] / own.quote.amount
            lines.append(f"target weight in the universe {self.weights[name]:.6%}, cap factor {cap:.6f}")
        return lines


def _explain_score(measure: str, score: Score) -> str:
    if score.value is None:
        return f"{measure} does not solve: 0 points"
    return (
        f"{measure} {score.value:.4f} against the group's {score.mean:.4f}: "
        f"deviation {score.deviation:.2%}, {score.points:g} points"
    )
