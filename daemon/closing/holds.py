"""Why a day that has ended is not published yet: prices are missing within the grace, or the close moved too far."""

from datetime import date
from typing import Any

from daemon.closing import open_alerts
from daemon.closing.commit import ShardCommit
from daemon.store.layout import HeldClose, IndexHead, Missing
from daemon.store.pending import index_ref
from indexcalc.book import Book
from indexcalc.changes import Changes
from indexcalc.engine import Cursor, Engine, Outcome
from indexcalc.method import alert

_MOST_NAMED = 20


def note_missing(index: str, head: IndexHead, outcome: Outcome, until: float, commit: ShardCommit) -> None:
    """It is logged once for each day, and the head is kept current as the prices come."""
    names = outcome.lacking
    before, head.missing = head.missing, Missing(outcome.day, names[:_MOST_NAMED], len(names), until)
    if head.missing != before:
        commit.heads[index] = head
    if before is None or before.date != outcome.day:
        commit.log("info", "waiting", index=index, reason=head.missing.text)


def moves_too_far(engine: Engine, head: IndexHead, eve: float, level: float, outcome: Outcome) -> bool:
    """Only a new close can: a revision never waits. The two levels are unrounded."""
    limit, day, last = engine.definition.on(outcome.day).alerts.hold_move, outcome.day, head.last_close
    is_new = last is None or day > last.date or (day == last.date and last.status == "withdrawn")
    return is_new and limit is not None and outcome.level is not None and eve > 0 and abs(level / eve - 1) > limit


def is_held(
    engine: Engine,
    book: Book,
    head: IndexHead,
    before: Cursor[Any],
    level: float,
    outcome: Outcome,
    commit: ShardCommit,
) -> bool:
    """Whether a close must wait for approval. `level` is unrounded."""
    if outcome.level is None or not moves_too_far(engine, head, before.level, level, outcome):
        return False
    held, day, move = head.held, outcome.day, level / before.level - 1
    if held is not None and (held.date, held.level) == (day, outcome.level):
        if held.verdict == "approval":
            return False
        held.senders = _senders(engine, book, before.day, day)
    else:
        # The number of notices makes the ref a new one, even if the same level has been decided before.
        ref = index_ref(engine.id, day, outcome.level, head.notice_seq)
        head.held = HeldClose(ref, day, outcome.level, move, _senders(engine, book, before.day, day))
        text = f"the close of {day} moves by {move:+.1%}, and is held until it is corrected or {ref} is approved"
        commit.notice(engine.id, head, day, notice := alert("close_held", text, ref=ref))
        open_alerts.add(engine.id, head, day, notice)
    open_alerts.recalculated(engine.id, head, day, outcome.notices)
    head.missing = None
    commit.heads[engine.id] = head
    return True


def _senders(engine: Engine, book: Book, after: date, day: date) -> list[str]:
    """Those who signed a fact that went into the close, and so may not approve it."""
    signed = book.signed_between(after, day)
    return sorted({fact.by for fact in signed if fact.by and engine.first_cause(book, Changes([fact]), day)})


def release(head: IndexHead, day: date) -> None:
    """That day has been published, so nothing up to it waits any longer."""
    if head.missing is not None and head.missing.date <= day:
        head.missing = None
    if head.held is not None and head.held.date <= day:
        head.held = None
