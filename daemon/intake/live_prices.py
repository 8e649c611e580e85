"""The latest live price of everything, as arrays."""

import numpy as np

from indexcalc.ticks.arrays import Latest, SlotNames, Ticks
from indexcalc.ticks.screen import Revision

_MOST_EARLY = 1_000_000


class LivePrices(Latest):
    """What the screen has passed. A tick that is ahead of the clock waits for it, so it never displaces a price."""

    def __init__(self, names: SlotNames) -> None:
        super().__init__(len(names))
        self.names = names
        self.verdicts = Latest(len(names))  # a slot's price here is NaN while its latest tick is set aside
        self.early = Ticks.unpack()
        self.dropped = 0

    def slot(self, name: str, is_fx: bool = False) -> int:
        slot = self.names.slot(name, is_fx)
        self.reserve(slot + 1)
        return slot

    def reserve(self, slots: int) -> None:
        if slots > len(self.times):
            super().reserve(slots)
            self.verdicts.reserve(slots)

    def update(self, ticks: Ticks) -> None:
        self.verdicts.update(ticks)
        is_set_aside = np.isnan(ticks.prices)
        super().update(ticks.where(~is_set_aside) if is_set_aside.any() else ticks)

    def take(self, verdicts: Ticks | Revision, now: float) -> None:
        self.reserve(len(self.names))
        if isinstance(verdicts, Revision):
            slot, since, verdicts = verdicts
            self.early = self.early.where((self.early.slots != slot) | (self.early.times < since))
            for latest in (self, self.verdicts):
                if latest.times[slot] >= since:
                    latest.times[slot] = latest.prices[slot] = 0.0
        if not len(verdicts.times):
            return
        if not len(self.early.times) and verdicts.times[-1] <= now:
            self.update(verdicts)
            return
        self.early = Ticks.merged([self.early, verdicts])
        self.release(now)
        self.dropped += max(0, len(self.early.times) - _MOST_EARLY)
        self.early = self.early.where(slice(_MOST_EARLY))

    def clear_after(self, moment: float) -> None:
        self.early, _ = self.early.split(moment)
        for latest in (self, self.verdicts):
            latest.prices[latest.times > moment] = latest.times[latest.times > moment] = 0.0

    def release(self, now: float) -> None:
        if len(self.early.times) and self.early.times[0] <= now:
            due, self.early = self.early.split(now)
            self.update(due)
