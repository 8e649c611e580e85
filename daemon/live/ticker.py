"""Keeps each index's basket current, and beats."""

import asyncio
from collections.abc import Callable, Sequence
from math import floor, inf
from traceback import format_exc

import numpy as np

from daemon.closing.index_closer import IndexCloser
from daemon.closing.shard import Shard
from daemon.intake.live_prices import LivePrices
from daemon.live.basket_matrix import BasketMatrix, Flags, Levels, Session
from daemon.live.tick_writer import TickWriter
from daemon.logs import Log
from daemon.store.ledger import Fenced, Write
from indexcalc import committee
from indexcalc.book import Book
from indexcalc.errors import Waiting
from indexcalc.messages.outbound import Outbound
from indexcalc.method import Notice, alert
from indexcalc.rounding import rounded
from indexcalc.ticks.arrays import Slots

_PREPARE_SECONDS = 600
_LIVE_ALERTS = ("level_jump", "fx_quiet", "no_ticks")  # in the order of the checks in `_flag`
_HEARTBEAT_SECONDS = 1.0  # of an index that ticks on every move, while nothing moves


class Ticker:
    def __init__(self, prices: LivePrices, seq_floor: int, log: Log) -> None:
        self._prices, self._log, self.writer = prices, log, TickWriter(seq_floor)
        self._rows: dict[Shard, Slots] = {}
        self._closers: dict[int, tuple[Shard, IndexCloser]] = {}  # by row
        self._matrices: dict[Session, BasketMatrix] = {}
        self._matrix_of: dict[int, BasketMatrix] = {}
        self._on_move: list[BasketMatrix] = []
        self._jump, self._refresh_at, self._unsaved = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self._flagged = np.zeros((3, 0), np.int32)  # the day of each live alert that is open
        self._has_newcomers = False  # indices that have a basket, and have yet to tick

    def add(self, shard: Shard, sessions: bytes | None) -> None:
        """Its indices tick once they have a basket. Commit before they do, which moves each `seq` past all in use."""
        closers = [closer for closer in shard.closers.values() if closer.engine.definition.ticks]
        on_move = {each.id: any(v.ticks.beat_seconds == 0 for v in each.engine.definition.versions) for each in closers}
        rows = self._rows[shard] = self.writer.add(str(shard.ledger.name), on_move, sessions)
        self._closers |= {row: (shard, closer) for row, closer in zip(rows.tolist(), closers, strict=True)}
        more = 0, len(self.writer.ids) - len(self._jump)
        self._jump, self._refresh_at = np.pad(self._jump, more), np.pad(self._refresh_at, more)
        self._unsaved, self._flagged = np.pad(self._unsaved, more), np.pad(self._flagged, ((0, 0), more))
        self._refresh_at[rows], self._unsaved[rows], self._flagged[:, rows] = -inf, True, 0

    def drop(self, shard: Shard) -> None:
        for row in self._rows.pop(shard).tolist() if shard in self._rows else ():
            del self._closers[row]
            self._refresh_at[row], self.writer.latest[row] = inf, None
            if (matrix := self._matrix_of.pop(row, None)) is not None:
                matrix.remove(row)

    def _note_changes(self) -> None:
        """An index that has closed a day needs a new basket, and one that is being rerun cannot be relied on."""
        for shard in self._rows:
            while shard.changed:
                closer = shard.changed.pop()
                if (row := self.writer.row_of.get(closer.id)) is not None:
                    self._refresh_at[row] = -inf
                    self.writer.is_rerunning[row] = closer.is_rerunning

    async def refresh(self, book: Book, now: float, ended: float) -> None:
        """Make the baskets of indices whose state or facts have changed, or whose session is near.

        The sessions whose fixing is before `ended` have had their last tick.
        """
        self._note_changes()
        for count, row in enumerate(np.flatnonzero(self._refresh_at <= now).tolist(), 1):
            if row in self._closers:  # its shard may have been lost meanwhile
                self._refresh_at[row] = self._refresh(book, row, now, ended)
            if count % 250 == 0:
                await asyncio.sleep(0)
        if over := [session for session, matrix in self._matrices.items() if matrix.closes < ended or not matrix]:
            for session in over:
                del self._matrices[session]
            self._matrix_of = {row: matrix for row, matrix in self._matrix_of.items() if matrix.closes >= ended}
        self._on_move = [matrix for matrix in self._matrices.values() if matrix.beat == 0]

    def _refresh(self, book: Book, row: int, now: float, ended: float) -> float:
        """Returns when to look again."""
        shard, closer = self._closers[row]
        engine, cursor, matrix = closer.engine, closer.cursor, self._matrix_of.get(row)
        if cursor is None or closer.is_rerunning:
            return inf
        if matrix is not None and ended <= matrix.closes and (matrix.session.day == cursor.day or now > matrix.closes):
            return matrix.closes + 1e-3  # the tick of the fixing has yet to go out
        if matrix is not None:
            self._matrix_of.pop(row).remove(row)
        if cursor.state is None or cursor.scale is None or closer.head.waiting is not None:
            return inf
        try:
            day = engine.next_day(book, cursor)
            opens = engine.definition.open_time(day)
            if now < opens - _PREPARE_SECONDS:
                return float(opens - _PREPARE_SECONDS)
            if now > engine.definition.fixing_time(day) or committee.disruption(book, closer.id, day):
                return inf
            basket = engine.method.basket(book, cursor.state, day)
        except Waiting as reason:
            shard.announce(closer, cursor.day, alert("no_ticks", f"no ticks, waiting for {reason}"))
            return inf
        except Exception:  # one index's failure must not stop the others
            self._log.error("index_failed", index=closer.id, exception=format_exc())
            return inf
        if cursor.scale != 1:
            basket = basket._replace(
                units=[each * cursor.scale for each in basket.units], constant=basket.constant * cursor.scale
            )
        definition = engine.definition.on(day)
        self._jump[row] = definition.alerts.level_jump
        session = Session.of(definition, day, cursor.day, basket.short_session_end)
        if session not in self._matrices:
            self._matrices[session] = BasketMatrix(session, opens)
        self._matrix_of[row] = self._matrices[session]
        self._matrix_of[row].put(row, basket)
        self._has_newcomers |= self.writer.latest[row] is None
        self.writer.previous_close[row] = rounded(cursor.level, session.decimals)
        shard.announce_session(closer, day, basket.notices)
        for each in closer.head.alerts:  # those that another worker raised end with their cause too
            if each.code in _LIVE_ALERTS and each.date == day and not each.of_facts:
                self._flagged[_LIVE_ALERTS.index(each.code), row] = day.toordinal()
        return inf

    def next_beat(self, now: float) -> float:
        return min((matrix.next_beat for matrix in self._matrices.values() if now <= matrix.closes), default=inf)

    def beat(self, now: float, trusted: bool) -> list[Outbound]:
        """A tick for every index whose beat has come. Without `trusted`, facts may be missing, and all are stale."""
        ticks = []
        for matrix in self._matrices.values():
            if matrix and matrix.next_beat <= now <= matrix.closes:
                every = matrix.beat or _HEARTBEAT_SECONDS
                following = matrix.opens + (floor((now - matrix.opens) / every + 1e-6) + 1) * every
                matrix.next_beat = min(following, matrix.closes) if now < matrix.closes else inf
                levels = matrix.levels(now, self._prices)
                self._flag(matrix, levels)
                ticks += self._write(matrix, now, levels, np.isfinite(levels.level), trusted)
        return ticks

    def first_ticks(self, now: float, trusted: bool) -> list[Outbound]:
        """Of indices that have joined a session between two beats, since the next may be far off."""
        ticks: list[Outbound] = []
        for matrix in self._matrices.values() if self._has_newcomers else ():
            if matrix and matrix.opens <= now <= matrix.closes:
                levels = matrix.levels(now, self._prices)
                is_first = np.isnan(self.writer.unrounded[matrix.rows]) & np.isfinite(levels.level)
                ticks += self._write(matrix, now, levels, is_first, trusted)
        self._has_newcomers = False
        return ticks

    def last_ticks(self, ended: float, prices_at: Callable[[float], LivePrices]) -> list[Outbound]:
        """Of the sessions whose fixing is before `ended`. Each bears that time, and has the prices of that time."""
        ticks = []
        for matrix in self._matrices.values():
            if matrix and matrix.closes < ended and matrix.next_beat < inf:
                matrix.next_beat = inf
                matrix.build(self._prices)
                levels = matrix.levels(matrix.closes, prices_at(matrix.closes))
                ticks += self._write(matrix, matrix.closes, levels, np.isfinite(levels.level), True)
        return ticks

    def moves(self, now: float, trusted: bool) -> list[Outbound]:
        """A tick for every index that ticks on every move, and has moved."""
        ticks = []
        for matrix in self._on_move:
            if matrix and matrix.opens <= now <= matrix.closes:
                levels = matrix.levels(now, self._prices)
                moved = (levels.level != self.writer.unrounded[matrix.rows]) & np.isfinite(levels.level)
                ticks += self._write(matrix, now, levels, moved, trusted)
        return ticks

    def current(self, ticks: list[Outbound]) -> list[Outbound]:
        """Without those that a move overtook, or whose shard was lost, while they waited for their commit."""
        latest, row_of = self.writer.latest, self.writer.row_of
        if not self._on_move and len(self._closers) == len(latest):
            return ticks
        return [tick for tick in ticks if latest[row_of[tick.key]] is tick.payload]

    def _write(self, matrix: BasketMatrix, now: float, levels: Levels, chosen: Flags, trusted: bool) -> list[Outbound]:
        self._note_changes()
        rows = matrix.rows
        if not chosen.all():
            rows, levels = rows[chosen], levels.where(chosen)
        self._unsaved[rows] = True
        return self.writer.write(matrix.session, now, rows, levels, trusted) if len(rows) else []

    def _flag(self, matrix: BasketMatrix, levels: Levels) -> None:
        rows, day = matrix.rows, matrix.session.day
        previous = self.writer.previous_close[rows]
        checks: tuple[tuple[Flags, Callable[[], Notice]], ...] = (
            (
                np.abs(levels.level - previous) > self._jump[rows] * previous,
                lambda: alert("level_jump", f"the live level on {day} is far from the previous close"),
            ),
            (levels.fx_quiet, lambda: alert("fx_quiet", f"an FX rate that the index needs has gone quiet on {day}")),
            (np.isnan(levels.level), lambda: alert("no_ticks", f"no ticks on {day}, waiting for an FX rate")),
        )
        for flagged, (raised, notice) in zip(self._flagged, checks, strict=True):
            changed = raised != (flagged[rows] == day.toordinal())
            new: Slots = rows[changed & raised]
            over: Slots = rows[changed & ~raised]
            flagged[new], flagged[over] = day.toordinal(), 0
            for row in over.tolist():
                shard, closer = self._closers[row]
                shard.settle(closer, notice())
            for row in new.tolist():
                shard, closer = self._closers[row]
                shard.announce(closer, day, notice())

    async def commit(self) -> None:
        """Store each shard's sessions, and drop those that another worker has claimed. The rest go on."""
        commits = []
        for shard, rows in self._rows.items():
            ledger, writes = shard.ledger, []
            if self._unsaved[rows].any():
                writes.append(("HSET", ledger.keys.head, "session", self.writer.save(str(ledger.name), rows)))
            commits.append((shard, writes))
        self._unsaved[:] = False
        async with asyncio.TaskGroup() as tasks:
            for shard, writes in commits:
                tasks.create_task(self._commit(shard, writes))

    async def _commit(self, shard: Shard, writes: Sequence[Write]) -> None:
        try:
            await shard.ledger.commit(writes)
        except Fenced:
            self.drop(shard)
