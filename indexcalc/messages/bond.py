"""A bond's terms."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from indexcalc.calendars import month_end
from indexcalc.messages.base import InstrumentFact, message
from indexcalc.messages.fields import Amount, Currency, Name, TermDay, number

DayCountName = Literal["ACT/365 CA", "ACT/365", "ACT/360", "ACT/ACT", "30/360", "30E/360"]
CouponType = Literal["fixed", "fix_to_float", "fix_to_variable", "floating", "step_up", "zero"]
Sector = Literal["corporate", "federal", "provincial", "municipal", "agency", "supranational"]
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
FREQUENCIES = (1, 2, 3, 4, 6, 12)

# Each agency's spellings with their scores, from 1 for the best. None stands for "not rated".
Scale = Mapping[str, int | None]


def _scale(best_first: str, **others: int | None) -> Scale:
    return {name: score for score, name in enumerate(best_first.split(), 1)} | {"NR": None} | others


SP = _scale("AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D", SD=22, WD=None)
MOODYS = _scale("Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C", WR=None)
DBRS: Scale = {
    name.replace("+", f"{gap}(high)").replace("-", f"{gap}(low)"): score
    for name, score in {**SP, "CC+": 20, "CC-": 20, "C+": 21, "C-": 21}.items()
    for gap in (" ", "")
}


def _rating(scale: Scale, example: str) -> AfterValidator:
    def check(text: str) -> str:
        if text not in scale:
            raise ValueError(f"should be in the agency's own spelling, such as {example}, or NR")
        return text

    return AfterValidator(check)


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number of coupons a year")
    return value


def _words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


@message
class Bond(InstrumentFact):
    """A bond's terms, in force until a later message replaces them."""

    type: Literal["bond"]
    issuer: Name
    sector: Sector
    currency: Currency
    coupon: Annotated[float, number(0, 100)]
    issue_date: TermDay
    maturity: TermDay | None = None
    amount: Amount
    frequency: Annotated[int, BeforeValidator(_not_a_flag)] = 2
    day_count: DayCountName = "ACT/365 CA"
    first_coupon: TermDay | None = None
    end_of_month: bool | None = None
    next_call: TermDay | None = None
    next_put: TermDay | None = None
    coupon_type: CouponType = "fixed"
    reset_date: TermDay | None = None
    features: Annotated[tuple[Feature, ...], BeforeValidator(_words)] = ()
    rating_sp: Annotated[Name, _rating(SP, "BBB-")] | None = None
    rating_moodys: Annotated[Name, _rating(MOODYS, "Baa3")] | None = None
    rating_dbrs: Annotated[Name, _rating(DBRS, "BBB (low)")] | None = None
    stripped: Amount = 0.0
    central_bank: Amount = 0.0
    canadian_market: bool = True
    maple: bool = False
    canadian_underwriter: bool = False
    placement: Literal["public", "regs", "144a", "private"] = "public"
    series: Annotated[Name, Field(coerce_numbers_to_str=True)] | None = None

    def __post_init__(self) -> None:
        if self.frequency not in FREQUENCIES and (self.frequency or self.coupon_type != "zero"):
            raise ValueError(f"frequency: should be one of {FREQUENCIES} (got {self.frequency!r:.60})")
        for name in ("maturity", "first_coupon"):
            day = getattr(self, name)
            if day is not None and day <= self.issue_date:
                raise ValueError(f"{name} {day} is not after issue_date {self.issue_date}")
        for name in ("next_call", "next_put", "reset_date"):
            day = getattr(self, name)
            if day is not None and day < self.issue_date:
                raise ValueError(f"{name} {day} is before issue_date {self.issue_date}")
        if self.stripped + self.central_bank > self.amount:
            raise ValueError(
                f"stripped {self.stripped:.0f} and central_bank {self.central_bank:.0f} "
                f"are more than amount {self.amount:.0f}"
            )
        self._check_first_coupon()

    def _check_first_coupon(self) -> None:
        first, last = self.first_coupon, self.maturity
        if first and last and first > last:
            raise ValueError(f"first_coupon {first} is after maturity {last}")
        if first and self.end_of_month and first != month_end(first.year, first.month):
            raise ValueError(f"first_coupon {first} is not the last day of its month, as end_of_month says")
