"""What a shard does about the orders in the record. The record's keeper has checked them."""

from collections.abc import Mapping
from datetime import UTC, date, datetime

from daemon.closing import open_alerts
from daemon.closing.adoption import adopt_offered
from daemon.closing.commit import ShardCommit
from daemon.closing.index_closer import IndexCloser
from daemon.store.layout import LastClose, Published
from daemon.store.ledger import Ledger
from daemon.store.packed import Days, read_days
from daemon.store.pending import index_of
from indexcalc.book import Book
from indexcalc.calendars import DAY
from indexcalc.definition import Definition
from indexcalc.messages.orders import Acknowledgement, Order, Restate, Rewind, Verdict

_DAYS_AT_ONCE = 40


async def obey(
    order: Order, closers: Mapping[str, IndexCloser], book: Book, ledger: Ledger, commit: ShardCommit
) -> list[IndexCloser]:
    """Returns the indices that it concerned."""
    if isinstance(order, Rewind):
        for each in closers.values():
            await _withdraw_early(each, order, book, ledger, commit)
        return list(closers.values())
    closer = closers.get(index_of(order) or "")
    if closer is None:
        return []
    head = commit.heads[closer.id] = closer.head
    if isinstance(order, Acknowledgement):
        for alert in head.alerts:
            if alert.ref == order.ref:
                alert.acknowledged_by = order.by
    elif isinstance(order, Verdict) and head.held is not None and head.held.ref == order.ref:
        head.held.verdict, head.held.decided_by = order.type, order.by
        closer.wake()
    elif isinstance(order, Restate):
        head.held = None  # so that a close that was declined is put up for approval again
        open_alerts.settle(head, lambda each: each.code == "reading_corrected")
        adopt_offered(closer, commit)
        closer.restate_all(f"an order of {order.by}: {order.reason}", commit)
    return [closer]


def first_day_after(definition: Definition, moment: float) -> date:
    """The first whose fixing is later."""
    day = min(datetime.fromtimestamp(moment, UTC).date() - 2 * DAY, definition.last_day)
    while definition.fixing_time(day) <= moment:
        day += DAY
    return day


async def _published(index: str, first: date, last: date, ledger: Ledger) -> dict[date, Published]:
    return (await read_days(ledger, Days(index, first, last)))[0]


async def _last_standing(index: str, first: date, last: date, ledger: Ledger) -> LastClose | None:
    while first <= last:
        start = max(first, last - DAY * _DAYS_AT_ONCE)
        for day, record in reversed((await _published(index, start, last, ledger)).items()):
            if record.level is not None and record.status != "withdrawn":
                return LastClose(day, record.level, record.status, record.revision)
        last = start - DAY
    return None


async def _withdraw_early(closer: IndexCloser, order: Rewind, book: Book, ledger: Ledger, commit: ShardCommit) -> None:
    """The days whose fixing is after the order's time count as not yet closed, and close again when they come."""
    head, definition = closer.head, closer.engine.definition
    day = first_day_after(definition, order.time.timestamp())
    open_alerts.settle(head, lambda each: each.date >= day or each.code in ("waiting", "close_overdue"))
    head.missing, head.waiting = None, None
    if head.held is not None and head.held.date >= day:
        head.held = None
    commit.heads[closer.id] = head
    cause = f"the clock, which {order.by} set back to {order.time.isoformat()}: {order.reason}"
    if head.first is None or head.through is None or max(head.through, definition.base_date or head.through) < day:
        if closer.base_date_passed >= day:  # its scale rests on a day that has not come
            closer.rewind(day, cause, commit)
        closer.wake()
        return
    if day <= (definition.base_date or date.min):  # nothing comes out before the base date
        day = head.first
    closer.rewind(day, cause, commit)
    closer.withdraw_early(await _published(closer.id, max(day, head.first), head.through, ledger), commit)
    head.withdrawn_through = max(head.through, head.withdrawn_through or head.through)
    head.last_close = await _last_standing(closer.id, head.first, day - DAY, ledger)
    head.through = closer.engine.method.calendar(book).on_or_before(day - DAY) if head.first < day else None
