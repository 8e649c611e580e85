"""How actions change the index shares and the divisor between one close and the next open (3.3 to 3.5)."""

from datetime import date
from math import fsum

from msgspec.structs import replace

from indexcalc.book import Book
from indexcalc.calendars import DAY, Calendar
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import Mark, Market, Quote
from indexcalc.equity.terms import ExAction, Terms, as_meant, spun_off
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Action, Dividend, Rename, SpinOff, Split
from indexcalc.method import Notice, alert
from indexcalc.names import displaced
from indexcalc.plausibility import old_rates
from indexcalc.rounding import rounded

Due = dict[str, list[Action]]  # one day's actions, by instrument


def _priced(price: float, currency: str, fx: float) -> Mark:
    return Mark(price, currency, fx, price * fx, ())


def new_divisor(divisor: float, value: float, paid_in: float, paid_out: float) -> float:
    """3.4 and 3.5.2: D(t+1) = D(t) x (value + subscriptions - net dividends) / value."""
    return divisor * (value + paid_in - paid_out) / value


def due_between(book: Book, after: date, through: date) -> tuple[dict[date, Due], set[str]]:
    """The actions by ex-date, and the names that they touch."""
    return book.shared(("actions", after, through), lambda: _due(book, after, through))


def _due(book: Book, after: date, through: date) -> tuple[dict[date, Due], set[str]]:
    due: dict[date, Due] = {}
    touched = set()
    for action in book.actions_between(after, through):
        due.setdefault(action.date, {}).setdefault(action.instrument, []).append(action)
        touched |= {action.instrument, action.new_instrument} if isinstance(action, Rename) else {action.instrument}
    return due, touched


def go_ex(
    definition: EquityDefinition, calendar: Calendar, holdings: Holdings, before: Market, day: date
) -> tuple[Holdings, list[Notice]]:
    """3.3: apply the actions after the last close through `day`, on that close's prices and FX rates.

    The holdings come with the names of that close, and leave with those of `day`.
    """
    due, touched = due_between(before.book, before.day, day)
    if not touched or touched.isdisjoint(holdings.names):
        return holdings, []
    opening = _Opening(definition, calendar, holdings, before)
    for ex_date, actions in due.items():
        opening.apply(before.at(ex_date), actions)
    return opening.holdings, opening.notices


class _Opening:
    """The holdings on their way through the ex-dates, in date order."""

    def __init__(self, definition: EquityDefinition, calendar: Calendar, holdings: Holdings, before: Market) -> None:
        self._latest = self._definition = definition
        self._calendar, self._before = calendar, before
        self.holdings = holdings
        self.notices: list[Notice] = []
        # Each member at the last close, adjusted for the ex-dates so far.
        self._prices = dict(zip(holdings.names, holdings.marks(before), strict=True))

    def apply(self, market: Market, due: Due) -> None:
        self._definition = self._latest.on(market.day)
        self._rename(market, due)
        terms = {}
        for name in sorted(due.keys() & self._prices.keys()):
            event, (price, currency, *_) = market.event(name, self.holdings.since(name)), self._prices[name]
            if event is not None and event.date == market.day:
                rule = "its own price or zero" if event.type == "insolvency" else "a frozen price"
                text = f"{event.label}: held at {rule} until the next rebalance"
                self.notices.append(Notice("adjustment", text, {"instruments": [name]}))
            is_frozen = event is not None and event.type != "insolvency" and event.date < market.day
            if price > 0 and not is_frozen:
                terms[name] = market.terms(due[name], price, currency, self._before)
                self._check(market, name, due[name], terms[name])
        if terms := {name: each for name, each in terms.items() if each.actions}:
            self._adjust(market, terms, due)

    def _rename(self, market: Market, due: Due) -> None:
        old, day = self.holdings, market.day
        self.holdings = old.renamed(market.names, day - DAY, day)
        if self.holdings is old:
            return
        now = {name: market.names.on(day, name, day - DAY) for name in old.names}
        self._prices = {now[name]: price for name, price in self._prices.items()}
        for name, new in now.items():
            if new == name:
                continue
            self.notices.append(Notice("adjustment", f"{name} is now {new}", {"instruments": [name, new]}))
            if new == displaced(name, day):
                if market.event(new, old.since(name)) is None:
                    self._doubt(name, f"a rename gives the name {name} to another security, so this one has no prices")
            elif name not in self._prices:
                for action in due[name]:
                    if not isinstance(action, Rename):
                        self._doubt(new, f"{action.label} is not applied, since from that day the member is {new}")

    def _doubt(self, name: str, text: str) -> None:
        self.notices.append(alert("doubtful_action", text, instrument=name))

    def _check(self, market: Market, name: str, sent: list[Action], terms: Terms) -> None:
        price, day = self._prices[name].price, market.day
        if (share := terms.dividend / price) > self._definition.alerts.dividend_share:
            text = f"the dividend of {name} on {day} is {share:.1%} of its price"
            self.notices.append(alert("large_dividend", text, instrument=name))
        if terms.spun_off >= price:
            text = f"what {name} spins off on {day} is {terms.spun_off / price:.1%} of its price"
            self.notices.append(alert("large_dividend", text, instrument=name))
        for action in sent:
            if isinstance(action, Split) and (new := spun_off(action)):
                self._doubt(name, f"{action.label} names {new}, so it is a spin-off: cancel it and send a spin_off")
            elif isinstance(action, Dividend) and action.amount:
                if earlier := self._repeated(market, action):
                    text = f"{name} has a dividend of {action.amount:g} on both {earlier.date} and {day}"
                    self.notices.append(alert("repeated_dividend", text, instrument=name))
                if action.currency not in (None, self._prices[name].currency):
                    _, carried = self._before.conversions[f"{action.currency}{self._definition.currency}"]
                    self.notices += old_rates(carried, self._calendar, self._before.day)

    def _repeated(self, market: Market, dividend: Dividend) -> Action | None:
        first = self._calendar.shift(market.day, -1)
        for action in market.names.actions(dividend.instrument, market.day, first - DAY):
            if isinstance(action, Dividend) and action.amount == dividend.amount and action.date < market.day:
                return action
        return None

    def _adjust(self, market: Market, due: dict[str, Terms], sent: Due) -> None:
        """One divisor change, rounded once."""
        definition, holdings, prices = self._definition, self.holdings, self._prices
        value = holdings.value([prices[name].value for name in holdings.names])
        held = dict(zip(holdings.names, holdings.shares, strict=True))
        shares, paid_in, paid_out = dict(held), [], []
        is_added = (definition.spin_offs or ("adjust" if holdings.by_price else "add")) == "add"
        handed_out = []
        for name, terms in due.items():
            price, currency, fx, *_ = prices[name]
            spin_offs = [action for action in terms.actions if isinstance(action, SpinOff)]
            paid = fsum(self._reinvested(market, action) for action in terms.actions)
            if is_added:
                handed_out += [(action, held[name] * action.ratio, currency) for action in spin_offs]
            elif unpriced := [each for each in spin_offs if market.spin_off_price(each, currency) is None]:
                raise Waiting(f"the price of {unpriced[0].label}, by which its parent is adjusted")
            else:
                paid += terms.spun_off * fx
            if holdings.by_price:  # the index gives up the further shares, at what they are worth to it
                left = (price + terms.subscription - terms.spun_off * is_added) * fx - paid
                paid += left - left / terms.factor
            else:
                shares[name] *= terms.factor
            paid_in.append(held[name] * terms.subscription * fx)
            paid_out.append(held[name] * paid)
            prices[name] = _priced(terms.ex_price(price), currency, fx)
        for action, number, currency in handed_out:
            self._admit(market, action, currency)
            shares[action.new_instrument] = shares.get(action.new_instrument, 0.0) + number
            for own in as_meant(sent.get(action.new_instrument, ())):
                self._doubt(own.instrument, f"{own.label} is not applied to the shares handed out by {action.label}")
        divisor = holdings.divisor
        if any(paid_in) or any(paid_out):
            exact = new_divisor(divisor, value, fsum(paid_in), fsum(paid_out)) if value > 0 else 0
            divisor = rounded(exact, definition.divisor_decimals)
        labels = "; ".join(action.label for terms in due.values() for action in terms.actions)
        if divisor <= 0:
            raise Waiting(f"a correction: the whole index is paid out by {labels}")
        # The divisor is left out: it would make every later notice a new one after a restatement.
        named = sorted({*due, *(action.new_instrument for action, _, _ in handed_out)})
        self.notices.append(Notice("adjustment", labels, {"instruments": named}))
        self.holdings = self.holdings.with_shares(shares).with_divisor(divisor)

    def _reinvested(self, market: Market, action: ExAction) -> float:
        """What the index keeps of a dividend. It goes to the index currency by its own rate, g."""
        if not isinstance(action, Dividend):
            return 0.0
        rate = self._before.rate(action.currency or market.currency(action.instrument), self._definition.currency)
        return action.amount * rate * self._definition.dividend_correction(action.special)

    def _admit(self, market: Market, action: SpinOff, currency: str) -> None:
        """A share that is spun off joins at its price on the eve, or at zero, unless it is a member already."""
        new, holdings = action.new_instrument, self.holdings
        if new not in self._prices:
            quote = Quote(market.day - DAY, market.spin_off_price(action, currency) or 0.0, currency)
            self._prices[new] = _priced(quote.price, currency, self._before.rate(currency, self._definition.currency))
            # An earlier event under its name was the end of some other security.
            revived = holdings.revived | {new: market.day} if market.events(new) else holdings.revived
            self.holdings = replace(holdings, revived=revived, stand_ins=holdings.stand_ins | {new: quote})
