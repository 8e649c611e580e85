"""When a bond index selects, and the life of the selection that it shares with its siblings."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from indexcalc import committee
from indexcalc.bonds.corporate import CorporatePool
from indexcalc.bonds.coupons import effective_maturity
from indexcalc.bonds.daycount import add_years
from indexcalc.bonds.definition import BondDefinition, SelectRules
from indexcalc.bonds.holdings import Holdings, due, survivors
from indexcalc.bonds.income import Income
from indexcalc.bonds.market import Faces, Market, market_on
from indexcalc.bonds.pool import Check, Selection
from indexcalc.bonds.select import SelectPool
from indexcalc.bonds.state import Inherited, Memory, Selected, Universe
from indexcalc.book import Book
from indexcalc.calendars import DAY, Calendar
from indexcalc.schedule import Review, review_after


class News(NamedTuple):
    """What one index day of the shared selection means for one index."""

    universe: Universe | None
    selection: Selection | None  # the whole of it
    selected: Selected | None  # the index's part
    inherited: tuple[Inherited, ...]


class Reviews:
    def __init__(self, definition: BondDefinition, book: Book, calendar: Calendar) -> None:
        self.definition, self.book, self.calendar = definition, book, calendar

    def market(self, day: date) -> Market:
        return market_on(self.book, day, self.calendar.shift(day, self.definition.settlement_days))

    @property
    def needs_universe(self) -> bool:
        return isinstance(self.definition.selection, SelectRules) or self.definition.part != "universe"

    def _on_index_days(self, review: Review) -> Review:
        return Review(self.calendar.on_or_after(review.selection), review.adjustment)

    def after(self, day: date) -> Iterator[Review]:
        """The ordinary reviews whose Selection Days come after `day`."""
        day = self.calendar.on_or_before(day)
        while True:
            review = review_after(self.book, self.definition, day)
            assert review is not None  # a bond index always has a schedule
            yield (review := self._on_index_days(review))
            day = review.selection

    def on(self, day: date) -> Review | None:
        review = next(self.after(day - DAY))
        return review if review.selection == day else None

    def first(self, day: date) -> Review:
        """That of an index whose first day is `day`."""
        if self.definition.selection.first == "start_day":
            return Review(day, day)
        return self._on_index_days(self.definition.schedule.before(self.calendar, day))

    def _memory(self, memory: Memory, named_on: date, day: date) -> Memory:
        ranked_first = self.market(day).names.all_on(day, memory.ranked_first, named_on)
        return replace(memory, ranked_first=tuple(ranked_first))

    def pool(self, review: Review, universe: Universe | None) -> SelectPool | CorporatePool:
        """`universe` is that of the index day before the Selection Day."""
        definition, rules = self.definition, self.definition.selection
        overrides = committee.overrides(self.book, definition.family_ids, review.selection)
        common = self.market(review.selection), review.adjustment, definition.currency, overrides
        if not isinstance(rules, SelectRules):
            return CorporatePool(rules, *common)
        if universe is None:
            return SelectPool(rules, *common, definition.price, Memory(), {})
        day, before = review.selection, self.calendar.shift(review.selection, -1)
        memory, current = self._memory(universe.memory, before, day), self.market(day).renamed(universe.faces, before)
        return SelectPool(rules, *common, definition.price, memory, current)

    def select(self, review: Review, universe: Universe | None) -> Selection:
        """Made once for all the siblings: the key holds everything that `pool` reads but the facts."""
        definition = self.definition
        past = universe and msgspec.msgpack.encode((universe.memory, sorted(universe.faces)))
        settings = definition.selection, definition.currency, definition.price, definition.family_ids
        key = "bond selection", settings, review, self.market(review.selection).settlement, past
        return self.book.shared(key, lambda: self.pool(review, universe).select())

    def part_check(self, market: Market, name: str, adjustment: date) -> Check:
        """Select 2.1.1 and 2.1.3: whether a bond of the universe belongs to this index's part."""
        terms = market[name].terms
        if self.definition.part == "corporate":
            return Check("corporate part", terms.sector == "corporate", f"the sector is {terms.sector}")
        end, limit = effective_maturity(terms), add_years(adjustment, self.definition.short_years)
        numbers = f"effective maturity {end or 'perpetual'}; needs before {limit}"
        return Check("short part", end is not None and end < limit, numbers)

    def _part(self, market: Market, faces: Faces, adjustment: date) -> Faces:
        if self.definition.part == "universe":
            return faces
        return {name: face for name, face in faces.items() if self.part_check(market, name, adjustment).passed}

    def _selected(self, review: Review, selection: Selection) -> Selected:
        return Selected(*review, self._part(self.market(review.selection), selection.faces, review.adjustment))

    def begin(self, day: date) -> News:
        """The first day."""
        review = self.first(day)
        selection, universe, inherited = self.select(review, None), None, tuple[Inherited, ...]()
        if self.needs_universe:
            faces = survivors(self.market(day), Selected(*review, selection.faces))
            first = Universe(faces, review.adjustment, self._memory(selection.memory, review.selection, day))
            universe, inherited = self._decide(first, self.definition.start - DAY, day)
        return News(universe, selection, self._selected(review, selection), inherited)

    def advance(self, universe: Universe | None, day: date) -> News:
        """Any later index day, with a level or without."""
        review = self.on(day)
        selection = review and self.select(review, universe)
        selected = self._selected(review, selection) if review and selection else None
        if universe is None and review and selection and self.needs_universe:  # the rules have changed
            universe = Universe({}, review.adjustment, Memory())
        if universe is None:
            return News(None, selection, selected, ())
        market, before = self.market(day), self.calendar.shift(day, -1)
        memory, pending = self._memory(universe.memory, before, day), universe.pending
        if review and selection:
            memory, pending = selection.memory, (*pending, Selected(*review, selection.faces))
        if rebalance := due(market, pending):
            faces, adjustment = rebalance.faces, rebalance.adjustment
            before = adjustment - DAY
        else:
            income = Income(universe.faces, {}, self.definition.price)
            income.collect(self.market(before), market)
            holdings = self.holdings(income.faces, day)
            holdings.exchange(before)
            faces, adjustment = holdings.faces, universe.adjustment
        pending = tuple(each for each in pending if each.adjustment > day)
        universe, inherited = self._decide(Universe(faces, adjustment, memory, pending), before, day)
        return News(universe, selection, selected, inherited)

    def holdings(self, faces: Faces, day: date, composed: bool = False) -> Holdings:
        return Holdings(faces, self.market(day), self.definition.price, self.definition.currency, composed)

    def _decide(self, universe: Universe, after: date, day: date) -> tuple[Universe, tuple[Inherited, ...]]:
        """The committee's changes to the universe, and this index's part of each if it holds only a part."""
        holdings, inherited = self.holdings(universe.faces, day), []
        for done in holdings.decide(
            committee.basket_changes(self.book, self.definition.holders("universe"), after, day)
        ):
            if self.definition.part != "universe":
                market, adjustment = self.market(day), universe.adjustment
                sold = done.sold if done.replaces and self.part_check(market, done.replaces, adjustment).passed else 0.0
                inherited.append(Inherited(done.date, done.replaces, self._part(market, done.faces, adjustment), sold))
        return replace(universe, faces=holdings.faces), tuple(inherited)
