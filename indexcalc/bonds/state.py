"""What a bond index carries from one day to the next.

`faces` and `booked` go by the names of the last day with a level, `universe` and `inherited` by those of the last
index day.
"""

from datetime import date

from msgspec import Struct

from indexcalc.bonds.market import Faces


class Memory(Struct, frozen=True, omit_defaults=True):
    """What the Select rules need to know of last month's selection. Groups go by their keys."""

    weights: dict[str, float] = {}
    inside: tuple[str, ...] = ()
    highest: tuple[str, ...] = ()
    ranked_first: tuple[str, ...] = ()


class Selected(Struct, frozen=True):
    """Holdings that wait for their rebalance, under the names of their Selection Day."""

    selection: date
    adjustment: date
    faces: Faces


class Universe(Struct, frozen=True):
    """The whole selection's holdings. They move on every index day, so that they are the same for all
    siblings whichever of them is disrupted."""

    faces: Faces
    adjustment: date  # the last one
    memory: Memory
    pending: tuple[Selected, ...] = ()


class Inherited(Struct, frozen=True):
    """A part's share of a committee's change to the universe: `faces` replace one bond, or else all."""

    date: date
    replaces: str | None
    faces: Faces
    sold: float = 0.0  # the universe's face value of the replaced bond, if that belongs to the part


class Booked(Struct, frozen=True, array_like=True):
    """A bond's last coupon, for as long as it could still be taken back."""

    dated: date
    per_100: float
    in_cash: float  # what it paid, until that is reinvested


class BondState(Struct, frozen=True):
    day: date  # the last day with a level
    faces: Faces  # after that day's close
    cash: float
    base_level: float  # at the last reinvestment
    base_value: float
    booked: dict[str, Booked]
    pending: tuple[Selected, ...]
    inherited: tuple[Inherited, ...]
    universe: Universe | None  # None if neither the selection nor the index's part depends on it
    composed: bool = False  # whether the holdings stem from a composition addressed to this index or its twin
