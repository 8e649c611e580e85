"""Takes ticks through the screen to the live prices and to each day's close, and stores where they stand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from math import inf, nan
from time import monotonic

import msgspec

from daemon.clock import Clock
from daemon.intake.live_prices import LivePrices
from daemon.logs import Log
from daemon.metrics import Metrics
from indexcalc.book import Book
from indexcalc.definition import Definition
from indexcalc.messages.base import Fact
from indexcalc.ticks.arrays import NOTHING, Packed, Row, SlotNames, Ticks
from indexcalc.ticks.closes import take_closes
from indexcalc.ticks.recent import Stretch
from indexcalc.ticks.screen import Exceptions, Revision, TickScreen

_MOST_WAITING = 1_000_000
_KEPT_SECONDS = 4 * 86_400  # a trade of Friday can be cancelled on Tuesday
_LOGGED_A_SECOND = 100


class _Saved(msgspec.Struct):
    latest: Packed
    early: Packed
    last_ticks: list[tuple[str, date, Packed]]  # the days that have yet to be closed; format 1 has their ticks here
    clock_seen: float
    waiting: Packed = NOTHING
    recent: Packed = NOTHING  # of the latest stretch. The others seldom change, and are in a field of their own.
    exceptions: Exceptions = msgspec.field(default_factory=lambda: Exceptions([], [], []))


def _saved(stored: Mapping[str, bytes]) -> _Saved:
    if "prices" not in stored:
        return _Saved(NOTHING, NOTHING, [], 0.0)
    return msgspec.msgpack.decode(stored["prices"], type=_Saved)


def stored_clock(stored: Mapping[str, bytes]) -> float:
    """The last `Clock.seen` that was saved."""
    return _saved(stored).clock_seen


class TickIntake:
    """A tick is judged against the facts that were sent before it, and those may be on another partition.

    So ticks wait while the first backlog is read, and under the feed clock until that clock has passed them.
    """

    def __init__(
        self,
        stored: Mapping[str, bytes],
        definitions: Sequence[Definition],
        factor: float,
        book: Callable[[], Book],
        clock: Clock,
        metrics: Metrics,
        log: Log,
    ) -> None:
        self._book, self._clock, self._metrics, self._log = book, clock, metrics, log
        self._factor = factor
        self.names = SlotNames(msgspec.msgpack.decode(stored["names"]) if "names" in stored else ())
        self.prices = LivePrices(self.names)
        self._screen = TickScreen(self.names, definitions, factor, self._report)
        self._waiting: list[Ticks] = []
        self._waiting_count, self._must_wait = 0, True
        self.is_unsaved = False
        self._names_saved = 0
        self._latest_saved: list[Stretch] | None = None
        self._logged = 0, 0  # in which second, and how many
        self._restore(stored)

    def _restore(self, stored: Mapping[str, bytes]) -> None:
        saved, screen = _saved(stored), self._screen
        latest, early = Ticks.unpack(saved.latest).in_time_order(), Ticks.unpack(saved.early)
        self.prices.update(latest)
        self.prices.early = early
        self.prices.take(
            Ticks.of([(slot, moment, nan) for slot, moment, _ in saved.exceptions.runs]), self._clock.now()
        )
        screen.restore(Ticks.merged([latest, early.where(early.prices > 0)]), saved.exceptions)
        earlier = msgspec.msgpack.decode(stored.get("earlier_ticks", b"\x90"), type=list[Packed])
        for packed in (*earlier, saved.recent, *(packed for _, _, packed in saved.last_ticks)):
            screen.recent.add(Ticks.unpack(packed).in_time_order())
        self._wait(Ticks.unpack(saved.waiting))
        self.take_over(stored)

    def take_over(self, stored: Mapping[str, bytes]) -> None:
        """Go on from the last worker that kept the record: close the days that it had not, and store all anew."""
        recent, open_days = self._screen.recent, _saved(stored).last_ticks
        recent.unclosed = {(cut, day) for name, day, _ in open_days for cut in recent.cuts if cut.name == name}
        self._names_saved, self._latest_saved = 0, None

    def redefine(self, definitions: Sequence[Definition]) -> None:
        """A new fixing gets closes only for days that have yet to end, since other ticks may have been let go."""
        old, new = self._screen, TickScreen(self.names, definitions, self._factor, self._report)
        new.restore(old.good.ticks(), old.exceptions())
        for stretch in old.recent.stretches:
            new.recent.add(old.recent.ticks(stretch))
        to_come = {(cut, day) for cut, day in new.recent.unclosed if cut.end(day) > self._clock.now()}
        new.recent.unclosed = to_come | {(cut, day) for cut, day in old.recent.unclosed if cut in new.recent.cuts}
        self._screen, self._latest_saved = new, None

    def prices_at(self, fixing: float) -> LivePrices:
        """As they stood at a fixing that has just passed."""
        self.release(self._clock.now())
        prices, recent = LivePrices(self.names), self._screen.recent
        earlier = [recent.ticks(stretch) for stretch in recent.stretches if stretch.begin <= fixing]
        for ticks in (*earlier, self.prices.ticks(), self.prices.verdicts.ticks()):
            prices.update(ticks.where(ticks.times <= fixing))
        return prices

    def save(self) -> dict[str, bytes]:
        """What has changed since the last call. It replaces what is stored, so ticks never grow Redis."""
        if not self.is_unsaved:
            return {}
        recent, encode = self._screen.recent, msgspec.msgpack.encode
        earlier, latest = recent.stretches[:-1], recent.stretches[-1:]
        saved = _Saved(
            self.prices.ticks().pack(),
            self.prices.early.pack(),
            [(cut.name, day, NOTHING) for cut, day in recent.unclosed],
            self._clock.seen,
            self._all_waiting().pack(),
            Ticks.merged([recent.ticks(each) for each in latest]).pack(),
            self._screen.exceptions(),
        )
        fields = {"prices": encode(saved)}
        if latest != self._latest_saved or recent.unsaved.difference(latest):
            fields["earlier_ticks"] = encode([recent.ticks(each).pack() for each in earlier])
        if len(self.names) != self._names_saved:
            fields["names"] = encode(self.names.stored)
        self.is_unsaved, self._names_saved, self._latest_saved = False, len(self.names), latest
        recent.unsaved.clear()
        return fields

    def take(self, ticks: Ticks) -> None:
        self.is_unsaved = True
        if not self._must_wait:
            self._publish(self._screen.take(self._book(), ticks))
            return
        self._wait(ticks)
        if self._waiting_count > _MOST_WAITING:
            self._judge(self._all_waiting().times.item(_MOST_WAITING // 2))

    def cancel(self, row: Row) -> None:
        self.is_unsaved = True
        if revision := self._screen.cancel(self._book(), row):
            self._publish([revision])

    def _wait(self, ticks: Ticks) -> None:
        if len(ticks.times):
            self._waiting.append(ticks)
            self._waiting_count += len(ticks.times)

    def _all_waiting(self) -> Ticks:
        merged = Ticks.merged(self._waiting)
        self._waiting = [merged] if self._waiting else []
        return merged

    def _publish(self, results: Sequence[Ticks | Revision]) -> None:
        now = self._clock.now()
        for each in results:
            self.prices.take(each, now)
            self.is_unsaved = True

    def _judge(self, through: float) -> None:
        book = self._book()
        self._publish(self._screen.review(book))
        if self._waiting:
            due, later = self._all_waiting().split(through)
            self._waiting, self._waiting_count = [], 0
            self._wait(later)
            self._publish(self._screen.take(book, due))

    def release(self, now: float) -> None:
        """Bring the live prices up to a time. The book has the facts that were sent before it."""
        self._must_wait = self._clock.replays_ticks
        self._judge(now if self._must_wait else inf)
        self.prices.release(now)

    def needs_facts(self, clock: float) -> bool:
        """Whether the closes up to a time could depend on facts that have yet to reach the book."""
        return self._screen.has_doubts or any(ticks.times[0] <= clock for ticks in self._waiting)

    def closes(self, clock: float, held: Callable[[Fact], Fact | None]) -> Iterator[Fact]:
        """The last ticks of every day whose fixing has passed, where they differ from what is on record."""
        self._judge(clock)
        self.is_unsaved |= any(cut.end(day) <= clock for cut, day in self._screen.recent.unclosed)
        return take_closes(self._screen, clock, held)

    def set_back(self, moment: float) -> None:
        """The ticks after that time wait for the feed clock again."""
        if self._clock.replays_ticks:
            self._wait(self._screen.set_back(moment))
            self.prices.clear_after(moment)
            self._publish([self._screen.good.ticks().in_time_order()])

    def forget(self, clock: float) -> None:
        self._screen.recent.forget(min(clock, self._clock.now()) - _KEPT_SECONDS)

    def _report(self, name: str, reason: str) -> None:
        self._metrics.set_aside.inc()
        second = int(monotonic())
        self._logged = second, self._logged[1] + 1 if second == self._logged[0] else 1
        if self._logged[1] <= _LOGGED_A_SECOND:
            self._log.warning("tick_set_aside", instrument=name, reason=reason)
