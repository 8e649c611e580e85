"""The keys of a bond index. The defaults of each selection are its guideline's."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from indexcalc.bonds.market import Side
from indexcalc.definition import Definition, Table
from indexcalc.messages.bond import SP, Feature, Sector
from indexcalc.messages.fields import IndexId
from indexcalc.schedule import Schedule


def _on_the_scale(rating: str) -> str:
    if SP.get(rating) is None:
        raise ValueError("should be a rating in S&P's spelling, such as BBB-")
    return rating


def _rising(bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    edges = [edge for edge, _ in bands]
    if edges != sorted(set(edges)):
        raise ValueError("should be [upper edge, points] pairs with rising edges")
    return bands


NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Years = Annotated[int, Field(ge=0, le=100)]
Bands = Annotated[tuple[tuple[NotNegative, NotNegative], ...], AfterValidator(_rising)]
Part = Literal["universe", "corporate", "short"]


class PoolRules(Table):
    min_years: Years = 1
    min_rating: Annotated[str, AfterValidator(_on_the_scale)] = "BBB-"
    first: Literal["start_day", "previous_selection_day"] = "start_day"


class SelectRules(PoolRules):
    """Select 2 and 2.1."""

    rules: Literal["select"]
    min_corporate_amount: NotNegative = 100e6
    min_government_amount: NotNegative = 50e6
    excluded_features: tuple[Feature, ...] = ("convertible", "abs", "mbs", "inflation_linked")
    corporate_cut: Share = 0.8
    government_cut: Share = 0.9
    buffer: NotNegative = 0.03
    buffer_is: Literal["relative", "absolute"] = "relative"
    bucket_years: tuple[Years, Years] = (5, 10)
    yield_points: Bands = ((0.10, 10.0), (0.15, 5.0), (0.30, 2.0), (0.45, 1.0))
    duration_points: Bands = ((0.20, 10.0), (0.30, 5.0), (0.45, 2.0), (0.55, 1.0))
    group_limit: Count = 2
    highest_groups: Annotated[int, Field(ge=0)] = 6
    highest_limit: Count = 10
    highest_minimum: Count = 3

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.bucket_years[0] >= self.bucket_years[1]:
            raise ValueError("bucket_years: the first should be less than the second")
        if self.highest_minimum > self.highest_limit:
            raise ValueError("highest_minimum: should be no more than highest_limit")
        return self


class CorporateRules(PoolRules):
    """Corporate 2.1."""

    rules: Literal["corporate"]
    sectors: Annotated[tuple[Sector, ...], Field(min_length=1)] = ("corporate",)
    min_amount: NotNegative = 150e6
    frequencies: Annotated[tuple[Literal[1, 2, 3, 4, 6, 12], ...], Field(min_length=1)] = (2,)
    min_years_to_reset: Years = 1
    excluded_features: tuple[Feature, ...] = (
        *("convertible", "abs", "mbs", "inflation_linked"),
        *("pik", "repackaged", "hybrid"),
    )


class Siblings(Table):
    """The indices that share one selection, by the part of it that they hold."""

    universe: tuple[IndexId, ...] = ()
    corporate: tuple[IndexId, ...] = ()
    short: tuple[IndexId, ...] = ()

    @property
    def ids(self) -> tuple[str, ...]:
        return (*self.universe, *self.corporate, *self.short)


class BondDefinition(Definition):
    method: Literal["bond"]
    returns: Literal["total", "price"] = "total"
    reinvestment: Literal["direct", "periodic"]
    price: Side
    entry_price: Side | None = None
    exit_price: Side | None = None
    settlement_days: Annotated[int, Field(ge=0, le=10)]
    schedule: Schedule = Field(default_factory=lambda: Schedule(day="last business day", day_is="adjustment", lag=7))
    selection: Annotated[SelectRules | CorporateRules, Field(discriminator="rules")]
    part: Part = "universe"
    short_years: Years = 5
    siblings: Siblings = Field(default_factory=Siblings)

    @model_validator(mode="after")
    def _fits_bonds(self) -> Self:
        if self.ticks is not None:
            raise ValueError("ticks: a bond index has closes only")
        if self.price_decimals is not None:
            raise ValueError("price_decimals: evaluations are used as they are sent")
        if len(set(self.siblings.ids)) < len(self.siblings.ids):
            raise ValueError("siblings: an index is listed twice")
        if self.id in self.siblings.ids and self.id not in getattr(self.siblings, self.part):
            raise ValueError(f"siblings: {self.id} should be listed under its part, {self.part}")
        return self

    @property
    def family(self) -> str:
        return self.siblings.ids[0] if self.siblings.ids else self.id

    @property
    def family_ids(self) -> tuple[str, ...]:
        """The indices whose exclusions and inclusions act on the selection."""
        return tuple(sorted({self.id, *self.siblings.ids}))

    def holders(self, part: Part) -> tuple[str, ...]:
        """The indices whose compositions and substitutions act on a part's holdings."""
        own = (self.id,) if part == self.part else ()
        return tuple(sorted({*own, *getattr(self.siblings, part)}))
