"""Closes the days of one index.

A correction moves the index back to a snapshot. From there it advances as on any other day, and publishes what
differs from what was published. So backfill, recovery and restatement are one path, and can stop at any commit.
"""

from datetime import date
from math import inf
from traceback import format_exception
from typing import Any

import msgspec

from daemon.closing import holds, open_alerts
from daemon.closing.commit import ShardCommit, details_checksum, notice_checksum, outcome_checksum
from daemon.closing.states import State
from daemon.logs import error_text
from daemon.store.layout import READING, IndexHead, Published, Restating, day_field
from daemon.store.packed import Days, quarter_end, quarter_of
from indexcalc.book import Book, period_end
from indexcalc.bulk import Stretch, Task
from indexcalc.calendars import DAY
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.errors import Waiting
from indexcalc.method import Notice, alert

_RECENT_SNAPSHOTS = 2
_REMEMBERED_ALERTS = 20
_EPOCH = date(1970, 1, 1)
_encode = msgspec.msgpack.Encoder().encode
_NOTHING = Published()


class IndexCloser:
    def __init__(self, engine: Engine, head: IndexHead) -> None:
        self.engine, self.id, self.head = engine, engine.id, head
        self.offered: Engine | None = None  # for a changed definition that would alter history, and is not in force
        self.cursor: Cursor[Any] | None = None  # None until the snapshot has been read
        # What was published about the days after the cursor, as far as `_compared`. A long rerun reads on as it goes.
        self.published: dict[date, Published] = {}
        self._compared: date | None = None
        self._to_compare = date.min
        self.state = State.DUE
        self.due_at = -inf  # on the daemon's clock
        self._delayed_since = self._delayed_until = -inf  # on the monotonic clock
        self._last_logged = ""

    def _enter(self, state: State, due_at: float = -inf) -> None:
        self.state, self.due_at = state, due_at

    def wake(self) -> None:
        """A fact has arrived that may let it go on."""
        if self.state is not State.DELAYED:
            self._enter(State.DUE)

    def delay(self, now: float, seconds: float, longest: float) -> float:
        """Put the rerun off a little longer. Returns the monotonic time at which it may begin."""
        if self._delayed_until <= now:
            self._delayed_since = now
        self._delayed_until = min(now + seconds, self._delayed_since + longest)
        self._enter(State.DELAYED)
        return self._delayed_until

    def is_due(self, clock: float, now: float) -> bool:
        """`now` is the monotonic time."""
        return self._delayed_until <= now if self.state is State.DELAYED else self.due_at <= clock

    @property
    def has_begun(self) -> bool:
        """Whether it has ever tried its first day. Until then no fact can be late for it."""
        return self.cursor is not None or self.head.through is not None or self.head.waiting is not None

    @property
    def day(self) -> date:
        """The last day calculated."""
        if self.cursor is not None:
            return self.cursor.day
        return self.head.snapshots[-1] if self.head.snapshots else self.engine.origin().day

    @property
    def is_rerunning(self) -> bool:
        return self.cursor is None or self.head.restating is not None

    @property
    def base_date_passed(self) -> date:
        """Once its scale is known an index rests on the facts up to its base date, even before it gets there."""
        is_scaled = self.cursor.scale is not None if self.cursor else bool(self.head.snapshots)
        return (is_scaled and self.engine.definition.base_date) or date.min

    def days_to_compare(self) -> Days | None:
        """The next days about which something may have been published, if the coming turn needs them read."""
        head = self.head
        if self._compared is None:
            self._compared = head.snapshots[-1] if head.snapshots else (head.first or date.max) - DAY
        if self._compared >= head.last_published:
            self._compared = date.max
            return None
        wanted = max(self._to_compare, period_end(self.day + DAY))
        if self._compared >= wanted:
            return None
        last = head.last_published
        return Days(self.id, self._compared + DAY, last if wanted >= last else min(last, quarter_end(wanted)))

    def compare_with(self, days: Days, found: dict[date, Published]) -> None:
        self.published = dict(sorted((found | self.published).items()))
        self._compared = days.last if days.last < self.head.last_published else date.max

    def _has_compared(self, day: date) -> bool:
        """Whether what was published up to a day has been read. If not, it will be before the next turn."""
        self._to_compare = day
        return self._compared is not None and day <= self._compared

    def _forget_published(self) -> None:
        self.published, self._compared, self._to_compare = {}, None, date.min

    def rewind(self, day: date, cause: str, commit: ShardCommit) -> None:
        """Back to the last snapshot before `day`. A change up to the base date changes every level."""
        head = self.head
        keep = [] if day <= (self.engine.definition.base_date or date.min) else [d for d in head.snapshots if d < day]
        commit.drop_snapshots(self.id, head, len(keep))
        self.cursor = None
        self._forget_published()
        self.wake()
        self.restate(cause, commit)

    def restate_all(self, cause: str, commit: ShardCommit) -> None:
        """At the operator's word: from the first day, and with the closes that an earlier reading of the rules gave."""
        self.head.reading, self.head.outdated = READING, False
        self.rewind(date.min, cause, commit)

    def restate(self, cause: str, commit: ShardCommit) -> None:
        if self.head.through is not None and self.head.restating is None:
            self.head.restating = Restating(f"{cause}, under a corrected reading" if self.head.outdated else cause)
        commit.heads[self.id] = self.head

    def next_task(self, book: Book, clock: float, most_days: int, commit: ShardCommit) -> Task | None:
        """The days that are due, within one month. None if there is nothing to calculate in bulk."""
        self._enter(State.DUE)
        try:
            if self._rests(book, clock, commit):
                return None
            assert self.cursor is not None
            first, definition = self.engine.next_day(book, self.cursor), self.engine.definition
            last = period_end(first) if most_days >= 31 else min(period_end(first), first + (most_days - 1) * DAY)
            if self.cursor.scale is None:
                if first >= definition.base_date:
                    self._find_scale(book, clock, commit)
                    return None
                return Task(self.engine, self.cursor, min(last, definition.base_date - DAY))
            # No fixing, in any time zone, is two days ahead of the date in UTC.
            closed = max(first, self.head.through or first)
            last = min(last, max(closed, _EPOCH + (clock // 86_400 + 1) * DAY))
            while last > closed and clock < definition.fixing_time(last):
                last -= DAY
            return Task(self.engine, self.cursor, last) if self._has_compared(last) else None
        except Exception as error:
            self._fail(error, commit)
            return None

    def _is_new(self, day: date) -> bool:
        return self.head.through is None or day > self.head.through

    def _rests(self, book: Book, clock: float, commit: ShardCommit) -> bool:
        """Whether it has closed every day that has ended."""
        assert self.cursor is not None
        day = self.engine.needs_day(book, self.cursor)
        if not self._is_new(day) or clock >= (fixing := self.engine.definition.fixing_time(day)):
            return False
        if self._has_compared(date.max):
            self._withdraw(day if self.cursor.scale is not None else date.max, commit)
            if self.cursor.scale is None:  # those days will close again, as further revisions
                self._forget_published()
            self._pause(State.BEFORE_FIXING, fixing, commit)
        return True

    def _pause(self, state: State, until: float, commit: ShardCommit) -> None:
        self._enter(state, until)
        self._end_restatement(commit)

    def _find_scale(self, book: Book, clock: float, commit: ShardCommit) -> None:
        """The last step of the first pass to a base date."""
        assert self.cursor is not None
        cursor, _ = self.engine.step(book, self.cursor)
        base = self.engine.scaling_day(book, self.cursor)
        if not (base and base.lacking and self._waits_for_prices(base, clock, commit)):
            self.cursor = cursor

    def take(self, stretch: Stretch, book: Book, clock: float, commit: ShardCommit) -> None:
        """Publish what `next_task` asked for, up to the first day that has to wait."""
        before, head, done = self.cursor, self.head, None
        assert before is not None
        definition = self.engine.definition
        may_hold = definition.changes or definition.alerts.hold_move is not None
        try:
            for outcome in stretch.outcomes():
                if self.published:  # at once, since this day may have to wait
                    self._withdraw(outcome.day, commit)
                is_short = outcome.unpriced or ((outcome.carried or outcome.awaited) and outcome.lacking)
                waits = bool(is_short) and self._waits_for_prices(outcome, clock, commit)
                if may_hold and not waits:
                    eve, level = stretch.cursor_on(done) if done else before, stretch.cursor_on(outcome.day).level
                    if waits := holds.is_held(self.engine, book, head, eve, level, outcome, commit):
                        head.waiting = None
                        self._pause(State.HELD, inf, commit)
                if waits:
                    self.cursor = stretch.cursor_on(done) if done else before
                    break
                self._publish(outcome, commit)
                done = outcome.day
                if head.waiting is not None:
                    head.waiting = None
                    commit.log("info", "resumed", index=self.id, date=str(done))
            else:
                self.cursor = stretch.cursor
                if stretch.error is None:
                    self._rests(book, clock, commit)
                else:
                    self._fail(stretch.error, commit)
        except Exception as error:
            self.cursor = stretch.cursor_on(done) if done else self.cursor
            self._fail(error, commit)
        if self.cursor is not before:
            self._snapshot(commit)

    def _waits_for_prices(self, outcome: Outcome, clock: float, commit: ShardCommit) -> bool:
        definition = self.engine.definition
        deadline = definition.grace_end(outcome.day)
        if clock >= deadline or not self._is_new(max(outcome.day, definition.base_date or date.min)):
            return False
        holds.note_missing(self.id, self.head, outcome, deadline, commit)
        self._pause(State.IN_GRACE, deadline, commit)
        return True

    def _fail(self, error: Exception, commit: ShardCommit) -> None:
        """One index's failure must not stop the others."""
        if not isinstance(error, Waiting):
            commit.log("error", "index_failed", index=self.id, exception="".join(format_exception(error)))
            self._stop("index_failed", f"a fix: the calculation failed with {error_text(error)}", commit)
        elif self._has_compared(date.max):
            self._withdraw(date.max, commit)
            self._stop("waiting", str(error), commit)

    def _publish(self, outcome: Outcome, commit: ShardCommit) -> None:
        head, day, calculated = self.head, outcome.day, outcome
        before = self.published.pop(day, _NOTHING)
        checks = list(map(notice_checksum, outcome.notices))
        now = Published(before.level, before.status, before.revision, before.details, checks)
        if head.outdated and self._is_withheld(before, outcome):
            now.withheld = before.withheld
        elif outcome.level is not None:
            now.level, now.status, now.details = outcome.level, outcome.status, details_checksum(outcome.details)
        elif before.level is not None:
            now.status, outcome = "withdrawn", Outcome(day, before.level, notices=outcome.notices)
        if now.level != before.level or now.status != before.status or now.details != before.details:
            now.revision += 1
            self._send_close(outcome, now, commit)
        may_alert = bool(head.alerts)
        for place, notice in enumerate(outcome.notices):
            may_alert |= notice.kind == "alert"
            if checks[place] not in before.notices and checks[place] not in head.alerted:
                commit.notice(self.id, head, day, notice)
        if now != before:
            commit.put_day(commit.keys.days, self.id, head, day, _encode(now))
        if head.missing or head.held:
            holds.release(head, day)
        if may_alert:
            open_alerts.closed(self.id, head, calculated)
        if head.first is None or day < head.first:
            head.first = day
        if head.through is None or day > head.through:
            head.through = day
        commit.heads[self.id] = head

    def _is_withheld(self, record: Published, outcome: Outcome) -> bool:
        """Whether only a corrected reading of the rules makes this outcome differ from what was published."""
        return self.head.outdated and record.withheld == outcome_checksum(outcome)

    def _send_close(self, outcome: Outcome, record: Published, commit: ShardCommit, early: bool = False) -> None:
        commit.close(self.id, self.head, outcome, record.status, record.revision, early)
        if record.revision and (restating := self.head.restating):
            restating.count += 1
            restating.first = min(restating.first or outcome.day, outcome.day)
            restating.last = max(restating.last or outcome.day, outcome.day)

    def _withdraw(self, before: date, commit: ShardCommit) -> None:
        """Published closes that the rerun has passed over, or cannot reach, no longer stand."""
        while self.published and (day := next(iter(self.published))) < before:
            record = self.published[day]
            if record.level and record.status != "withdrawn" and not self._is_withheld(record, Outcome(day)):
                self._withdraw_day(day, record, commit)
            del self.published[day]

    def withdraw_early(self, published: dict[date, Published], commit: ShardCommit) -> None:
        """Closes of days that have not come. One that is withdrawn already is marked too, for an export's sake."""
        for day, record in published.items():
            if record.level:
                self._withdraw_day(day, record, commit, early=True)
        self._end_restatement(commit)

    def _withdraw_day(self, day: date, record: Published, commit: ShardCommit, early: bool = False) -> None:
        record = Published(record.level, "withdrawn", record.revision + 1, record.details, record.notices)
        self._send_close(Outcome(day, record.level), record, commit, early)
        commit.put_day(commit.keys.days, self.id, self.head, day, _encode(record))
        open_alerts.recalculated(self.id, self.head, day, ())

    def _stop(self, code: str, reason: str, commit: ShardCommit) -> None:
        head = self.head
        if reason != self._last_logged or reason != head.waiting:  # once, though the index tries many times
            commit.log("warning", "waiting", index=self.id, reason=reason)
        self._last_logged = reason
        if reason != head.waiting and head.last_close is not None:
            commit.notice(self.id, head, self.day, notice := alert(code, f"stopped, waiting for {reason}"))
            open_alerts.add(self.id, head, self.day, notice)
        self._end_restatement(commit)
        head.waiting = reason
        self._forget_published()
        holds.release(head, date.max)
        self._enter(State.STOPPED, inf)
        commit.heads[self.id] = head

    def _end_restatement(self, commit: ShardCommit) -> None:
        restating, self.head.restating = self.head.restating, None
        if restating is not None:
            commit.heads[self.id] = self.head
            if restating.first is not None:
                first, last, count, cause = restating.first, restating.last, restating.count, restating.cause
                details = {"first": str(first), "last": str(last), "count": count, "cause": cause}
                text = f"restated {count} close{'s' * (count != 1)} from {first} to {last} because of {cause}"
                commit.notice(self.id, self.head, first, Notice("restatement", text, details))

    def _snapshot(self, commit: ShardCommit) -> None:
        """The two most recent are kept, the last of the month before those, and the last of every quarter."""
        cursor, days = self.cursor, self.head.snapshots
        if cursor is None or cursor.state is None or cursor.scale is None or (days and cursor.day <= days[-1]):
            return
        commit.put_day(commit.keys.snapshots, self.id, self.head, cursor.day, self.engine.freeze(cursor))
        days.append(cursor.day)
        old = len(days) - _RECENT_SNAPSHOTS - 1
        if old >= 0 and (days[old].year, days[old].month) == (days[old + 1].year, days[old + 1].month):
            commit.put(commit.keys.snapshots, day_field(self.id, days.pop(old)), None)
        elif old >= 1 and quarter_of(days[old - 1]) == quarter_of(days[old]):
            commit.put(commit.keys.snapshots, day_field(self.id, days.pop(old - 1)), None)
        commit.heads[self.id] = self.head

    def announce(self, day: date, notice: Notice, commit: ShardCommit, once: bool = True) -> None:
        """An alert that does not come from a close."""
        check = notice_checksum(notice)
        if not once:  # it has happened again, so an acknowledgement of the last time does not cover it
            open_alerts.settle(self.head, lambda each: each.text == notice.text)
        if open_alerts.add(self.id, self.head, day, notice):
            commit.heads[self.id] = self.head
        if not (once and check in self.head.alerted):
            self.head.alerted = [*self.head.alerted, check][-_REMEMBERED_ALERTS:]
            commit.notice(self.id, self.head, day, notice)
