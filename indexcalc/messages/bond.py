"""A bond's terms."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from indexcalc.messages.base import InstrumentFact, message
from indexcalc.messages.fields import Amount, Currency, Name, TermDay, number

DayCountName = Literal["ACT/365 CA", "ACT/365", "ACT/360", "ACT/ACT", "30/360", "30E/360"]
Feature = Literal[
    "convertible",
    "abs",
    "mbs",
    "first_mortgage",
    "inflation_linked",
    "pik",
    "repackaged",
    "hybrid",
    "nvcc",
    "extendible",
]


def _words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


@message
class Bond(InstrumentFact):
    """A bond's terms, in force until a later message replaces them."""

    type: Literal["bond"]
    issuer: Name
    sector: Literal["corporate", "federal", "provincial", "municipal", "agency", "supranational"]
    currency: Currency
    coupon: Annotated[float, number(0, 100)]
    issue_date: TermDay
    maturity: TermDay | None = None
    amount: Amount
    frequency: int = 2
    day_count: DayCountName = "ACT/365 CA"
    first_coupon: TermDay | None = None
    next_call: TermDay | None = None
    next_put: TermDay | None = None
    coupon_type: Literal["fixed", "fix_to_float", "fix_to_variable", "floating", "step_up", "zero"] = "fixed"
    reset_date: TermDay | None = None
    features: Annotated[tuple[Feature, ...], BeforeValidator(_words)] = ()
    rating_sp: Name | None = None
    rating_moodys: Name | None = None
    rating_dbrs: Name | None = None
    stripped: Amount = 0.0
    central_bank: Amount = 0.0
    canadian_market: bool = True
    maple: bool = False
    canadian_underwriter: bool = False
    placement: Literal["public", "regs", "144a", "private"] = "public"
    series: Annotated[Name, Field(coerce_numbers_to_str=True)] | None = None
