"""The index formulas (Select 3.1, Corporate 4.1)."""

from collections.abc import Collection, Mapping
from math import fsum
from typing import NamedTuple

from indexcalc.bonds.definition import BondDefinition
from indexcalc.bonds.market import Market, Side


class Position(NamedTuple):
    instrument: str
    face: float
    side: Side
    price: float
    accrued: float


def index_level(base_level: float, base_value: float, market_value: float, cash: float) -> float:
    """Level = level at the last reinvestment x (market value + cash since then) / base value.

    Corporate 4.1 reinvests on Rebalance Days. Select 3.1 does so every day: its sum of returns, each weighted
    by the previous day's market value, is this ratio less one. An index with nothing invested stands still.
    """
    return base_level * (market_value + cash) / base_value if base_value else base_level


def positions(
    definition: BondDefinition,
    market: Market,
    faces: Mapping[str, float],
    traded: Collection[str] = (),
    traded_at: Side | None = None,
) -> list[Position]:
    """Corporate 1.4: at the index's price, but entrants or leavers at theirs. A price index is clean."""
    total, result = definition.returns == "total", []
    for name, face in faces.items():
        quote, side = market[name], traded_at if traded_at and name in traded else definition.price
        result.append(Position(name, face, side, quote.clean(side), quote.accrued if total else 0.0))
    return result


def market_value(held: list[Position]) -> float:
    return fsum(each.face * (each.price + each.accrued) / 100 for each in held)
