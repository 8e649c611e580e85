"""The indices of one ledger: what they must do next, and the commit of what they did."""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, date, datetime
from math import inf
from time import monotonic, thread_time

import msgspec

from daemon.closing import open_alerts, packing, resending
from daemon.closing.adoption import adopt
from daemon.closing.commit import ShardCommit
from daemon.closing.index_closer import IndexCloser
from daemon.closing.obeying import obey
from daemon.closing.states import State
from daemon.closing.turns import Place, Turns
from daemon.closing.upgrade import in_groups, recalculate
from daemon.logs import Log, log_all
from daemon.store.archive import Archive
from daemon.store.facts import FactsInForce
from daemon.store.layout import READING, IndexHead, Told, day_field
from daemon.store.outbox import Outbox
from daemon.store.packed import Days, inflate, read_days
from indexcalc.book import Book, Period, period_end, period_of
from indexcalc.bulk import close_all
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.engine import Engine
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.orders import Order, Restate, Rewind
from indexcalc.method import Notice, alert

_DAYS_READ_AT_ONCE = 10_000
_OVERDUE_SECONDS = 300
_PACKED_AT_ONCE = 4_000  # messages


class RerunDelay(msgspec.Struct, frozen=True):
    """A rerun begins once late facts have stopped coming, so that a burst of them makes one rerun."""

    few_seconds: float = 0.2
    many_seconds: float = 2.0
    many: int = 50
    longest_seconds: float = 120.0


class Shard:
    def __init__(self, outbox: Outbox, head: Mapping[str, bytes], delay: RerunDelay, log: Log) -> None:
        self.outbox, self.ledger, self._delay, self._log = outbox, outbox.ledger, delay, log
        # The entries of the record that every index here has taken into account.
        self.position, self.checksum = int(head.get("position", 0)), int(head.get("checksum", 0))
        self._stored = self.position, self.checksum
        self._latest_close: str | None = None  # as stored; None when it has to be found among all the indices
        self.closers: dict[str, IndexCloser] = {}
        self.changed: set[IndexCloser] = set()  # those that have moved since the ticker last looked
        self._commit = ShardCommit(self.ledger.keys)
        self._turns = Turns()
        self.is_redefined = False  # an order has put another definition in force, so the shard must be loaded again
        self.delayed_until = 0.0
        self._in_bulk_until = 0.0
        self._to_pack: dict[str, IndexHead] = {}
        self._to_pack_now: dict[str, IndexHead] = {}

    async def load(self, engines: Sequence[Engine], seq_floor: int, restate: Collection[str]) -> None:
        archive = Archive(self.ledger.store)
        heads = await archive.heads(int(self.ledger.name))
        for count, engine in enumerate(engines, 1):
            head = heads.pop(engine.id, None) or IndexHead(reading=READING)
            head.close_seq, head.notice_seq = max(head.close_seq, seq_floor), max(head.notice_seq, seq_floor)
            self.closers[engine.id] = await adopt(engine, head, archive, restate, self._commit)
            if count % 2000 == 0:
                await self.commit()
        for index, head in heads.items():
            # Facts that arrive meanwhile are not applied to it, so it must start over when it is run again.
            self._log.warning("index_not_run", index=index, reason="it is stored, but not among this worker's indices")
            if head.snapshots:
                self._commit.drop_snapshots(index, head, 0)
        self._note_loose({index: closer.head for index, closer in self.closers.items()})
        self._latest_close = None
        await self.commit()

    async def upgrade(self, closers: Sequence[IndexCloser], book: Book) -> None:
        for group in in_groups(closers):
            await recalculate(group, book, self.ledger, self._commit)
            await self.commit()

    async def apply(self, book: Book, changes: Changes, structural: Changes) -> None:
        """Move back the indices that late facts concern. `structural` are the changes other than prices."""
        now, earliest, delay = monotonic(), changes.earliest(), self._delay
        has_holidays = bool(changes.subjects("holiday"))
        if changes.count >= delay.many:
            self._in_bulk_until = now + delay.many_seconds
        pause = delay.many_seconds if now < self._in_bulk_until else delay.few_seconds
        for count, closer in enumerate(self.closers.values(), 1):
            if count % 1000 == 0:
                await asyncio.sleep(0)
            if not closer.has_begun:
                continue
            if closer.state in (State.IN_GRACE, State.HELD):
                closer.wake()
            horizon = self._horizon(book, closer)
            is_pending = closer.head.waiting is not None or closer.is_rerunning
            # The next day's prices cannot alter what has been calculated, unless the scale rests on them.
            is_late = earliest < horizon or earliest <= closer.base_date_passed
            relevant = changes if is_late or has_holidays or is_pending else structural
            cause = closer.engine.first_cause(book, relevant, horizon) if relevant.count else None
            if cause is None:
                continue
            day, fact = cause
            if day <= max(closer.day, closer.base_date_passed):
                closer.rewind(day, fact.label, self._commit)
                is_pending = True
            elif closer.head.waiting is not None:
                closer.restate(fact.label, self._commit)
            if is_pending and (closer.head.through or closer.head.waiting):
                self.delayed_until = max(self.delayed_until, closer.delay(now, pause, delay.longest_seconds))
            closer.wake()
            self.changed.add(closer)
        self._turns.start_over()

    @staticmethod
    def _horizon(book: Book, closer: IndexCloser) -> date:
        """The last day whose facts matter to the index now."""
        try:
            upcoming = closer.engine.method.calendar(book).shift(closer.day, 1)
        except Waiting:
            upcoming = closer.day + DAY
        return max(upcoming, closer.head.through or upcoming, closer.engine.definition.base_date or upcoming)

    async def obey(self, order: Order, book: Book) -> None:
        if isinstance(order, Rewind):
            await self.commit()  # it reads what has been published
            self._latest_close = None
        self._commit.record = self.position
        closer = self.closers.get(order.index) if isinstance(order, Restate) else None
        self.is_redefined |= closer is not None and closer.offered is not None
        self.changed.update(await obey(order, self.closers, book, self.ledger, self._commit))
        if isinstance(order, Rewind):
            await self.commit()  # the days close again from what is stored, so that must have the withdrawals
        self._turns.start_over()

    async def resend(self, index: str, told: Told, book: Book) -> bool:
        """What subscribers lack after a restore. False if the index is busy, so that this has to be tried again."""
        closer = self.closers[index]
        seq = closer.head.close_seq
        await self.commit()
        await self.ledger.commit()  # waits for a commit that is under way
        ours = {date.fromisoformat(each["date"]): each for each in await Archive(self.ledger.store).closes(index)}
        if not (days := resending.doubtful_days(closer, told, ours, book)):
            return True
        [records] = await read_days(self.ledger, Days(index, min(days), max(days)))
        if closer.head.close_seq != seq or closer.head.restating:
            return False
        self._commit.record = self.position
        resending.resend(closer, days, ours, records, self._commit)
        await self.commit()
        return True

    def rewind_all(self, cause: str) -> None:
        for closer in self.closers.values():
            closer.rewind(date.min, cause, self._commit)
        self._turns.start_over()

    def announce(self, closer: IndexCloser, day: date, notice: Notice) -> None:
        closer.announce(day, notice, self._commit)

    def announce_session(self, closer: IndexCloser, day: date, notices: Sequence[Notice]) -> None:
        """A session's basket has been made, with these notices. The day's alerts that it lacks are corrected."""
        head = closer.head
        can_tick = open_alerts.settle(head, lambda each: each.code == "no_ticks" and each.date < day)
        if open_alerts.recalculated(closer.id, head, day, notices) or can_tick:
            self._commit.heads[closer.id] = head
        for notice in notices:
            self.announce(closer, day, notice)

    def settle(self, closer: IndexCloser, notice: Notice) -> None:
        """The cause of an alert that was announced has ended."""
        if open_alerts.settle(closer.head, lambda each: each.text == notice.text):
            self._commit.heads[closer.id] = closer.head

    def announce_all(self, day: date, notice: Notice) -> None:
        for closer in self.closers.values():
            closer.announce(day, notice, self._commit, once=False)

    def flag_overdue(self, book: Book, now: float) -> None:
        today = datetime.fromtimestamp(now, UTC).date()
        for closer in self.closers.values():
            if closer.head.last_close is not None and not closer.head.restating and not now < closer.due_at < inf:
                day, definition = min(self._horizon(book, closer), today), closer.engine.definition
                if day > closer.day and now > definition.grace_end(day) + _OVERDUE_SECONDS:
                    self.announce(closer, day, alert("close_overdue", f"the close of {day} is overdue"))

    def places(self, clock: float) -> Collection[Place]:
        """Where the indices stand that can go on now."""
        self._turns.look(self.closers.values(), clock)
        return () if self.outbox.is_full else self._turns.queues.keys()

    async def advance(self, facts: FactsInForce, clock: float, earliest: Mapping[str, Period]) -> bool:
        """One slice of work and its commit. True if there may be more to do at once."""
        turns, last_month = self._turns, period_of(datetime.fromtimestamp(clock, UTC).date()) - 1
        if self.outbox.is_full or (place := turns.next_up(last_month, earliest)) is None:
            await self.commit()
            return False
        closers = turns.first(place)
        await facts.need(closers[0].day, period_end(closers[0].day + DAY))
        closers = await self._read(closers)
        book, commit, pace, began = facts.book, self._commit, turns.pace(place), thread_time()
        commit.record, tasks, days = self.position, {}, 0
        for count, closer in enumerate(closers, 1):
            if task := closer.next_task(book, clock, int(pace), commit):
                tasks[closer] = task
                if (days := days + (task.through - task.cursor.day).days) >= pace:
                    del closers[count:]
        for closer, stretch in zip(tasks, close_all(book, list(tasks.values())), strict=True):
            closer.take(stretch, book, clock, commit)
        self.changed.update(closers)
        turns.done(place, closers, clock, max(days, len(closers)), thread_time() - began)
        await self.commit()
        return True

    async def _read(self, closers: list[IndexCloser]) -> list[IndexCloser]:
        """What they need for a turn. Returns those that have it, which may be only the first few."""
        keys = self.ledger.keys
        if resuming := [closer for closer in closers if closer.cursor is None and closer.head.snapshots]:
            snapshots = await self.ledger.read(
                keys.snapshots, [day_field(closer.id, closer.day) for closer in resuming]
            )
            for closer, snapshot in zip(resuming, snapshots, strict=True):
                try:
                    closer.cursor = closer.engine.thaw(inflate(snapshot or b""))
                except (msgspec.DecodeError, BadInput):  # a snapshot only saves time: the facts give it again
                    closer.rewind(date.min, "a missing snapshot", self._commit)
        unread, count = {}, 0
        for closer in closers:
            closer.cursor = closer.cursor or closer.engine.origin()
        for place, closer in enumerate(closers, 1):
            if days := closer.days_to_compare():
                unread[closer], count = days, count + len(days.fields)
                if count >= _DAYS_READ_AT_ONCE:
                    del closers[place:]
        for (closer, days), found in zip(unread.items(), await read_days(self.ledger, *unread.values()), strict=True):
            closer.compare_with(days, found)
        return closers

    async def pack(self, is_idle: bool) -> None:
        """A slice of the indices that have much that is loose."""
        heads, count = {}, 0
        for index, head in (self._to_pack if is_idle else self._to_pack_now).items():
            heads[index], count = head, count + min(packing.loose_messages(head), _PACKED_AT_ONCE // 10)
            if count >= _PACKED_AT_ONCE:
                break
        if heads:
            await self.commit()
            for index in heads:
                self._to_pack.pop(index, None)
                self._to_pack_now.pop(index, None)
            # One that has had an alert during that commit is due again after the next.
            heads = {index: head for index, head in heads.items() if index not in self._commit.heads}
            for loose in await packing.read_loose(self.ledger, heads):
                packing.pack(loose, self._commit)
            await self.commit()

    def _note_loose(self, heads: Mapping[str, IndexHead]) -> None:
        for index, head in heads.items():
            if (count := packing.loose_messages(head)) >= packing.DUE_MESSAGES and head.first is not None:
                self._to_pack[index] = head
                if count >= packing.OVERDUE_MESSAGES:
                    self._to_pack_now[index] = head

    async def commit(self) -> None:
        commit, self._commit = self._commit, ShardCommit(self.ledger.keys)
        writes = commit.writes()
        self._note_loose(commit.heads)
        # The record's keeper, which may be another worker, goes by this to say which facts need approval.
        heads = [each.head for each in self.closers.values()] if self._latest_close is None else commit.heads.values()
        latest = max([self._latest_close or "", *(str(each.last_close.date) for each in heads if each.last_close)])
        if latest != self._latest_close:
            self._latest_close = latest
            writes.append(("HSET", self.ledger.keys.head, "latest_close", latest))
        if (self.position, self.checksum) != self._stored:
            writes.append(("HSET", self.ledger.keys.head, "position", self.position, "checksum", self.checksum))
            self._stored = self.position, self.checksum
        if writes:
            await self.outbox.commit(writes, commit.messages)
        if commit.events:
            log_all(self._log, commit.events)
