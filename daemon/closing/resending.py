"""After a restore, subscribers may hold closes that this Redis never knew. They are sent the ones that stand."""

from datetime import date
from typing import Any

import msgspec

from daemon.closing.commit import ShardCommit, details_checksum, outcome_of
from daemon.closing.index_closer import IndexCloser
from daemon.store.layout import LastClose, Published, Restating, Told
from indexcalc.book import Book
from indexcalc.engine import Outcome
from indexcalc.method import alert

_CAUSE = "a restore from a backup"


def doubtful_days(closer: IndexCloser, told: Told, ours: dict[date, Any], book: Book) -> dict[date, LastClose | None]:
    """The days on which subscribers do not, or may not, hold our last message, with what they are known to hold."""
    days: dict[date, LastClose | None] = {}
    if not told.is_complete:
        days = dict.fromkeys(ours)
        if told.closes:  # the days between our last close and theirs, whose levels nobody here has seen
            latest = max(told.closes, key=lambda close: close.date)
            calendar, day = closer.engine.method.calendar(book), closer.head.through or closer.day
            while (day := calendar.shift(day, 1)) < latest.date:
                days[day] = LastClose(day, latest.level, "ok", 0)
    for close in told.closes:
        own = ours.get(close.date, {"level": close.level, "status": "withdrawn"})
        if (own["level"], own["status"]) == (close.level, close.status):
            days.pop(close.date, None)
        else:
            days[close.date] = close
    last = closer.head.last_close
    if last and days and max(days) > last.date:  # a withdrawal must not be the message that stays retained
        days.setdefault(last.date, None)
    return days


def resend(
    closer: IndexCloser,
    days: dict[date, LastClose | None],
    ours: dict[date, Any],
    records: dict[date, Published],
    commit: ShardCommit,
) -> None:
    """Each as a revision above any that subscribers are known to hold. A day that we have not closed is withdrawn."""
    head, last = closer.head, closer.head.last_close
    head.restating = Restating(_CAUSE)
    for day in sorted(days, key=lambda day: (last is not None and day == last.date, day)):
        theirs, record, is_ahead = days[day], records.get(day) or Published(), day > (head.through or date.min)
        record.revision = max(record.revision, theirs.revision if theirs else 0) + 1
        if day in ours:
            outcome = outcome_of(ours[day])
            record.level, record.status, record.details = (
                outcome.level,
                ours[day]["status"],
                details_checksum(ours[day]),
            )
        else:
            assert theirs is not None
            outcome, record.level, record.status = Outcome(day, theirs.level), theirs.level, "withdrawn"
        commit.close(closer.id, head, outcome, record.status, record.revision, early=is_ahead)
        commit.put_day(commit.keys.days, closer.id, head, day, msgspec.msgpack.encode(record))
        head.first = min(head.first or day, day)  # or the day would be closed again as if for the first time
        if is_ahead:
            head.last_close, head.withdrawn_through = last, max(day, head.withdrawn_through or day)
            closer.published = dict(sorted((closer.published | {day: record}).items()))
    head.restating, withdrawn = None, len(days.keys() - ours.keys())
    text = f"after {_CAUSE}, {len(days) - withdrawn} closes were sent again and {withdrawn} withdrawn"
    closer.announce(head.through or min(days), alert("restored", text), commit, once=False)
