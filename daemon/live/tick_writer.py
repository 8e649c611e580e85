"""Each index's session so far (its `seq`, open, high and low), and the ticks that tell of it."""

from collections.abc import Sequence
from datetime import date

import msgspec
import numpy as np

from daemon.live.basket_matrix import Flags, Levels, Session, half_up
from indexcalc.messages.outbound import TICKS, Outbound, timestamp
from indexcalc.ticks.arrays import Floats, Slots

# An index that ticks on every move publishes between commits. After a restart its `seq` leaps past all those.
_SEQ_HEADROOM = 1_000_000
_STORED = np.dtype([("seq", "<i8"), ("day", "<i4"), ("open", "<f8"), ("high", "<f8"), ("low", "<f8")])


def _template(session: Session, now: float) -> bytes:
    """One format string for a whole beat: several times quicker than encoding an object for each tick."""
    level = f'"%.{session.decimals}f"'
    return (
        f'{{"type":"tick","index":"%s","seq":%d,"time":"{timestamp(now)}","date":"{session.day}","level":{level},'
        f'"status":"%s","open":{level},"high":{level},"low":{level},"previous_close":{level},"change":{level},'
        '"change_percent":%.4f,"traded_weight":%.6f,"fx_quiet":%s}'
    ).encode()


class TickWriter:
    """A row for each index that can tick."""

    def __init__(self, ids: Sequence[str], on_move: Sequence[bool], seq_floor: int) -> None:
        self.ids = list(ids)
        self.row_of = {index: row for row, index in enumerate(ids)}
        self._encoded_ids = [index.encode() for index in ids]
        self._headroom = np.array(on_move, np.int64) * _SEQ_HEADROOM
        self._seq = np.full(len(ids), seq_floor, np.int64)
        self._day = np.zeros(len(ids), np.int32)
        self._open, self._high, self._low, self.previous_close = np.zeros((4, len(ids)))
        self.unrounded = np.full(len(ids), np.nan)  # as last published
        self.is_rerunning = np.zeros(len(ids), bool)  # a rerun is under way, so the basket may be out of date
        self.is_stale = np.zeros(len(ids), bool)
        self.latest: list[bytes | None] = [None] * len(ids)
        self._foreign: dict[str, dict[str, bytes]] = {}

    def save(self, ledger: str, rows: Slots) -> bytes:
        stored = np.empty(len(rows), _STORED)
        stored["seq"], stored["day"] = (self._seq + self._headroom)[rows], self._day[rows]
        stored["open"], stored["high"], stored["low"] = self._open[rows], self._high[rows], self._low[rows]
        foreign = self._foreign.get(ledger, {})
        ids = [self.ids[row] for row in rows.tolist()] + list(foreign)
        return msgspec.msgpack.encode((ids, stored.tobytes() + b"".join(foreign.values())))

    def restore(self, ledger: str, saved: bytes) -> None:
        """The rows of indices that this worker does not run are kept as they are."""
        ids, packed = msgspec.msgpack.decode(saved, type=tuple[list[str], bytes])
        stored = np.frombuffer(packed, _STORED)
        self._foreign[ledger] = {index: stored[n].tobytes() for n, index in enumerate(ids) if index not in self.row_of}
        stored = stored[[index in self.row_of for index in ids]]
        rows = [self.row_of[index] for index in ids if index in self.row_of]
        self._seq[rows], self._day[rows] = np.maximum(self._seq[rows], stored["seq"]), stored["day"]
        self._open[rows], self._high[rows], self._low[rows] = stored["open"], stored["high"], stored["low"]

    def write(self, session: Session, now: float, rows: Slots, levels: Levels, trusted: bool) -> list[Outbound]:
        level = half_up(levels.level, session.decimals)
        self._begin_day(session.day, rows, level)
        high = self._high[rows] = np.maximum(self._high[rows], level)
        low = self._low[rows] = np.minimum(self._low[rows], level)
        seq = self._seq[rows] = self._seq[rows] + 1
        stale: Flags = ~levels.is_fresh | self.is_rerunning[rows] | (not trusted)
        stale |= np.isin(rows, list(levels.suspects)) if levels.suspects else False
        self.unrounded[rows], self.is_stale[rows] = levels.level, stale
        previous = self.previous_close[rows]
        change = level - previous
        percent = 100 * change / np.where(previous > 0, previous, np.inf)
        numbers = rows.tolist()
        fields = zip(
            [self._encoded_ids[row] for row in numbers],
            seq.tolist(),
            level.tolist(),
            [b"stale" if each else b"ok" for each in stale.tolist()],
            *(each.tolist() for each in (self._open[rows], high, low, previous, change, percent, levels.traded_weight)),
            [b"true" if each else b"false" for each in levels.fx_quiet.tolist()],
            strict=True,
        )
        ticks = []
        for row, payload in zip(numbers, map(_template(session, now).__mod__, fields), strict=True):
            if row in levels.suspects:
                payload = b'%s,"suspect":%s}' % (payload[:-1], msgspec.json.encode(levels.suspects[row]))
            self.latest[row] = payload
            ticks.append(Outbound(TICKS, self.ids[row], payload, True))
        return ticks

    def _begin_day(self, day: date, rows: Slots, level: Floats) -> None:
        is_first = self._day[rows] != day.toordinal()
        if is_first.any():
            first = rows[is_first]
            self._open[first] = self._high[first] = self._low[first] = level[is_first]
            self._day[first] = day.toordinal()
