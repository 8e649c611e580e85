"""The alerts of an index's latest close or session that have not been corrected. They are stored in its head."""

from collections.abc import Callable, Iterable
from datetime import date

from daemon.store.layout import IndexHead, OpenAlert
from daemon.store.pending import index_ref
from indexcalc.engine import Outcome
from indexcalc.method import Notice

# A crash raises one for every member, and the head is written with every close. The latest are kept.
_MOST = 100
_OUTLAST_A_CLOSE = ("definition_changed", "reading_corrected")
_ENDED_BY_A_CLOSE = ("waiting", "index_failed", "close_overdue", "close_held")


def settle(head: IndexHead, is_over: Callable[[OpenAlert], bool]) -> bool:
    """Returns whether any was over."""
    before, head.alerts = head.alerts, [each for each in head.alerts if not is_over(each)]
    return len(before) != len(head.alerts)


def add(index: str, head: IndexHead, day: date, notice: Notice, of_facts: bool = False) -> bool:
    """One that is there already stays as it is, acknowledged or not. Returns whether it is new."""
    if notice.kind != "alert":
        return False
    ref, code = index_ref(index, day, notice.text), notice.details["alert"]
    if any(each.ref == ref for each in head.alerts):
        return False
    if code in (*_OUTLAST_A_CLOSE, *_ENDED_BY_A_CLOSE):  # these tell of a state, so the latest says all
        settle(head, lambda each: each.code == code)
    settle(head, lambda each: each.text == notice.text)  # over days with no level, one alert may come again and again
    head.alerts = [*head.alerts, OpenAlert(ref, day, code, notice.text, of_facts)][-_MOST:]
    return True


def recalculated(index: str, head: IndexHead, day: date, notices: Iterable[Notice]) -> bool:
    """These are now all that the facts give for a day, so any other has been corrected. Returns whether any changed."""
    alerts = [notice for notice in notices if notice.kind == "alert"]
    texts = {notice.text for notice in alerts}
    changed = settle(head, lambda each: each.of_facts and each.date == day and each.text not in texts)
    return any([changed, *(add(index, head, day, notice, of_facts=True) for notice in alerts[-_MOST:])])


def closed(index: str, head: IndexHead, outcome: Outcome) -> None:
    """A day has been published, for the first time or again."""
    day = outcome.day
    if head.last_close is not None and day < head.last_close.date:
        return
    settle(head, lambda each: each.code in _ENDED_BY_A_CLOSE and each.date <= day)
    if outcome.level is not None:
        settle(head, lambda each: each.date < day and each.code not in _OUTLAST_A_CLOSE)
    recalculated(index, head, day, outcome.notices)


def unacknowledged(head: IndexHead) -> list[OpenAlert]:
    return [each for each in head.alerts if each.acknowledged_by is None]
