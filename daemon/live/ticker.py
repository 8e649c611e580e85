"""Keeps each index's basket current, and beats."""

import asyncio
from collections.abc import Callable, Sequence
from math import floor, inf
from traceback import format_exc

import numpy as np

from daemon.closing.shard import Shard
from daemon.closing.track import Track
from daemon.live.board import Board, Flags, Levels, Session
from daemon.live.prices import LivePrices, Slots
from daemon.live.tape import Tape
from daemon.logs import Log
from indexcalc import committee
from indexcalc.book import Book
from indexcalc.errors import Waiting
from indexcalc.messages.outbound import Outbound
from indexcalc.method import Notice, alert
from indexcalc.rounding import rounded

_PREPARE_SECONDS = 600
_HEARTBEAT_SECONDS = 1.0  # of an index that ticks on every move, while nothing moves


class Ticker:
    def __init__(self, shards: Sequence[Shard], prices: LivePrices, seq_floor: int, log: Log) -> None:
        self._prices, self._log = prices, log
        self._tracks = [(s, track) for s in shards for track in s.tracks.values() if track.engine.definition.ticks]
        definitions = [track.engine.definition for _, track in self._tracks]
        self.tape = Tape(
            [each.id for each in definitions], [each.ticks.beat_seconds == 0 for each in definitions], seq_floor
        )
        self._rows = {shard: np.flatnonzero([owner is shard for owner, _ in self._tracks]) for shard in shards}
        self._jump = np.array([each.alerts.level_jump for each in definitions])
        self._flagged = np.zeros((3, len(definitions)), np.int32)  # the day on which each live alert was last raised
        self._boards: dict[Session, Board] = {}
        self._board_of: dict[int, Board] = {}
        self._on_move: list[Board] = []
        self._refresh_at = np.full(len(definitions), -inf)
        self._unsaved = np.zeros(len(definitions), bool)
        for shard in shards:
            shard.on_change = self._changed

    def _changed(self, track: Track) -> None:
        if (row := self.tape.row_of.get(track.id)) is not None:
            self._refresh_at[row] = -inf
            self.tape.is_suspect[row] = track.is_rerunning

    async def refresh(self, book: Book, now: float) -> None:
        """Make the baskets of indices whose state or facts have changed, or whose session is near."""
        for count, row in enumerate(np.flatnonzero(self._refresh_at <= now).tolist(), 1):
            self._refresh_at[row] = self._refresh(book, row, now)
            if count % 500 == 0:
                await asyncio.sleep(0)
        if over := [session for session, board in self._boards.items() if board.closes < now or not board]:
            for session in over:
                del self._boards[session]
            self._board_of = {row: board for row, board in self._board_of.items() if board.closes >= now}
        self._on_move = [board for board in self._boards.values() if board.beat == 0]

    def _refresh(self, book: Book, row: int, now: float) -> float:
        """Returns when to look again."""
        shard, track = self._tracks[row]
        engine, cursor, board = track.engine, track.cursor, self._board_of.get(row)
        if cursor is None or track.is_rerunning:
            return inf
        if board is not None and board.session.day == cursor.day and now <= board.closes:
            return board.closes + 1e-3  # closed on the stroke of the fixing, which is still in the session
        if board is not None:
            self._board_of.pop(row).remove(row)
        if cursor.state is None or cursor.scale is None or track.head.waiting is not None:
            return inf
        try:
            day = engine.next_day(book, cursor)
            opens = engine.definition.open_time(day)
            if now < opens - _PREPARE_SECONDS:
                return float(opens - _PREPARE_SECONDS)
            if now > engine.definition.fixing_time(day) or committee.disruption(book, track.id, day):
                return inf
            basket = engine.method.basket(book, cursor.state, day)
        except Waiting as reason:
            shard.announce(track, cursor.day, alert("no_ticks", f"no ticks, waiting for {reason}"))
            return inf
        except Exception:  # one index's failure must not stop the others
            self._log.error("index_failed", index=track.id, exception=format_exc())
            return inf
        if cursor.scale != 1:
            basket = basket._replace(
                units=[each * cursor.scale for each in basket.units], constant=basket.constant * cursor.scale
            )
        session = Session.of(engine.definition, day, cursor.day)
        if session not in self._boards:
            self._boards[session] = Board(session, opens, self._prices)
        self._board_of[row] = self._boards[session]
        self._board_of[row].put(row, basket)
        self.tape.previous_close[row] = rounded(cursor.level, session.decimals)
        for notice in basket.notices:
            shard.announce(track, day, notice)
        return inf

    def next_beat(self, now: float) -> float:
        return min((board.next_beat for board in self._boards.values() if now <= board.closes), default=inf)

    def beat(self, now: float, trusted: bool) -> list[Outbound]:
        """A tick for every index whose beat has come. Without `trusted`, facts may be missing, and all are stale."""
        ticks = []
        for board in self._boards.values():
            if board and board.next_beat <= now <= board.closes:
                every = board.beat or _HEARTBEAT_SECONDS
                board.next_beat = board.opens + (floor((now - board.opens) / every + 1e-6) + 1) * every
                levels = board.levels(now)
                self._flag(board, levels)
                ticks += self._write(board, now, levels, np.isfinite(levels.level), trusted)
        return ticks

    def moves(self, now: float, trusted: bool) -> list[Outbound]:
        """A tick for every index that ticks on every move, and has moved."""
        ticks = []
        for board in self._on_move:
            if board and board.opens <= now <= board.closes:
                levels = board.levels(now)
                moved = (levels.level != self.tape.unrounded[board.rows]) & np.isfinite(levels.level)
                ticks += self._write(board, now, levels, moved, trusted)
        return ticks

    def is_latest(self, tick: Outbound) -> bool:
        """False if a move has overtaken it while it waited for its commit."""
        return not self._on_move or self.tape.latest[self.tape.row_of[tick.key]] is tick.payload

    def _write(self, board: Board, now: float, levels: Levels, chosen: Flags, trusted: bool) -> list[Outbound]:
        rows = board.rows
        if not chosen.all():
            rows, levels = rows[chosen], Levels(*(each[chosen] for each in levels))  # type: ignore[arg-type]
        self._unsaved[rows] = True
        return self.tape.write(board.session, now, rows, levels, trusted) if len(rows) else []

    def _flag(self, board: Board, levels: Levels) -> None:
        rows, day = board.rows, board.session.day
        previous = self.tape.previous_close[rows]
        checks: tuple[tuple[Flags, Callable[[], Notice]], ...] = (
            (
                np.abs(levels.level - previous) > self._jump[rows] * previous,
                lambda: alert("level_jump", f"the live level on {day} is far from the previous close"),
            ),
            (levels.fx_quiet, lambda: alert("fx_quiet", f"an FX rate that the index needs has gone quiet on {day}")),
            (np.isnan(levels.level), lambda: alert("no_ticks", f"no ticks on {day}, waiting for an FX rate")),
        )
        for flagged, (raised, notice) in zip(self._flagged, checks, strict=True):
            new: Slots = rows[raised & (flagged[rows] != day.toordinal())]
            flagged[new] = day.toordinal()
            for row in new.tolist():
                shard, track = self._tracks[row]
                shard.announce(track, day, notice())

    async def commit(self, everything: bool = False) -> None:
        """Store each shard's sessions. With nothing to store, this still finds out whether the shard is ours."""
        if everything:
            self._unsaved[:] = True
        commits = []
        for shard, rows in self._rows.items():
            ledger, writes = shard.ledger, []
            if self._unsaved[rows].any():
                writes.append(("HSET", ledger.keys.head, "session", self.tape.save(str(ledger.name), rows)))
            commits.append((ledger, writes))
        self._unsaved[:] = False
        async with asyncio.TaskGroup() as tasks:
            for ledger, writes in commits:
                tasks.create_task(ledger.commit(writes))
