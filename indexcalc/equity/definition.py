"""The keys of an equity index."""

from functools import lru_cache
from sys import intern
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from indexcalc import limits
from indexcalc.definition import Decimals, Definition, Positive, Table
from indexcalc.messages.codec import adapter, describe
from indexcalc.messages.fields import Amount, Currency, Name
from indexcalc.schedule import Schedule


@lru_cache(maxsize=limits.INSTRUMENTS)
def _name(text: str) -> str:
    """Thousands of indices name the same few thousand shares, so each name is checked and kept once."""
    try:
        return intern(adapter(Name).validate_python(text))
    except ValidationError as error:
        raise ValueError(f"{text!r:.60}: {describe(error)}") from None


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(set(map(_name, names))))


Names = Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_distinct)]


class Selection(Table):
    universe: Names | None = None
    in_parent: bool = False
    industries: Names | None = None
    min_market_cap: Amount = 0.0
    min_market_cap_current: Amount | None = None
    min_adv: Amount = 0.0
    rank_by: Literal["market_cap", "adv", "price"] = "market_cap"
    top: Annotated[int, Field(ge=1)] | None = None
    first: Literal["start_day", "previous_selection_day"] = "start_day"


class Weighting(Table):
    scheme: Literal["equal", "market_cap", "rank", "price"] = "equal"
    priced_on: Literal["adjustment_day", "selection_day"] = "adjustment_day"
    cap: Annotated[float, Field(gt=0, le=1)] | None = None
    by_rank: tuple[Positive, ...] = ()

    @model_validator(mode="after")
    def _keys_suit_the_scheme(self) -> Self:
        if (self.scheme == "rank") != bool(self.by_rank):
            raise ValueError('by_rank goes with scheme = "rank", and that scheme needs it')
        if self.cap is not None and self.scheme != "market_cap":
            raise ValueError('cap goes with scheme = "market_cap"')
        return self


_EQUAL = Weighting()


class EquityDefinition(Definition):
    method: Literal["equity"]
    returns: Literal["price", "gross", "net"]
    withholding_tax: Annotated[float, Field(ge=0, le=1)] | None = None
    price_currency: Currency | None = None
    divisor_decimals: Annotated[Decimals, Field(ge=4)] | None = None
    spin_offs: Literal["add", "adjust"] | None = None  # by default `adjust` under price weights, and otherwise `add`
    rights: Literal["always", "in_the_money"] = "always"
    wait_for_closes: bool = False
    schedule: Schedule | None = None
    selection: Selection = Field(default_factory=Selection)
    weighting: Weighting = Field(default_factory=lambda: _EQUAL)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        top, weighting = self.selection.top, self.weighting
        if self.returns == "net" and self.withholding_tax is None:
            raise ValueError('withholding_tax: returns = "net" needs it, such as 0.15')
        if weighting.by_rank and top != len(weighting.by_rank):
            raise ValueError(f"selection.top: should be {len(weighting.by_rank)}, the length of weighting.by_rank")
        if top and weighting.cap and top * weighting.cap < 1:
            raise ValueError(f"weighting.cap: {top} members capped at {weighting.cap} cannot make up the index")
        if self.selection.first != "start_day" and self.schedule is None:
            raise ValueError("selection.first: there is no [schedule] to take a Selection Day from")
        return self

    def dividend_correction(self, is_special: bool) -> float:
        """4: the Dividend Correction Factor. A price index adjusts for a special dividend, in full."""
        if self.returns == "net":
            return 1 - (self.withholding_tax or 0.0)
        return float(is_special or self.returns == "gross")
