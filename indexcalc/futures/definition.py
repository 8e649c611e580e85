"""The keys of a rolling futures index."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexcalc.definition import Definition, Table
from indexcalc.messages.fields import Day, Name


class Roll(Table):
    """`days` business days, of which the first is `starts_before` business days before the anchor."""

    anchor: Literal["delivery_month", "first_notice_day"]
    starts_before: Annotated[int, Field(ge=1, le=15)]
    days: Annotated[int, Field(ge=1, le=15)]
    # Whether a roll day's own return already has that day's step in its weights.
    weights_apply: Literal["same_day", "next_day"]


class Interest(Table):
    """The rate for previous days up to `through`: a series plus a spread in percentage points."""

    series: Name
    through: Day | None = None
    spread: float = 0.0


class FuturesDefinition(Definition):
    method: Literal["futures"]
    root: Annotated[str, Field(pattern=r"^[A-Z0-9]{1,12}$")]
    months: Annotated[str, Field(pattern=r"^F?G?H?J?K?M?N?Q?U?V?X?Z?$", min_length=1)] = "HMUZ"
    formula: Literal["from_last_roll_day", "daily"]
    roll: Roll
    interest: tuple[Interest, ...] = ()

    @model_validator(mode="after")
    def _interest_covers_all_days(self) -> Self:
        ends = [period.through for period in self.interest]
        dated = [end for end in ends[:-1] if end is not None]
        if ends and (ends[-1] is not None or len(dated) < len(ends) - 1 or dated != sorted(set(dated))):
            raise ValueError("interest: every entry but the last needs `through`, in rising order")
        return self
