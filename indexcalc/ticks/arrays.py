"""Ticks as columns. Times are in seconds since the epoch."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcalc.messages.market import Fx, Trade

Floats = NDArray[np.float64]
Slots = NDArray[np.intp]
Packed = tuple[bytes, bytes, bytes]
Row = tuple[int, float, float]  # slot, time, price
NOTHING: Packed = (b"", b"", b"")
# Pairs and instruments share the arrays. No instrument can have this character in its name.
_FX_MARK = "\x01"


class SlotNames:
    """Gives each instrument and each pair a place in the arrays."""

    def __init__(self, stored: Iterable[str] = ()) -> None:
        self.stored: list[str] = []
        self.instruments: dict[str, int] = {}
        self.pairs: dict[str, int] = {}
        for name in stored:
            self.slot(name.removeprefix(_FX_MARK), name.startswith(_FX_MARK))

    def __len__(self) -> int:
        return len(self.stored)

    def slot(self, name: str, is_fx: bool = False) -> int:
        known = self.pairs if is_fx else self.instruments
        if name not in known:
            known[name] = len(self.stored)
            self.stored.append(_FX_MARK + name if is_fx else name)
        return known[name]

    def name(self, slot: int) -> str:
        return self.stored[slot].removeprefix(_FX_MARK)

    def is_fx(self, slot: int) -> bool:
        return self.stored[slot].startswith(_FX_MARK)

    def row(self, tick: Trade | Fx) -> Row:
        if isinstance(tick, Fx):
            return self.slot(tick.pair, True), tick.time.timestamp(), tick.rate
        return self.slot(tick.instrument), tick.time.timestamp(), tick.price


class Ticks(NamedTuple):
    slots: Slots
    times: Floats
    prices: Floats

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Ticks":
        slots, times, prices = zip(*rows, strict=True) if rows else ((), (), ())
        return cls(np.array(slots, np.intp), np.array(times, float), np.array(prices, float)).in_time_order()

    @classmethod
    def merged(cls, parts: Sequence["Ticks"]) -> "Ticks":
        """Of parts that are each in time order."""
        if len(parts) < 2:
            return parts[0] if parts else cls.unpack()
        slots, times, prices = map(np.concatenate, zip(*parts, strict=True))
        return cls(slots, times, prices).in_time_order()

    def rows(self) -> list[Row]:
        return list(zip(self.slots.tolist(), self.times.tolist(), self.prices.tolist(), strict=True))

    def where(self, chosen: NDArray[np.bool_] | Slots | slice) -> "Ticks":
        return Ticks(self.slots[chosen], self.times[chosen], self.prices[chosen])

    def split(self, moment: float) -> tuple["Ticks", "Ticks"]:
        """Those up to a time, and those after it."""
        place = int(self.times.searchsorted(moment, "right"))
        return self.where(slice(place)), self.where(slice(place, None))

    def in_time_order(self) -> "Ticks":
        """Equal times stay in their order of arrival."""
        if len(self.times) < 2 or (self.times[1:] >= self.times[:-1]).all():
            return self
        return self.where(np.argsort(self.times, kind="stable"))

    def pack(self) -> Packed:
        return (
            self.slots.astype("<i4").tobytes(),
            self.times.astype("<f8").tobytes(),
            self.prices.astype("<f8").tobytes(),
        )

    @classmethod
    def unpack(cls, packed: Packed = NOTHING) -> "Ticks":
        slots, times, prices = packed
        return cls(
            np.frombuffer(slots, "<i4").astype(np.intp), np.frombuffer(times, "<f8"), np.frombuffer(prices, "<f8")
        )


def with_room(column: Floats, slots: int) -> Floats:
    return column if slots <= len(column) else np.concatenate((column, np.zeros(2 * slots - len(column))))


class Latest:
    """For each slot, the tick with the latest time. That time is zero while there is none."""

    def __init__(self, slots: int = 0) -> None:
        self.times: Floats = np.zeros(slots)
        self.prices: Floats = np.zeros(slots)

    def reserve(self, slots: int) -> None:
        self.times, self.prices = with_room(self.times, slots), with_room(self.prices, slots)

    def update(self, ticks: Ticks) -> None:
        """`ticks` are in time order, so where a slot repeats, the last assignment is the latest."""
        newer = ticks.times >= self.times[ticks.slots]
        slots, times, prices = ticks if newer.all() else ticks.where(newer)
        self.times[slots] = times
        self.prices[slots] = prices

    def ticks(self) -> Ticks:
        slots = np.flatnonzero(self.times)
        return Ticks(slots, self.times[slots], self.prices[slots])
