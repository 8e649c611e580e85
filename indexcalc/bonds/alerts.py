"""Prices and amounts that are more likely to be wrong than true. They are used all the same."""

from collections.abc import Iterator
from datetime import date

from indexcalc.bonds.market import Faces, Market, Side, clean_price, in_major_unit
from indexcalc.bonds.reviews import News, Reviews
from indexcalc.bonds.standing import ACTION_TYPES
from indexcalc.calendars import DAY
from indexcalc.method import Notice, alert
from indexcalc.plausibility import factor_of_100

# A mistake of units changes an amount a thousandfold. No reopening, and hardly a tender, does a tenth of that.
_AMOUNT_FACTOR = 100


def price_jumps(market: Market, faces: Faces, since: date, side: Side, limit: float) -> Iterator[Notice]:
    for name in faces:
        before = market.evaluation(name, since)
        move = market[name].clean(side) / clean_price(before, side) - 1 if before else 0.0
        if abs(move) > limit and before:
            # An action that came while the price was carried explains the first new one.
            actions = market.names.actions(name, market.day)
            if not any(action.type in ACTION_TYPES and before.date < action.date for action in actions):
                text = f"{name} moved {move:+.1%} with no action{factor_of_100(move)}"
                yield alert("price_jump", text, instrument=name)


def _amounts(market: Market, name: str, since: date) -> Iterator[float]:
    """Those that the bond's terms have given from a day on, the latest first."""
    terms = market.terms(name, market.day)
    while terms:
        if terms.amount:
            yield in_major_unit(terms.amount, terms)
        terms = market.terms(name, terms.date - DAY) if terms.date > since else None


def amount_jumps(reviews: Reviews, news: News, held: Faces, day: date) -> Iterator[Notice]:
    """For a member on the day of its new terms, and for any bond when a selection first takes it at that amount."""
    market, since = reviews.market(day), dict.fromkeys(held, reviews.calendar.shift(day, -1))
    if news.selection and news.selected:
        before = reviews.definition.schedule.before(reviews.calendar, news.selected.selection)
        since |= dict.fromkeys(market.renamed(news.selection.faces, news.selected.selection), before.selection)
    for name, first in since.items():
        amounts = list(_amounts(market, name, first))
        if amounts and amounts[0] >= _AMOUNT_FACTOR * min(amounts):
            change = f"grown from {min(amounts):,.0f}"
        elif amounts and amounts[0] * _AMOUNT_FACTOR <= max(amounts):
            change = f"shrunk from {max(amounts):,.0f}"
        else:
            continue
        yield alert("amount_jump", f"the amount of {name} has {change} to {amounts[0]:,.0f}", instrument=name)


def old_entry_prices(market: Market, before: Faces, after: Faces) -> Iterator[Notice]:
    """The close is not stale for an entrant's price, yet its whole move since then will count as return."""
    for name in sorted(after.keys() - before.keys()):
        if (dated := market[name].evaluation.date) < market.day:
            yield alert("entry_price_carried", f"{name} enters at its price of {dated}", instrument=name)
