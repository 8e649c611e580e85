"""Corporate actions. `date` is the ex-date or the effective date."""

from typing import Literal

from indexcalc.messages.base import InstrumentFact, message
from indexcalc.messages.fields import Currency, Fraction, Name, PriceOrZero, Ratio


@message
class Action(InstrumentFact):
    """Any corporate action."""


@message
class Dividend(Action):
    """A gross amount per share held before the ex-date, in the share's currency unless another is given."""

    type: Literal["dividend"]
    amount: PriceOrZero
    currency: Currency | None = None


@message
class Split(Action):
    """Shares after the split, or new shares received, for every share held."""

    type: Literal["split", "stock_distribution"]
    ratio: Ratio


@message
class CapitalIncrease(Action):
    """`ratio` new shares for every share held, subscribed at `price`."""

    type: Literal["capital_increase"]
    ratio: Ratio
    price: PriceOrZero


@message
class Extraordinary(Action):
    """An event that ends a share's ordinary trading."""

    type: Literal["merger", "takeover", "delisting", "nationalisation", "insolvency"]


@message
class Redemption(Action):
    """A full call, a mandatory tender or a conversion, at a clean price per 100."""

    type: Literal["redemption", "conversion"]
    price: PriceOrZero


@message
class Sinking(Action):
    """A repayment of a fraction of the amount then outstanding."""

    type: Literal["sinking"]
    fraction: Fraction
    price: PriceOrZero = 100.0


@message
class CreditEvent(Action):
    """A change in how, or whether, a bond pays its coupons. After a `cure` it pays in cash again."""

    type: Literal["flat", "default", "missed_coupon", "payment_in_kind", "cure"]


@message
class Exchange(Action):
    """An offer to exchange a bond for another."""

    type: Literal["exchange"]
    new_instrument: Name
    fraction: Fraction
    mandatory: bool


@message
class DistressedExchange(Action):
    """A distressed debt exchange of a fraction of the amount outstanding."""

    type: Literal["distressed_exchange"]
    fraction: Fraction


@message
class Funge(Action):
    """The bond is absorbed by its parent, `new_instrument`."""

    type: Literal["funge"]
    new_instrument: Name
