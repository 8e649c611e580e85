"""Samples of the ticks, for the day's chart. They are kept in memory, in a fixed amount of it."""

import asyncio
from math import floor
from typing import Any

import numpy as np

from daemon.live.tick_writer import TickWriter
from daemon.web.condition import read_tick
from indexcalc.messages.outbound import timestamp

_SAMPLE = np.dtype([("time", "f8"), ("level", "f8"), ("day", "i4"), ("stale", "?")])
_MOST_SAMPLES = 2_000_000
_FEWEST_A_DAY, _MOST_A_DAY = 12, 8_640


def last_tick(writer: TickWriter, index: str) -> bytes | None:
    row = writer.row_of.get(index)
    return None if row is None else writer.latest[row]


class Intraday:
    """A ring that spans a day. The more indices share it, the further apart the samples are."""

    def __init__(self, writer: TickWriter) -> None:
        self._writer = writer
        self._rows = min(len(writer.ids), _MOST_SAMPLES // (_FEWEST_A_DAY + 1))
        slots = min(_MOST_A_DAY + 1, _MOST_SAMPLES // max(1, self._rows))
        self.step = 86_400 / (slots - 1)
        self.ring = np.zeros((slots, self._rows), _SAMPLE)
        self._taken, self._interval = 0, -1
        self._seen = np.zeros(self._rows)

    async def sample(self, now: float) -> None:
        """Once in each step, the ticks that are new, each under its own time."""
        if floor(now / self.step) == self._interval:
            return
        slot, is_new = np.zeros(self._rows, _SAMPLE), False
        for row, index in enumerate(self._writer.ids[: self._rows]):
            if row % 1000 == 999:
                await asyncio.sleep(0)
            if payload := last_tick(self._writer, index):
                tick = read_tick(payload)
                if (moment := tick.time.timestamp()) > self._seen[row]:
                    slot[row] = moment, float(tick.level), tick.date.toordinal(), tick.status != "ok"
                    self._seen[row], is_new = moment, True
        if is_new:
            self.ring[self._taken % len(self.ring)] = slot
            self._taken += 1
        self._interval = floor(now / self.step)

    def points(self, index: str, after: float, most: int) -> list[dict[str, Any]]:
        """Of the index's latest session, ending with its last tick."""
        payload = last_tick(self._writer, index)
        if payload is None:
            return []
        tick, row, points = read_tick(payload), self._writer.row_of[index], []
        last, decimals = tick.time.timestamp(), len(tick.level.partition(".")[2])
        if row < self._rows:
            column = self.ring[: self._taken, row]
            times = column["time"]
            column = column[(column["day"] == tick.date.toordinal()) & (after < times) & (times < last)]
            points = [
                {"time": timestamp(moment), "level": f"{level:.{decimals}f}", "status": "stale" if stale else "ok"}
                for moment, level, _, stale in column[np.argsort(column["time"])[:most]].tolist()
            ]
        if last > after:
            points.append({"time": timestamp(last), "level": tick.level, "status": tick.status})
        return points[:most]
