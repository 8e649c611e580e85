"""Keeps the end-of-day files in step with the published closes.

They are made from what is stored, not from the outbox. So a disk that fails holds nothing else up, and a fact that
changes the members but not the rounded level is not missed.
"""

import asyncio
from collections.abc import Sequence
from datetime import date
from math import inf
from pathlib import Path
from time import monotonic
from traceback import format_exc
from typing import Any

from daemon.closing.shard import Shard
from daemon.closing.track import Track
from daemon.context import Context
from daemon.desk import Desk
from daemon.distribution.progress import Progress
from daemon.distribution.published import published
from daemon.links import wait_for
from daemon.logs import error_text
from daemon.store.layout import Published
from indexcalc.calendars import DAY
from indexcalc.engine import Cursor, Outcome
from indexcalc.errors import Waiting
from indexcalc.messages.outbound import Outbound
from publishers.end_of_day import basket_files, level_file, write_day

_DAYS_PER_TURN = 90
_POLL_SECONDS = 0.5
_RETRY_SECONDS = 2
_SAVE_SECONDS = 2
_REMIND_SECONDS = 30
_LONGEST_WAIT_SECONDS = 3


class Files:
    name = "files"

    def __init__(self, context: Context, directory: Path) -> None:
        self._archive, self._log, self._directory = context.archive, context.log, directory
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._told: float | None = None  # when the present failure was last logged
        self._is_behind = False  # a wait has run out, and there is no other until the files have caught up

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Waits a little for the files, so that a stop just after a close does not leave them to the next start."""
        self._idle.clear()
        self._wake.set()
        if self._told is None and not self._is_behind:
            self._is_behind = True
            await wait_for(self._idle, _LONGEST_WAIT_SECONDS)

    async def run(self, desk: Desk) -> None:
        self._desk, self._progress = desk, Progress(self._directory, self._archive, desk)
        await self._progress.load()
        is_saved, saved_at = True, -inf
        while True:
            self._wake.clear()
            is_busy, failure = await self._turn()
            is_saved &= not is_busy
            if not is_saved and (not is_busy or monotonic() > saved_at + _SAVE_SECONDS):
                try:
                    await self._progress.save()
                    is_saved, saved_at = True, monotonic()
                except OSError as error:
                    failure = failure or error
            self._report(failure, is_busy)
            if not is_busy and not self._wake.is_set():
                self._is_behind = False
                self._idle.set()
                await (asyncio.sleep(_RETRY_SECONDS) if failure else wait_for(self._wake, _POLL_SECONDS))

    def _report(self, failure: OSError | None, is_busy: bool) -> None:
        if failure and (self._told is None or monotonic() > self._told + _REMIND_SECONDS):
            self._log.error("files_failed", error=error_text(failure), action="retrying; nothing else is held up")
            self._told = monotonic()
        elif not failure and is_busy and self._told is not None:
            self._log.info("files_resumed")
            self._told = None

    async def _turn(self) -> tuple[bool, OSError | None]:
        """Some days of each index that is behind. Returns whether any got further, and the last failure."""
        progress, is_busy, failure = self._progress, False, None
        await progress.follow()
        for shard in self._desk.closer.shards:
            for count, track in enumerate(shard.tracks.values(), 1):
                if count % 5000 == 0:
                    await asyncio.sleep(0)
                if progress.through.get(track.id, date.min) < (track.head.through or date.min):
                    await progress.follow()
                    if shard.position == progress.position and not track.is_rerunning:
                        try:
                            await self._issue(shard, track)
                            is_busy = True
                        except OSError as error:
                            failure = error
        return is_busy, failure

    async def _issue(self, shard: Shard, track: Track) -> None:
        progress, engine, head = self._progress, track.engine, track.head
        assert head.first is not None and head.through is not None
        done = max(progress.through.get(track.id, date.min), head.first - DAY)
        days = [done + DAY * n for n in range(1, min(_DAYS_PER_TURN, (head.through - done).days) + 1)]
        # Claimed ahead, so that `follow` shows whether a new fact concerns any of these days.
        claimed = progress.through[track.id] = max(days, default=done)
        try:
            records = await published(shard, [(track.id, day) for day in days])
            cursor: Cursor[Any] | None = await self._archive.snapshot(engine, done) or engine.origin()
            for day in days:
                outcome = None
                while True:
                    await progress.follow()
                    if progress.through.get(track.id) != claimed:
                        return
                    if cursor is None or (track.id, day) not in records or (outcome and outcome.day == day):
                        break
                    cursor, outcome = self._step(track, cursor, day)
                    await asyncio.sleep(0)
                if record := records.get((track.id, day)):
                    files = self._day_files(track, day, record, cursor, outcome)
                    if changed := await asyncio.to_thread(write_day, self._directory / track.id / str(day), files):
                        self._log.debug("files_written", index=track.id, date=str(day), files=changed)
                done = day
        finally:
            if track.id in progress.through:
                progress.through[track.id] = min(progress.through[track.id], done)

    def _step(self, track: Track, cursor: Cursor[Any], day: date) -> tuple[Cursor[Any] | None, Outcome | None]:
        """The next index day, unless it is after `day`. No cursor if the index cannot go on."""
        book = self._desk.closer.book
        try:
            if cursor.scale is not None and track.engine.next_day(book, cursor) > day:
                return cursor, Outcome(day)
            return track.engine.step(book, cursor)
        except Waiting:
            pass
        except Exception:  # one index's failure must not stop the others
            self._log.error("index_failed", index=track.id, exception=format_exc())
        return None, None

    def _day_files(
        self, track: Track, day: date, record: Published, cursor: Cursor[Any] | None, outcome: Outcome | None
    ) -> dict[str, bytes]:
        """The level is always the published one. Members go with it only if they give that level."""
        close = track.engine.definition, day, str(record.level), record.status, record.revision
        if record.status == "withdrawn":
            return level_file(*close)
        if cursor is None or outcome is None or outcome.level != record.level:
            reason = "the stored facts do not give the published level; run `indexd verify`"
            self._log.error("files_incomplete", index=track.id, date=str(day), reason=reason)
            return level_file(*close)
        try:
            baskets = basket_files(track.engine.method, self._desk.closer.book, cursor.state, day)
        except Exception:
            self._log.error("files_incomplete", index=track.id, date=str(day), exception=format_exc())
            baskets = {}
        return level_file(*close, outcome.details) | baskets
