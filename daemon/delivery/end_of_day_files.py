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

from daemon.closing.index_closer import IndexCloser
from daemon.closing.record_reader import RecordReader
from daemon.closing.shard import Shard
from daemon.delivery.files_progress import FilesProgress
from daemon.delivery.published import published
from daemon.links import wait_for
from daemon.logs import Log, error_text
from daemon.store.layout import Published
from daemon.store.packed import Days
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


class EndOfDayFiles:
    name = "files"

    def __init__(self, directory: Path, reader: RecordReader, log: Log) -> None:
        self._directory, self._reader, self._log = directory, reader, log
        self._progress = FilesProgress(directory, reader)
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._told: float | None = None  # when the present failure was last logged
        self._early_seen: dict[str, int] = {}  # by index, the `seq` of its closes at the last look for such days
        self._is_behind = False  # a wait has run out, and there is no other until the files have caught up

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Waits a little for the files, so that a stop just after a close does not leave them to the next start."""
        self._idle.clear()
        self._wake.set()
        if self._told is None and not self._is_behind:
            self._is_behind = True
            await wait_for(self._idle, _LONGEST_WAIT_SECONDS)

    async def run(self) -> None:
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
        for shard in self._reader.shards:
            for count, closer in enumerate(shard.closers.values(), 1):
                if count % 5000 == 0:
                    await asyncio.sleep(0)
                if self._has_early_days(closer) and not closer.is_rerunning:
                    try:
                        await self._withdraw_early_days(shard, closer)
                    except OSError as error:
                        failure = error
                if progress.through.get(closer.id, date.min) < closer.head.closed_through:
                    await progress.follow()
                    if shard.position == progress.position and not closer.is_rerunning:
                        try:
                            await self._issue(shard, closer)
                            is_busy = True
                        except OSError as error:
                            failure = error
        return is_busy, failure

    def _has_early_days(self, closer: IndexCloser) -> bool:
        head = closer.head
        is_open = head.withdrawn_through is not None and head.withdrawn_through > (head.through or date.min)
        return is_open and self._early_seen.get(closer.id) != head.close_seq

    async def _withdraw_early_days(self, shard: Shard, closer: IndexCloser) -> None:
        """Days that were closed before they had come. They lie beyond the progress, until they close again."""
        head, seq = closer.head, closer.head.close_seq
        first = head.through + DAY if head.through else head.first or date.max
        [records] = await published(shard, Days(closer.id, first, head.last_published))
        for day, record in records.items():
            if record.status == "withdrawn":
                files = self._day_files(closer, day, record, None, None)
                await asyncio.to_thread(write_day, self._directory / closer.id / str(day), files)
        self._early_seen[closer.id] = seq

    async def _issue(self, shard: Shard, closer: IndexCloser) -> None:
        progress, engine, head = self._progress, closer.engine, closer.head
        assert head.first is not None and head.through is not None
        done = max(progress.through.get(closer.id, date.min), head.first - DAY)
        days = [done + DAY * n for n in range(1, min(_DAYS_PER_TURN, (head.closed_through - done).days) + 1)]
        # Claimed ahead, so that `follow` shows whether a new fact concerns any of these days.
        claimed = progress.through[closer.id] = max(days, default=done)
        try:
            [records] = await published(shard, Days(closer.id, done + DAY, claimed))
            cursor: Cursor[Any] | None = await self._reader.archive.snapshot(engine, done) or engine.origin()
            for day in days:
                outcome = None
                while True:
                    if cursor is not None:
                        await self._reader.facts.need(cursor.day, day)
                    await progress.follow()
                    if progress.through.get(closer.id) != claimed:
                        return
                    if cursor is None or day not in records or (outcome and outcome.day == day):
                        break
                    cursor, outcome = self._step(closer, cursor, day)
                    await asyncio.sleep(0)
                if record := records.get(day):
                    files = self._day_files(closer, day, record, cursor, outcome)
                    if changed := await asyncio.to_thread(write_day, self._directory / closer.id / str(day), files):
                        self._log.debug("files_written", index=closer.id, date=str(day), files=changed)
                done = day
        finally:
            if closer.id in progress.through:
                progress.through[closer.id] = min(progress.through[closer.id], done)

    def _step(self, closer: IndexCloser, cursor: Cursor[Any], day: date) -> tuple[Cursor[Any] | None, Outcome | None]:
        """The next index day, unless it is after `day`. No cursor if the index cannot go on."""
        book = self._reader.book
        try:
            if cursor.scale is not None and closer.engine.next_day(book, cursor) > day:
                return cursor, Outcome(day)
            return closer.engine.step(book, cursor)
        except Waiting:
            pass
        except Exception:  # one index's failure must not stop the others
            self._log.error("index_failed", index=closer.id, exception=format_exc())
        return None, None

    def _day_files(
        self, closer: IndexCloser, day: date, record: Published, cursor: Cursor[Any] | None, outcome: Outcome | None
    ) -> dict[str, bytes]:
        """The level is always the published one. Members go with it only if they give that level."""
        close = closer.engine.definition, day, str(record.level), record.status, record.revision
        if record.status == "withdrawn":
            return level_file(*close)
        if cursor is None or outcome is None or outcome.level != record.level:
            reason = "the stored facts do not give the published level; run `indexd verify`"
            self._log.error("files_incomplete", index=closer.id, date=str(day), reason=reason)
            return level_file(*close)
        try:
            baskets = basket_files(closer.engine.method, self._reader.book, cursor.state, day)
        except Exception:
            self._log.error("files_incomplete", index=closer.id, date=str(day), exception=format_exc())
            baskets = {}
        return level_file(*close, outcome.details) | baskets
