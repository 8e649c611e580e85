"""Each index's session so far (its `seq`, open, high and low), and the ticks that tell of it."""

from collections.abc import Mapping
from datetime import date

import msgspec
import numpy as np

from daemon.live.basket_matrix import Flags, Levels, Session, half_up
from indexcalc.messages.outbound import TICKS, Outbound, timestamp
from indexcalc.ticks.arrays import Floats, Slots

# An index that ticks on every move publishes between commits. After a restart its `seq` leaps past all those.
_SEQ_HEADROOM = 1_000_000
_STORED = np.dtype([("seq", "<i8"), ("day", "<i4"), ("open", "<f8"), ("high", "<f8"), ("low", "<f8")])
_COLUMNS = ("_headroom", "_seq", "_day", "_open", "_high", "_low", "previous_close", "unrounded", "is_rerunning")


def _template(session: Session, now: float) -> bytes:
    """One format string for a whole beat: several times quicker than encoding an object for each tick."""
    level = f'"%.{session.decimals}f"'
    return (
        f'{{"type":"tick","index":"%s","seq":%d,"time":"{timestamp(now)}","date":"{session.day}","level":{level},'
        f'"status":"%s","open":{level},"high":{level},"low":{level},"previous_close":{level},"change":{level},'
        '"change_percent":%.4f,"traded_weight":%.6f,"fx_quiet":%s}'
    ).encode()


class TickWriter:
    """A row for each index that can tick. A row stays when its index goes to another worker, in case it comes back."""

    def __init__(self, seq_floor: int) -> None:
        self._seq_floor = seq_floor
        self.ids: list[str] = []
        self.row_of: dict[str, int] = {}
        self._encoded_ids: list[bytes] = []
        self.latest: list[bytes | None] = []
        self._headroom, self._seq, self._day = np.zeros((3, 0), np.int64)
        self._open, self._high, self._low, self.previous_close = np.zeros((4, 0))
        self.unrounded = np.zeros(0)  # as last published, or NaN
        self.is_rerunning = np.zeros(0, bool)  # so the basket may be out of date
        self._foreign: dict[str, dict[str, bytes]] = {}

    def add(self, ledger: str, on_move: Mapping[str, bool], saved: bytes | None) -> Slots:
        """The rows of a ledger's indices, as saved. Those of indices that are not run are kept as they are."""
        new = [index for index in on_move if index not in self.row_of]
        self.row_of |= {index: row for row, index in enumerate(new, len(self.ids))}
        self.ids += new
        self._encoded_ids += [index.encode() for index in new]
        self.latest += [None] * len(new)
        for name in _COLUMNS:
            setattr(self, name, np.pad(getattr(self, name), (0, len(new))))
        own = np.array([self.row_of[index] for index in on_move], np.intp)
        self._headroom[own] = np.array(list(on_move.values()), np.int64) * _SEQ_HEADROOM
        self._seq[own], self.unrounded[own] = np.maximum(self._seq[own], self._seq_floor), np.nan
        ids, packed = msgspec.msgpack.decode(saved, type=tuple[list[str], bytes]) if saved else ([], b"")
        stored = np.frombuffer(packed, _STORED)
        self._foreign[ledger] = {index: stored[n].tobytes() for n, index in enumerate(ids) if index not in on_move}
        stored = stored[np.array([index in on_move for index in ids], bool)]
        rows = [self.row_of[index] for index in ids if index in on_move]
        self._seq[rows], self._day[rows] = np.maximum(self._seq[rows], stored["seq"]), stored["day"]
        self._open[rows], self._high[rows], self._low[rows] = stored["open"], stored["high"], stored["low"]
        return own

    def save(self, ledger: str, rows: Slots) -> bytes:
        stored = np.empty(len(rows), _STORED)
        stored["seq"], stored["day"] = (self._seq + self._headroom)[rows], self._day[rows]
        stored["open"], stored["high"], stored["low"] = self._open[rows], self._high[rows], self._low[rows]
        foreign = self._foreign.get(ledger, {})
        ids = [self.ids[row] for row in rows.tolist()] + list(foreign)
        return msgspec.msgpack.encode((ids, stored.tobytes() + b"".join(foreign.values())))

    def write(self, session: Session, now: float, rows: Slots, levels: Levels, trusted: bool) -> list[Outbound]:
        level = half_up(levels.level, session.decimals)
        self._begin_day(session.day, rows, level)
        high = self._high[rows] = np.maximum(self._high[rows], level)
        low = self._low[rows] = np.minimum(self._low[rows], level)
        seq = self._seq[rows] = self._seq[rows] + 1
        stale: Flags = ~levels.is_fresh | self.is_rerunning[rows] | (not trusted)
        stale |= np.isin(rows, list(levels.suspects)) if levels.suspects else False
        self.unrounded[rows] = levels.level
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
