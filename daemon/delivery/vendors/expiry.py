"""When a value has been left standing for too long, because the tick or the close after it has not come."""

from datetime import date, datetime
from math import inf

from daemon.closing.record_reader import RecordReader
from indexcalc.definition import Definition
from indexcalc.errors import Waiting
from publishers.vendors.records import Value

_LATE_CLOSE_SECONDS = 300


def expiry(reader: RecordReader, interval: float, index: str, value: Value) -> float:
    """On the clock of the feed, which runs its delay behind."""
    engine = reader.closers[index].engine
    definition: Definition = engine.definition
    ticks = definition.on(date.fromisoformat(value.date)).ticks
    patience = 2 * interval + max(ticks.stale_after_seconds, 2 * ticks.beat_seconds) if ticks else 0.0
    if value.revision is None:
        return datetime.fromisoformat(value.time).timestamp() + patience
    try:
        day = engine.method.calendar(reader.book).shift(date.fromisoformat(value.date), 1)
    except Waiting:  # the calendar ends
        return -inf
    if ticks:
        return definition.open_time(day) + patience
    return definition.grace_end(day) + _LATE_CLOSE_SECONDS
