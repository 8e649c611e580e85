"""What a report tells of, gathered from sources or from Redis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from math import fsum
from typing import TYPE_CHECKING, Any, NamedTuple

from indexcalc.definition import Definition
from indexcalc.engine import Outcome
from indexcalc.errors import Waiting
from indexcalc.method import Member, Notice, Values
from indexd.one_index import OneIndex, stored_index

if TYPE_CHECKING:
    from daemon.store.archive import Archive

_TRADING = ("rebalance", "roll", "adjustment")  # the kinds of notice that may tell of trades
_NO_TURNOVER = 1e-9  # what is left of equal weights after the arithmetic


class Day(NamedTuple):
    """A close that stands."""

    date: date
    level: Decimal
    carried: Sequence[str]  # what made it stale
    details: Mapping[str, Any]


class Rebalance(NamedTuple):
    """One close's trades, or all the steps of one roll."""

    first: date
    last: date
    kind: str
    turnover: float  # one-way: half the sum of the changes in weight
    members: int
    additions: list[str]
    deletions: list[str]


class Restated(NamedTuple):
    date: date
    was: str  # as first published
    now: str | None  # None if it has been withdrawn
    revision: int
    cause: str


@dataclass
class History:
    definition: Definition
    days: list[Day] = field(default_factory=list)
    rebalances: list[Rebalance] = field(default_factory=list)
    members: list[Member] = field(default_factory=list)  # after the close of `members_on`
    members_on: date | None = None
    notices: dict[date, Sequence[Notice]] = field(default_factory=dict)
    without_level: list[tuple[date, str]] = field(default_factory=list)  # index days, each with the reason
    restated: list[Restated] | None = None  # None for sources, from which nothing has been published
    unverified: int = 0  # published closes that the facts do not give
    problem: str | None = None  # what the index needs, if it has stopped


def _weights(values: Values) -> dict[str, float]:
    total = fsum(values.values())
    return {name: value / total if total else 0.0 for name, value in values.items()}


def _rebalance(outcome: Outcome, held: Values, bought: Values) -> Rebalance | None:
    old, new, kinds = _weights(held), _weights(bought), {notice.kind for notice in outcome.notices}
    turnover = fsum(abs(new.get(name, 0.0) - old.get(name, 0.0)) for name in old | new) / 2
    kind = next((each for each in _TRADING if each in kinds), "adjustment")
    if kind == "adjustment" and turnover < _NO_TURNOVER:
        return None
    additions, deletions = sorted(new.keys() - old.keys()), sorted(old.keys() - new.keys())
    return Rebalance(outcome.day, outcome.day, kind, turnover, len(new), additions, deletions)


def _note(rebalances: list[Rebalance], new: Rebalance) -> None:
    """A roll's later steps, which buy no new contract, are added to its first."""
    if new.kind == "roll" and not new.additions and rebalances and rebalances[-1].kind == "roll":
        begun = rebalances.pop()
        new = new._replace(first=begun.first, turnover=begun.turnover + new.turnover, additions=begun.additions)
    rebalances.append(new)


def calculated(subject: OneIndex, first: date, last: date | None) -> History:
    """Through `last`, or else the last price."""
    engine, book, _ = subject
    if not (last := last or book.last_date(engine.method.price_types)):
        raise Waiting(f"a {engine.method.price_types[0]} message, and the files hold none")
    history, latest = History(engine.definition), None
    state: Any = None
    try:
        for cursor, outcome in engine.run(book, last):
            before, state, day = state, cursor.state, outcome.day
            if not first <= day <= last:
                continue
            if outcome.notices:
                history.notices[day] = outcome.notices
            if outcome.level is None:
                history.without_level.append((day, "no prices" if outcome.unpriced else "disrupted"))
                continue
            latest = cursor
            history.days.append(
                Day(day, Decimal(outcome.level), [name for name, _ in outcome.carried], outcome.details)
            )
            may_trade = before is not None and any(notice.kind in _TRADING for notice in outcome.notices)
            if may_trade and (rebalance := _rebalance(outcome, *engine.method.traded(book, before, state, day))):
                _note(history.rebalances, rebalance)
    except Waiting as reason:
        history.problem = str(reason)
    if latest is not None:
        members = engine.method.members(book, latest.state, latest.day)
        history.members, history.members_on = sorted(members, key=lambda each: -each.weight), latest.day
    return history


async def published(archive: "Archive", index: str, first: date, last: date | None) -> History:
    """The levels are those that subscribers were told. Members and turnover are calculated from the stored facts."""
    # The closes are read before the facts, so that beside a running daemon none of them lacks its own.
    closes, head = await archive.closes(index), await archive.head(index)
    last = min(last or date.max, head.through or date.min)
    history = calculated(await stored_index(archive, index), first, last)
    history.problem = head.waiting if last == (head.through or date.min) else history.problem
    revisions: dict[date, list[dict[str, Any]]] = {}
    for close in closes:
        if first <= (day := date.fromisoformat(close["date"])) <= last:
            revisions.setdefault(day, []).append(close)
    recalculated = {day.date: day.level for day in history.days}
    history.days, history.restated = [], []
    for day in sorted(revisions):
        original, close = revisions[day][0], revisions[day][-1]
        level = None if close["status"] == "withdrawn" else close["level"]
        if level is not None:
            history.days.append(Day(day, Decimal(level), [each["name"] for each in close.get("carried", ())], close))
        if close["revision"]:
            history.restated.append(Restated(day, original["level"], level, close["revision"], close.get("cause", "")))
    history.unverified = sum(recalculated.get(day.date) != day.level for day in history.days)
    return history
