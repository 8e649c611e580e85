"""Prices and amounts that are more likely to be wrong than true. They are used all the same."""

from collections.abc import Iterator
from datetime import date

from indexcalc.bonds.market import Faces, Market, Side, clean_price
from indexcalc.bonds.reviews import News, Reviews
from indexcalc.bonds.standing import ACTION_TYPES
from indexcalc.method import Notice, alert

# Thousands sent as units make an amount a thousand times larger. No reopening of a bond comes near a tenth of that.
_AMOUNT_GROWTH = 100


def price_jumps(market: Market, faces: Faces, since: date, side: Side, limit: float) -> Iterator[Notice]:
    book = market.book
    for name in faces:
        before = book.series("evaluation", name).latest(since)
        move = market[name].clean(side) / clean_price(before, side) - 1 if before else 0.0
        if abs(move) > limit and before:
            # An action that came while the price was carried explains the first new one.
            actions = (action for action in book.actions_of(name) if action.type in ACTION_TYPES)
            if not any(before.date < action.date <= market.day for action in actions):
                yield alert("price_jump", f"{name} moved {move:+.1%} with no action", instrument=name)


def amount_jumps(reviews: Reviews, news: News, held: Faces, day: date) -> Iterator[Notice]:
    """For a member on the day of its new terms, and for any bond when a selection first takes it at that amount."""
    since = dict.fromkeys(held, reviews.calendar.shift(day, -1))
    if news.selection and news.selected:
        before = reviews.definition.schedule.before(reviews.calendar, news.selected.selection)
        since |= dict.fromkeys(news.selection.faces, before.selection)
    for name, first in since.items():
        series = reviews.book.series("bond", name)
        if not (dates := series.dates_between(first, day)):
            continue
        amounts = [terms.amount for terms in map(series.latest, (first, *dates)) if terms and terms.amount]
        if amounts and amounts[-1] >= _AMOUNT_GROWTH * min(amounts):
            text = f"the amount of {name} has grown from {min(amounts):,.0f} to {amounts[-1]:,.0f}"
            yield alert("amount_jump", text, instrument=name)


def old_entry_prices(market: Market, before: Faces, after: Faces) -> Iterator[Notice]:
    """The close is not stale for an entrant's price, yet its whole move since then will count as return."""
    for name in sorted(after.keys() - before.keys()):
        if (dated := market[name].evaluation.date) < market.day:
            yield alert("entry_price_carried", f"{name} enters at its price of {dated}", instrument=name)
