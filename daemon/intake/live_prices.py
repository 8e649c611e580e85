"""The latest live price of everything, as arrays."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Slots = NDArray[np.intp]
# Pairs and instruments share the arrays. No instrument can have this character in its name.
FX_MARK = "\x01"
_MOST_EARLY = 1_000_000


class Ticks(NamedTuple):
    slots: Slots
    times: Floats
    prices: Floats

    def where(self, chosen: NDArray[np.bool_] | Slots | slice) -> "Ticks":
        return Ticks(self.slots[chosen], self.times[chosen], self.prices[chosen])

    def in_time_order(self) -> "Ticks":
        """Equal times stay in their order of arrival."""
        if len(self.times) < 2 or (self.times[1:] >= self.times[:-1]).all():
            return self
        return self.where(np.argsort(self.times, kind="stable"))

    def pack(self) -> tuple[bytes, bytes, bytes]:
        return (
            self.slots.astype("<i4").tobytes(),
            self.times.astype("<f8").tobytes(),
            self.prices.astype("<f8").tobytes(),
        )

    @classmethod
    def unpack(cls, packed: tuple[bytes, bytes, bytes] = (b"", b"", b"")) -> "Ticks":
        slots, times, prices = packed
        return cls(
            np.frombuffer(slots, "<i4").astype(np.intp), np.frombuffer(times, "<f8"), np.frombuffer(prices, "<f8")
        )


class Latest:
    """For each slot, the tick with the latest time."""

    def __init__(self) -> None:
        self.times: Floats = np.zeros(0)
        self.prices: Floats = np.zeros(0)

    def reserve(self, slots: int) -> None:
        if slots > len(self.times):
            more = np.zeros(2 * slots - len(self.times))
            self.times, self.prices = np.concatenate((self.times, more)), np.concatenate((self.prices, more))

    def update(self, ticks: Ticks) -> None:
        """`ticks` are in time order, so where a slot repeats, the last assignment is the latest."""
        newer = ticks.times >= self.times[ticks.slots]
        slots, times, prices = ticks if newer.all() else ticks.where(newer)
        self.times[slots] = times
        self.prices[slots] = prices

    def ticks(self) -> Ticks:
        slots = np.flatnonzero(self.times)
        return Ticks(slots, self.times[slots], self.prices[slots])


class LivePrices(Latest):
    """A tick that is ahead of the clock waits for it, so it never displaces a good price."""

    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.instruments: dict[str, int] = {}
        self.pairs: dict[str, int] = {}
        self.early = Ticks.unpack()
        self.dropped = 0

    def slot(self, name: str, is_fx: bool = False) -> int:
        known = self.pairs if is_fx else self.instruments
        if name not in known:
            known[name] = len(self.names)
            self.names.append(FX_MARK + name if is_fx else name)
            self.reserve(len(self.names))
        return known[name]

    def restore_names(self, names: Iterable[str]) -> None:
        for name in names:
            self.slot(name.removeprefix(FX_MARK), name.startswith(FX_MARK))

    def take(self, ticks: Ticks, now: float) -> None:
        """`ticks` are in time order."""
        if not len(self.early.times) and ticks.times[-1] <= now:
            self.update(ticks)
            return
        self.early = Ticks(*map(np.concatenate, zip(self.early, ticks, strict=True))).in_time_order()  # type: ignore[arg-type]
        self.release(now)
        self.dropped += max(0, len(self.early.times) - _MOST_EARLY)
        self.early = self.early.where(slice(_MOST_EARLY))

    def release(self, now: float) -> None:
        if len(self.early.times) and (due := int(np.searchsorted(self.early.times, now, side="right"))):
            self.update(self.early.where(slice(due)))
            self.early = self.early.where(slice(due, None))
