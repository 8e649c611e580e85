"""The indices of one ledger: what they must do next, and the commit of what they did."""

import asyncio
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, date, datetime
from math import inf
from time import monotonic, perf_counter

import msgspec

from daemon.closing.adoption import adopt
from daemon.closing.output import Output
from daemon.closing.track import Track
from daemon.logs import Log
from daemon.store.archive import Archive
from daemon.store.layout import IndexHead, Published, day_field
from daemon.store.outbox import Outbox
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.engine import Engine
from indexcalc.errors import Waiting
from indexcalc.method import Notice, alert

_SLICE_SECONDS = 0.02
_TRACKS_AT_ONCE = 250
_DAYS_PER_TURN = 10
_OVERDUE_SECONDS = 300
_decode_published = msgspec.msgpack.Decoder(Published).decode


class Settling(msgspec.Struct, frozen=True):
    """A rerun begins once late facts have stopped coming, so that a burst of them makes one rerun."""

    few_seconds: float = 0.2
    many_seconds: float = 2.0
    many: int = 50
    longest_seconds: float = 120.0


class Shard:
    def __init__(self, outbox: Outbox, head: Mapping[str, bytes], settling: Settling, log: Log) -> None:
        self.outbox, self.ledger, self._settling, self._log = outbox, outbox.ledger, settling, log
        # The entries of the record that every index here has taken into account.
        self.position, self.checksum = int(head.get("position", 0)), int(head.get("checksum", 0))
        self._stored = self.position, self.checksum
        self.tracks: dict[str, Track] = {}
        self.on_change: Callable[[Track], None] = lambda track: None
        self._output = Output(self.ledger.keys)
        self._due: deque[Track] = deque()
        self._next_wake = -inf
        self.held_until = 0.0
        self._in_bulk_until = 0.0

    async def load(self, engines: Sequence[Engine], seq_floor: int, restate: Collection[str]) -> None:
        archive = Archive(self.ledger.store)
        heads = await archive.heads(int(self.ledger.name))
        for count, engine in enumerate(engines, 1):
            head = heads.pop(engine.id, None) or IndexHead()
            head.close_seq, head.notice_seq = max(head.close_seq, seq_floor), max(head.notice_seq, seq_floor)
            self.tracks[engine.id] = await adopt(engine, head, archive, restate, self._output)
            if count % 2000 == 0:
                await self.commit()
        for index, head in heads.items():
            # Facts that arrive meanwhile are not applied to it, so it must start over when it is run again.
            self._log.warning("index_not_run", index=index, reason="it is stored, but not among this worker's indices")
            if head.snapshots:
                self._output.drop_snapshots(index, head, 0)
        await self.commit()

    async def apply(self, book: Book, changes: Changes, structural: Changes) -> None:
        """Move back the indices that late facts concern. `structural` are the changes other than prices."""
        now, earliest, settling = monotonic(), changes.earliest(), self._settling
        has_holidays = bool(changes.subjects("holiday"))
        if changes.count >= settling.many:
            self._in_bulk_until = now + settling.many_seconds
        pause = settling.many_seconds if now < self._in_bulk_until else settling.few_seconds
        for count, track in enumerate(self.tracks.values(), 1):
            if count % 1000 == 0:
                await asyncio.sleep(0)
            if track.cursor is None and track.head.through is None and track.head.waiting is None:
                continue  # it has not begun
            if track.in_grace:
                track.wake = -inf
            horizon = self._horizon(book, track)
            is_pending = track.head.waiting is not None or track.is_rerunning
            # The next day's prices cannot alter what has been calculated, unless the scale rests on them.
            is_late = earliest < horizon or earliest <= track.base_date_passed
            relevant = changes if is_late or has_holidays or is_pending else structural
            cause = track.engine.first_cause(book, relevant, horizon) if relevant.count else None
            if cause is None:
                continue
            day, fact = cause
            if day <= max(track.day, track.base_date_passed):
                track.rewind(day, fact.label, self._output)
                is_pending = True
            elif track.head.waiting is not None:
                track.restate(fact.label, self._output)
            if is_pending and (track.head.through or track.head.waiting):
                if track.held_until <= now:
                    track.held_since = now
                track.held_until = min(now + pause, track.held_since + settling.longest_seconds)
                self.held_until = max(self.held_until, track.held_until)
            track.wake = -inf
            self.on_change(track)
        self._due.clear()
        self._next_wake = -inf

    @staticmethod
    def _horizon(book: Book, track: Track) -> date:
        """The last day whose facts matter to the index now."""
        try:
            upcoming = track.engine.method.calendar(book).shift(track.day, 1)
        except Waiting:
            upcoming = track.day + DAY
        return max(upcoming, track.head.through or upcoming, track.engine.definition.base_date or upcoming)

    def rewind_all(self, cause: str) -> None:
        for track in self.tracks.values():
            track.rewind(date.min, cause, self._output)
        self._next_wake = -inf

    def announce(self, track: Track, day: date, notice: Notice) -> None:
        track.announce(day, notice, self._output)

    def announce_all(self, day: date, notice: Notice) -> None:
        for track in self.tracks.values():
            track.announce(day, notice, self._output, once=False)

    def flag_overdue(self, book: Book, now: float) -> None:
        today = datetime.fromtimestamp(now, UTC).date()
        for track in self.tracks.values():
            if track.head.last_close is not None and not track.head.restating and not now < track.wake < inf:
                day, definition = min(self._horizon(book, track), today), track.engine.definition
                if (
                    day > track.day
                    and now > definition.fixing_time(day) + 60 * definition.grace_minutes + _OVERDUE_SECONDS
                ):
                    self.announce(track, day, alert("close_overdue", f"the close of {day} is overdue"))

    async def advance(self, book: Book, clock: float) -> bool:
        """One slice of work and its commit. True if there may be more to do at once."""
        if not self._due and clock >= self._next_wake:
            now = monotonic()
            self._due.extend(each for each in self.tracks.values() if each.wake <= clock and each.held_until <= now)
            self._next_wake = min((track.wake for track in self.tracks.values()), default=inf)
        if not self._due or self.outbox.is_full:
            await self.commit()
            return False
        batch = [self._due.popleft() for _ in range(min(len(self._due), _TRACKS_AT_ONCE))]
        await self._read(batch)
        self._output.record = self.position
        turns, deadline = deque(batch), perf_counter() + _SLICE_SECONDS
        while turns:
            track = turns.popleft()
            track.advance(book, clock, _DAYS_PER_TURN, self._output)
            self.on_change(track)
            if track.wake <= clock:
                turns.append(track)
            if perf_counter() > deadline:
                break
        self._due.extend(turns)
        await self.commit()
        return True

    async def _read(self, tracks: Sequence[Track]) -> None:
        keys = self.ledger.keys
        if resuming := [track for track in tracks if track.cursor is None and track.head.snapshots]:
            snapshots = await self.ledger.read(keys.snapshots, [day_field(track.id, track.day) for track in resuming])
            for track, snapshot in zip(resuming, snapshots, strict=True):
                try:
                    track.cursor = track.engine.thaw(snapshot or b"")
                except msgspec.DecodeError:  # a snapshot only saves time: the facts give it again
                    track.rewind(date.min, "a missing snapshot", self._output)
        wanted = []
        for track in tracks:
            track.cursor = track.cursor or track.engine.origin()
            if track.published is None:
                track.published = {}
                wanted += [(track.published, track.id, day) for day in track.days_to_compare()]
        if wanted:
            records = await self.ledger.read(keys.days, [day_field(index, day) for _, index, day in wanted])
            for (published, _, day), record in zip(wanted, records, strict=True):
                if record is not None:
                    published[day] = _decode_published(record)

    async def commit(self) -> None:
        output, self._output = self._output, Output(self.ledger.keys)
        writes = output.writes()
        if (self.position, self.checksum) != self._stored:
            writes.append(("HSET", self.ledger.keys.head, "position", self.position, "checksum", self.checksum))
            self._stored = self.position, self.checksum
        if writes:
            await self.outbox.commit(writes, output.messages)
        for severity, event, fields in output.events:
            getattr(self._log, severity)(event, **fields)
