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
    special: bool = False

    @property
    def qualifier(self) -> str | None:
        return "special" if self.special else None


@message
class Split(Action):
    """Shares after the split, or new shares received, for every share held. A distribution that names another
    instrument is read as a spin-off, with an alert."""

    type: Literal["split", "stock_distribution"]
    ratio: Ratio
    new_instrument: Name | None = None


@message
class CapitalIncrease(Action):
    """`ratio` new shares for every share held, subscribed at `price`."""

    type: Literal["capital_increase"]
    ratio: Ratio
    price: PriceOrZero


@message
class SpinOff(Action):
    """`ratio` shares of `new_instrument` for every share held, each worth `price` on the eve in the parent's
    currency."""

    type: Literal["spin_off"]
    new_instrument: Name
    ratio: Ratio
    price: PriceOrZero | None = None

    def __post_init__(self) -> None:
        if self.new_instrument == self.instrument:
            raise ValueError("new_instrument: should be another share; more of the same is a stock_distribution")

    @property
    def qualifier(self) -> str | None:
        return self.new_instrument


@message
class Rename(Action):
    """From `date` the security is called `new_instrument`, and its old name is free for another."""

    type: Literal["rename"]
    new_instrument: Name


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
