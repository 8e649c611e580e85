"""Whether an index's last close and last tick can be relied on. The API, the metrics and `status` all ask here."""

from collections.abc import Hashable, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

import msgspec

from daemon.closing.open_alerts import unacknowledged
from daemon.store.layout import IndexHead
from indexcalc import committee
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.engine import Engine
from indexcalc.errors import Waiting
from indexcalc.messages.outbound import timestamp

STATUSES = ("ok", "pending", "stale", "no_level", "restating", "overdue", "waiting", "held", "ended")
SESSIONS = ("live", "stale", "stalled", "closed")
IN_ORDER = frozenset({"ok", "pending", "ended", "live", "closed", "elsewhere", None})  # statuses and sessions
_OVERDUE_SECONDS = 300  # after the grace
_STALLED_SECONDS = 10  # after two beats


class LastTick(msgspec.Struct):
    time: datetime
    date: date
    level: str
    status: str


read_tick = msgspec.json.Decoder(LastTick).decode


def attention(head: IndexHead) -> dict[str, Any]:
    """An index's open alerts, and the prices that its next close lacks, as JSON values."""
    alerts = [{"ref": a.ref, "date": a.date, "alert": a.code, "text": a.text} for a in unacknowledged(head)]
    missing = head.missing and msgspec.structs.asdict(head.missing) | {"until": timestamp(head.missing.until)}
    return {"alerts": alerts, "missing": missing}


class _Due(NamedTuple):
    day: date
    opens: float
    fixing: float


class StatusCheck:
    """For one instant. `idle` is the real time for which a feed clock has stood still, which ages every tick."""

    def __init__(self, book: Book, now: float, idle: float = 0.0) -> None:
        self._book, self.now, self._idle = book, now, idle
        self._dues: dict[Hashable, _Due] = {}

    def _due(self, engine: Engine, head: IndexHead) -> _Due:
        """The next day to close."""
        each = engine.definition
        after, opens = head.through or each.start - DAY, each.ticks and each.ticks.open
        days = each.calendar, each.holidays, each.early_closes, each.open_days, each.base_date, each.end
        key = (each.id, after) if each.changes else (*days, each.timezone, each.fixing, opens, after)
        if key not in self._dues:
            try:
                day = max(engine.method.calendar(self._book).shift(after, 1), each.base_date or after)
            except Waiting:  # the calendar ends
                day = after + DAY
            self._dues[key] = _Due(day, each.open_time(day), each.fixing_time(day))
        return self._dues[key]

    def status(self, engine: Engine | None, head: IndexHead) -> tuple[str, str | None]:
        """Of the closes, with the reason. A close that is within its grace is not late, so it adds only a reason."""
        status, reason = self._status(engine, head)
        if head.missing is None:
            return status, reason
        lacking = f"waiting for {head.missing.text}, until {timestamp(head.missing.until)}"
        return status, f"{lacking}; {reason}" if reason else lacking

    def _status(self, engine: Engine | None, head: IndexHead) -> tuple[str, str | None]:
        close, held = head.last_close, head.held
        if head.waiting is not None:
            return "waiting", f"waiting for {head.waiting}"
        if head.restating is not None:
            return "restating", f"being restated because of {head.restating.cause}"
        if held is not None and held.verdict != "approval":
            other = f", since {held.decided_by} declined it" if held.verdict else f" or the approval of {held.ref}"
            return "held", f"the close of {held.date} at {held.level} ({held.move:+.1%}) waits for a correction{other}"
        if engine is None:
            return "overdue", "no worker has run it yet"
        due = self._due(engine, head)
        if due.day > engine.definition.last_day:
            return "ended", f"its last day was {engine.definition.end}"
        if self.now > engine.definition.grace_end(due.day) + _OVERDUE_SECONDS:
            return "overdue", f"the close of {due.day} is overdue"
        if head.through is None:
            return "pending", f"the first close is that of {due.day}"
        if close is None or close.date < head.through or close.status == "withdrawn":
            return "no_level", f"{head.through} has no level: it was disrupted or had no prices"
        if close.status == "stale":
            return "stale", f"the close of {close.date} rests on carried prices"
        return "ok", None

    def age(self, tick: LastTick) -> float:
        return max(0.0, self.now - tick.time.timestamp()) + self._idle

    def session(self, engine: Engine, head: IndexHead, tick: LastTick | None) -> str:
        """Of an index that ticks, on the worker that runs it."""
        due = self._due(engine, head)
        if not due.opens <= self.now <= due.fixing or head.through is None:
            return "closed"
        if committee.disruption(self._book, engine.id, due.day):
            return "closed"
        patience = 2 * engine.definition.on(due.day).ticks.beat_seconds + _STALLED_SECONDS
        if tick is None or tick.date != due.day:
            return "stalled" if self.now - due.opens + self._idle > patience else "closed"
        if self.age(tick) > patience:
            return "stalled"
        return "live" if tick.status == "ok" and head.waiting is None and head.restating is None else "stale"


def refusals(waiting: Mapping[str, int]) -> list[str]:
    """In words, from the number of messages that are set aside for each broker."""
    return [
        f"output that {broker} has refused, or that waits behind it: {count}; see `message_refused` in the log"
        for broker, count in waiting.items()
        if count
    ]
