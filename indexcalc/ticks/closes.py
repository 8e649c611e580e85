"""Each day's last good tick before a fixing, as a fact. The ticks' own times decide, so a backlog gives the same."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from math import inf

from indexcalc.book import Book
from indexcalc.definition import Definition
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Cancellation
from indexcalc.messages.market import Fx, TickClose, Trade
from indexcalc.tick_closes import Cut
from indexcalc.ticks.arrays import SlotNames, Ticks
from indexcalc.ticks.recent import Stretch
from indexcalc.ticks.screen import TickScreen

_INSTANT = timedelta(microseconds=1)
_REPLACED = "a later tick was cancelled or set aside"
_WITHDRAWN = "the tick was cancelled or set aside"


def _fact(names: SlotNames, cut: Cut, day: date, slot: int, moment: float, price: float) -> TickClose:
    """The tick's time is the fact's `as_of`, so the last tick wins in whatever order they arrive."""
    return TickClose(
        type="last_fx" if names.is_fx(slot) else "last_trade",
        instrument=names.name(slot),
        fixing=cut.name,
        date=day,
        as_of=datetime.fromtimestamp(moment, UTC),
        price=price,
    )


def _successor(screen: TickScreen, slot: int, fact: TickClose, held: Fact | None) -> Fact | None:
    """What to put in the place of the version held, if anything. `fact` has no price if no good tick is left."""
    if held is None or held.as_of is None:
        return fact if fact.price else None
    if isinstance(held, TickClose):
        if not screen.is_withdrawn((slot, held.ticked, held.price)):
            if fact.ticked < held.ticked or (fact.ticked, fact.price) == (held.ticked, held.price):
                return None
        elif not fact.price:
            subject = {"instrument": fact.instrument, "fixing": fact.fixing, "reason": _WITHDRAWN}
            return Cancellation(type=fact.type, date=fact.date, as_of=held.as_of + _INSTANT, cancelled=True, **subject)  # type: ignore[arg-type]
    elif not fact.price or (getattr(held, "reason", None) != _WITHDRAWN and held.rank > fact.rank):
        return None  # an operator's cancellation stands
    return (
        fact if fact.rank > held.rank else replace(fact, time=fact.as_of, as_of=held.as_of + _INSTANT, reason=_REPLACED)
    )


def take_closes(screen: TickScreen, clock: float, held: Callable[[Fact], Fact | None]) -> Iterator[Fact]:
    """What has changed, for the days whose fixing has passed. `held` gives the version of a fact that is on record."""
    recent, names = screen.recent, screen.names
    days: dict[tuple[Cut, date], list[Stretch]] = {
        each: [] for each in recent.unclosed if each[0].end(each[1]) <= clock
    }
    for stretch in recent.stretches if days else ():
        for each in days.keys() & stretch.closes:
            days[each].append(stretch)
    for (cut, day), stretches in sorted(days.items()):
        recent.unclosed.remove((cut, day))
        last = dict.fromkeys(screen.withdrawn_in(cut.begin(day), cut.end(day)), (0.0, 0.0))
        last |= {slot: (moment, price) for slot, moment, price in recent.latest(stretches).ticks().rows()}
        for slot, (moment, price) in last.items():
            fact = _fact(names, cut, day, slot, moment, price)
            if successor := _successor(screen, slot, fact, held(fact)):
                yield successor


def add_closes(
    book: Book,
    ticks: Sequence[Trade | Fx],
    definitions: Sequence[Definition],
    factor: float,
    warn: Callable[[str], None],
) -> None:
    """Screen all the ticks of some files against the facts, and add the closes that they give."""
    names = SlotNames()
    screen = TickScreen(names, definitions, factor, lambda name, reason: warn(f"{name}: set aside: {reason}"))
    cancellations = {names.row(tick): tick for tick in ticks if isinstance(tick, Trade) and tick.cancelled}
    rows = [names.row(tick) for tick in ticks if not (isinstance(tick, Trade) and tick.cancelled)]
    unmatched = cancellations.keys() - rows if cancellations else set()
    for row in sorted(unmatched):
        screen.cancel(book, row)  # the files may hold the close that was taken from it
        trade = cancellations[row]
        warn(f"{trade.instrument}: no trade of {trade.price:.10g} at {trade.time.isoformat()} is there to be cancelled")
    screen.take(book, Ticks.of([row for row in rows if row not in cancellations]))
    for fact in take_closes(screen, inf, book.version):
        book.add(fact)
