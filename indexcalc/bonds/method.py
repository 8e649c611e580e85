"""The bond method: the Select family and SOLBCCTF."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from itertools import chain

from msgspec.structs import replace

from indexcalc import committee
from indexcalc.bonds import alerts, analytics, notices
from indexcalc.bonds.definition import BondDefinition, SelectRules
from indexcalc.bonds.holdings import due, survivors
from indexcalc.bonds.income import Income
from indexcalc.bonds.level import index_level, market_value, positions
from indexcalc.bonds.market import Faces, Market, Side
from indexcalc.bonds.reviews import News, Reviews
from indexcalc.bonds.standing import ACTION_TYPES, repaid_fraction
from indexcalc.bonds.state import BondState, Booked, Inherited
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.errors import Waiting
from indexcalc.messages.base import Fact
from indexcalc.messages.control import Substitution
from indexcalc.method import Member, Method, Notice, Planned, Step, Values, alert
from indexcalc.schedule import planned_reviews


def _inherited(reviews: Reviews, state: BondState, day: date) -> Iterator[Inherited]:
    """What has waited through days with no level, under the names of `day`."""
    market, before = reviews.market(day), reviews.calendar.shift(day, -1)
    for change in state.inherited:
        replaces = change.replaces and market.names.on(day, change.replaces, before)
        yield replace(change, replaces=replaces, faces=market.renamed(change.faces, before))


def _informed(reviews: Reviews, state: BondState, day: date) -> tuple[BondState, News]:
    """The part of an index day that happens with a level or without."""
    news = reviews.advance(state.universe, day)
    pending = (*state.pending, news.selected) if news.selected else state.pending
    inherited = (*_inherited(reviews, state, day), *news.inherited)
    return replace(state, universe=news.universe, pending=pending, inherited=inherited), news


def _relabelled(members: list[Member], market: Market, named_on: date) -> list[Member]:
    by_name = market.renamed({member.instrument: member for member in members}, named_on)
    return [by_name[name]._replace(instrument=name) for name in sorted(by_name)]


class BondIndex(Method[BondDefinition, BondState]):
    definition_type = BondDefinition
    state_type = BondState
    price_types = ("evaluation",)

    def reviews(self, book: Book) -> Reviews:
        return Reviews(self.definition, book, self.calendar(book))

    def start(self, book: Book, day: date) -> Step[BondState]:
        definition, reviews = self.definition, self.reviews(book)
        news, market, base = reviews.begin(day), reviews.market(day), definition.base_level
        assert news.selected is not None
        if not (faces := survivors(market, news.selected)):
            why = "all have been dropped" if news.selected.faces else notices.nobody(news, definition.part)
            raise Waiting(f"an eligible bond for the first day {day}: {why}")
        state = BondState(day, faces, 0.0, base, self._value(market, faces), {}, (), news.inherited, news.universe)
        state, changes = self._after_close(reviews, state, base, self.definition.start - DAY)
        return Step(
            state,
            base,
            analytics.analytics(market, state.faces, definition.price, 0.0),
            notices.carried(market, faces),
            [
                *notices.of_selection(news, {}, definition.part),
                *changes,
                *alerts.amount_jumps(reviews, news, {}, day),
                *alerts.old_entry_prices(market, {}, state.faces),
            ],
            lambda: [f"first day: base level {base}, base value {state.base_value}"],
        )

    def skip(self, book: Book, state: BondState, day: date) -> Step[BondState]:
        reviews = self.reviews(book)
        state, news = _informed(reviews, state, day)
        held = reviews.market(day).renamed(state.faces, state.day)
        announced = [
            *notices.of_selection(news, held, self.definition.part),
            *alerts.amount_jumps(reviews, news, held, day),
        ]
        if any(selected.adjustment == day for selected in state.pending):
            announced.append(alert("rebalance_overdue", "the rebalance waits for the next day with a level"))
        return Step(state, notices=announced)

    def close(self, book: Book, state: BondState, day: date) -> Step[BondState]:
        definition, reviews = self.definition, self.reviews(book)
        state, news = _informed(reviews, self._taken_over(book, state), day)
        market, income = reviews.market(day), self._income(reviews, state, day)
        faces, rebalance = income.faces, due(market, state.pending)

        if definition.returns == "total":
            counted, cash, payments = faces, state.cash + income.cash, income.payments
        else:
            counted = {name: face - income.in_kind.get(name, 0.0) for name, face in faces.items()}
            cash, payments = state.cash + income.principal, []
        leavers = faces.keys() - rebalance.faces.keys() if rebalance else ()
        held = positions(definition, market, counted, leavers, definition.exit_price)
        value = market_value(held)
        level = index_level(state.base_level, state.base_value, value, cash)

        announced = [*income.notices, *notices.of_selection(news, faces, definition.part)]
        announced += alerts.price_jumps(market, faces, state.day, definition.price, definition.alerts.price_jump)
        announced += alerts.amount_jumps(reviews, news, faces, day)
        pending = tuple(selected for selected in state.pending if selected.adjustment > day)
        after = replace(state, day=day, faces=faces, cash=cash, booked=income.booked, pending=pending)
        since = state.day
        if overdue := [selected for selected in state.pending if selected.adjustment <= day]:
            announced += notices.of_rebalance(market, overdue[-1], rebalance, faces)
            after = self._reinvested(market, after, level, rebalance.faces if rebalance else faces)
            if rebalance:  # it ends whatever the committee had set before its day
                since, after = max(since, rebalance.adjustment - DAY), replace(after, composed=False)
        elif definition.reinvestment == "direct":
            after = self._reinvested(market, after, level, faces)
        elif counted != faces:  # a price index has received coupons in kind
            after = self._rebased(market, after, level, value)
        after, changes = self._after_close(reviews, after, level, since)
        return Step(
            after,
            level,
            analytics.analytics(market, after.faces, definition.price, after.cash),
            notices.carried(market, faces),
            [*announced, *changes, *alerts.old_entry_prices(market, faces, after.faces)],
            partial(notices.workings, state, market.settlement, held, payments, cash, level),
        )

    def _taken_over(self, book: Book, state: BondState) -> BondState:
        """New rules may value the last close's holdings differently. That is no return, so the base value takes it."""
        if (before := self.definition.on(state.day)) is self.definition:
            return state
        old, market = BondIndex(before), self.reviews(book).market(state.day)
        old_value = old._value(old.reviews(book).market(state.day), state.faces)
        if old_value == self._value(market, state.faces):
            return state
        level = index_level(state.base_level, state.base_value, old_value, state.cash)
        return self._rebased(market, state, level, old_value)

    def _income(self, reviews: Reviews, state: BondState, day: date) -> Income:
        """Whatever fell due since the last level, in order."""
        income, before = Income(state.faces, state.booked, self.definition.price), reviews.market(state.day)
        while before.day < day:
            today = reviews.market(reviews.calendar.shift(before.day, 1))
            income.collect(before, today)
            before = today
        return income

    def _value(self, market: Market, faces: Faces) -> float:
        return market_value(positions(self.definition, market, faces))

    def _reinvested(self, market: Market, state: BondState, level: float, faces: Faces) -> BondState:
        """Cash goes into `faces`, whose value is the new base. Entrants are bought at the entry price."""
        entrants = faces.keys() - state.faces.keys()
        base_value = market_value(positions(self.definition, market, faces, entrants, self.definition.entry_price))
        booked = {
            name: Booked(coupon.dated, coupon.per_100, 0.0)
            for name, coupon in state.booked.items()
            if coupon.dated > market.day and name in faces
        }
        return replace(state, faces=faces, cash=0.0, base_level=level, base_value=base_value, booked=booked)

    def _rebased(self, market: Market, state: BondState, level: float, old_value: float) -> BondState:
        """The holdings were worth `old_value` before a change that is no return."""
        if not old_value or old_value + state.cash <= 0:
            return self._reinvested(market, state, level, state.faces)
        growth = (self._value(market, state.faces) + state.cash) / (old_value + state.cash)
        return replace(state, base_value=state.base_value * growth)

    def _after_close(
        self, reviews: Reviews, state: BondState, level: float, since: date
    ) -> tuple[BondState, list[Notice]]:
        """Exchanges, then the committee's changes dated after `since`."""
        market, holdings = reviews.market(state.day), reviews.holdings(state.faces, state.day, state.composed)
        holdings.exchange(since)
        twins = self.definition.holders(self.definition.part)
        inherited = (change for change in state.inherited if change.date > since)
        holdings.decide([*inherited, *committee.basket_changes(reviews.book, twins, since, state.day)])
        after = replace(state, faces=holdings.faces, inherited=(), composed=holdings.composed)
        if after.faces != state.faces:
            after = self._rebased(market, after, level, self._value(market, state.faces))
        return after, holdings.notices

    def _replacements(self, book: Book, state: BondState, day: date) -> Iterator[str]:
        """These count as members before they are, or members with no prices could never be replaced."""
        twins = self.definition.holders(self.definition.part)
        for change in committee.basket_changes(book, twins, state.day, day):
            yield from [change.new_instrument] if isinstance(change, Substitution) else change.weights
        if self.definition.part != "universe" and day > state.day:
            for inherited in _informed(self.reviews(book), state, day)[0].inherited:
                yield from inherited.faces

    def last_priced(self, book: Book, state: BondState, day: date) -> date | None:
        market = self.reviews(book).market(day)
        held = market.renamed(state.faces, state.day)
        if all(market[name].standing.redeemed or market[name].repaid_at_maturity for name in held):
            return day  # all is cash, which needs no price, and a rebalance needs a level
        latest = date.min
        for name in chain(held, self._replacements(book, state, day)):
            if evaluation := market.evaluation(name, day):
                latest = max(latest, evaluation.date)
            if latest == day:
                return day
        for _, action in market.actions(state.day, held):
            if repaid_fraction(action) == 1:
                latest = max(latest, action.date)  # that day's price is the action's
        return None if latest == date.min else latest

    def causes(self, book: Book, changes: Changes, through: date) -> list[Fact]:
        definition = self.definition
        holders = {*definition.holders("universe"), *definition.holders(definition.part)}
        return [
            *changes.first(("evaluation", "bond", "rename", *ACTION_TYPES), through),
            *changes.first(("exclusion", "inclusion"), through, definition.family_ids),
            *changes.first(("composition", "substitution"), through, sorted(holders)),
        ]

    def members(self, book: Book, state: BondState, day: date) -> list[Member]:
        return analytics.members(self.reviews(book).market(state.day), state.faces, self.definition.price)

    def traded(self, book: Book, before: BondState, after: BondState, day: date) -> tuple[Values, Values]:
        reviews, side = self.reviews(book), self.definition.price
        market = reviews.market(day)
        return market.values(self._income(reviews, before, day).faces, side), market.values(after.faces, side)

    def members_at_open(self, book: Book, state: BondState, day: date) -> list[Member]:
        market = self.reviews(book).market(self.calendar(book).shift(day, 1))
        return _relabelled(self.members(book, state, day), market, state.day)

    def coming(self, book: Book, state: BondState, day: date) -> list[Member]:
        if not state.pending:
            return []
        reviews, selected = self.reviews(book), state.pending[-1]
        # Corporate 2.2 states its weights at the bid.
        side: Side = self.definition.price if isinstance(self.definition.selection, SelectRules) else "bid"
        then, now = reviews.market(selected.selection), reviews.market(day)
        return _relabelled(analytics.members(then, then.renamed(survivors(now, selected), day), side), now, then.day)

    def planned(self, book: Book, after: date, through: date) -> list[Planned]:
        return planned_reviews(book, self.definition, after, through)
