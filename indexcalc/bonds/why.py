"""Why a selection took a bond or left it out."""

from collections.abc import Callable
from datetime import date
from itertools import takewhile

from indexcalc import committee
from indexcalc.bonds.holdings import lapsed
from indexcalc.bonds.method import BondIndex
from indexcalc.bonds.reviews import Reviews
from indexcalc.bonds.state import Universe
from indexcalc.book import Book
from indexcalc.engine import Engine
from indexcalc.errors import BadInput, Waiting
from indexcalc.names import Names
from indexcalc.schedule import Review


def _first_day(reviews: Reviews, day: date) -> date:
    """The start, unless that is disrupted."""
    first = reviews.calendar.on_or_after(reviews.definition.start)
    while committee.disruption(reviews.book, reviews.definition.id, first):
        if first > day:
            raise Waiting(f"the end of the disruption: {reviews.definition.id} has not started by {day}")
        first = reviews.calendar.shift(first, 1)
    return first


def _review(reviews_on: Callable[[date], Reviews], day: date) -> tuple[Review, Universe | None]:
    """The review of a Selection Day, and the universe as it went into that day."""
    reviews = reviews_on(date.max)
    first = _first_day(reviews, day)
    opening = reviews_on(first).first(first)
    if day in (first, opening.selection):
        return opening, None
    if day < first:
        raise BadInput(f"{day} is not a Selection Day of {reviews.definition.id}; the first is {opening.selection}")
    if (review := reviews.on(day)) is None:
        *_, before = opening, *takewhile(lambda each: each.selection < day, reviews.after(first))
        raise BadInput(
            f"{day} is not a Selection Day of {reviews.definition.id}; "
            f"the nearest are {before.selection} and {next(reviews.after(day)).selection}"
        )
    universe, step = reviews_on(first).begin(first).universe, first
    while (step := reviews.calendar.shift(step, 1)) < day:
        if universe or reviews_on(step).needs_universe:
            universe = reviews_on(step).advance(universe, step).universe
    return review, universe


def why(engine: Engine, book: Book, instrument: str, day: date) -> list[str]:
    """The verdict, then each rule with its numbers, from the code that selects."""

    def reviews_on(day: date) -> Reviews:
        if not isinstance(method := engine.method.on(day), BondIndex):
            raise BadInput(f"{engine.id} is not a bond index")
        return method.reviews(book)

    reviews = reviews_on(day)
    names = Names.of(book)
    if not (book.series("bond", instrument) or book.series("evaluation", instrument) or instrument in names.changed):
        raise BadInput(f"unknown bond {instrument!r}: there are no terms and no evaluation of it")
    review, universe = _review(reviews_on, day)
    pool, instrument = reviews.pool(review, universe), names.on(review.selection, instrument, day)
    lines, selected = pool.explain(instrument), instrument in pool.select().faces
    if selected and reviews.definition.part != "universe":
        check = reviews.part_check(pool.market, instrument, review.adjustment)
        lines.append(str(check))
        selected = check.passed
    later = reviews.market(review.adjustment)
    if selected and (reason := lapsed(later, names.on(later.day, instrument, review.selection), review.selection)):
        lines.append(f"dropped before the rebalance: it {reason}")
    verdict = "selected" if selected else "not selected"
    return [
        f"{instrument} is {verdict} for {engine.id} on {review.selection}, for {review.adjustment}",
        *lines,
    ]
