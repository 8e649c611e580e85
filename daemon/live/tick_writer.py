"""Each index's session so far (its `seq`, open, high and low), and the ticks that tell of it."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from itertools import repeat

import msgspec
import numpy as np

from daemon.live.basket_matrix import Flags, Levels, Session, half_up
from indexcalc.messages.outbound import TICKS, Outbound, timestamp
from indexcalc.ticks.arrays import Floats, Slots

# An index that ticks on every move publishes between commits. After a restart its `seq` leaps past all those.
_SEQ_HEADROOM = 1_000_000
_STORED = np.dtype([("seq", "<i8"), ("day", "<i4"), ("open", "<f8"), ("high", "<f8"), ("low", "<f8")])
_COLUMNS = ("_headroom", "_seq", "_day", "_open", "_high", "_low", "previous_close", "unrounded", "is_rerunning")
_STATUSES, _FLAGS = np.array([b"ok", b"stale"], object), np.array([b"false", b"true"], object)
_outbound = partial(tuple.__new__, Outbound)  # without the call to Python that `Outbound()` makes


def _template(session: Session, now: float) -> bytes:
    """One format string for a whole beat: several times quicker than encoding an object for each tick."""
    level = f'"%.{session.decimals}f"'
    return (
        f'{{"type":"tick","index":"%s","seq":%d,"time":"{timestamp(now)}","date":"{session.day}","level":{level},'
        f'"status":"%s",%s,"change":{level},"change_percent":%.4f,"traded_weight":%.6f,"fx_quiet":%s}}'
    ).encode()


class TickWriter:
    """A row for each index that can tick. A row stays when its index goes to another worker, in case it comes back."""

    def __init__(self, seq_floor: int) -> None:
        self._seq_floor = seq_floor
        self.ids: list[str] = []
        self.row_of: dict[str, int] = {}
        self._encoded_ids, self._texts = np.zeros((2, 0), object)
        self._written, self._decimals = np.zeros((4, 0)), np.zeros(0, np.int64)  # what `_texts` says, and how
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
        self._encoded_ids = np.concatenate((self._encoded_ids, np.fromiter(map(str.encode, new), object)))
        self._written = np.pad(self._written, ((0, 0), (0, len(new))), constant_values=np.nan)
        self.latest += [None] * len(new)
        for name in (*_COLUMNS, "_texts", "_decimals"):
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
        is_suspect = np.isin(rows, list(levels.suspects)) if levels.suspects else False
        stale |= is_suspect
        self.unrounded[rows] = levels.level
        previous = self.previous_close[rows]
        change = level - previous
        percent = 100 * change / np.where(previous > 0, previous, np.inf)
        fields = zip(
            self._encoded_ids[rows].tolist(),
            seq.tolist(),
            level.tolist(),
            _STATUSES[stale.view(np.uint8)].tolist(),
            self._ranges(session.decimals, rows, np.array((self._open[rows], high, low, previous))),
            change.tolist(),
            percent.tolist(),
            levels.traded_weight.tolist(),
            _FLAGS[levels.fx_quiet.view(np.uint8)].tolist(),
            strict=True,
        )
        numbers, payloads = rows.tolist(), list(map(_template(session, now).__mod__, fields))
        for place in np.flatnonzero(is_suspect).tolist() if levels.suspects else ():
            named = msgspec.json.encode(levels.suspects[numbers[place]])
            payloads[place] = b'%s,"suspect":%s}' % (payloads[place][:-1], named)
        for row, payload in zip(numbers, payloads, strict=True):
            self.latest[row] = payload
        return list(map(_outbound, zip(repeat(TICKS), map(self.ids.__getitem__, numbers), payloads, repeat(True))))

    def _ranges(self, decimals: int, rows: Slots, values: Floats) -> list[bytes]:
        """The open, high, low and previous close as text. They are half of a tick's numbers, and seldom change."""
        has_changed = (values != self._written[:, rows]).any(axis=0) | (self._decimals[rows] != decimals)
        if has_changed.any():
            changed, values, level = rows[has_changed], values[:, has_changed], f'"%.{decimals}f"'
            template = f'"open":{level},"high":{level},"low":{level},"previous_close":{level}'.encode()
            self._texts[changed] = np.fromiter(map(template.__mod__, zip(*values.tolist(), strict=True)), object)
            self._written[:, changed], self._decimals[changed] = values, decimals
        texts: list[bytes] = self._texts[rows].tolist()
        return texts

    def _begin_day(self, day: date, rows: Slots, level: Floats) -> None:
        is_first = self._day[rows] != day.toordinal()
        if is_first.any():
            first = rows[is_first]
            self._open[first] = self._high[first] = self._low[first] = level[is_first]
            self._day[first] = day.toordinal()
