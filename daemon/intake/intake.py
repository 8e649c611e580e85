"""Sorts what the consumers bring: ticks to the live prices, facts and refusals to the recorder."""

import asyncio
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from functools import partial

import msgspec
import numpy as np

from consumers.base import Batch, Consumer
from daemon.clock import Clock
from daemon.intake.last_ticks import LastTicks
from daemon.intake.live_prices import LivePrices, Ticks
from daemon.intake.plain_ticks import read_plain
from daemon.intake.recorder import Recorder
from daemon.logs import Log
from daemon.metrics import Metrics
from indexcalc import limits
from indexcalc.messages import control
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message, Refusal, decode, encode, quote
from indexcalc.messages.market import Fx, Trade
from indexcalc.messages.orders import Order, Rewind
from indexcalc.tick_closes import Cut

_TICK_TOPICS = {"market.quotes": False, "market.fx": True}  # whether its ticks are FX
# A batch that is not all plain ticks is halved down to this size, so that a few odd messages cost little.
_SMALLEST_SPLIT = 16
_REMEMBERED_DOUBTS = 1000
_Packed = tuple[bytes, bytes, bytes]


class _Saved(msgspec.Struct):
    latest: _Packed
    early: _Packed
    last_ticks: list[tuple[str, date, _Packed]]
    clock_seen: float


def stored_clock(stored: Mapping[str, bytes]) -> float:
    """The last `Clock.seen` that was saved."""
    return msgspec.msgpack.decode(stored["prices"], type=_Saved).clock_seen if "prices" in stored else 0.0


class Intake:
    """Only the worker that keeps the record has a `recorder`. The others take ticks and clocks alone."""

    def __init__(
        self,
        recorder: Recorder | None,
        stored: Mapping[str, bytes],
        cuts: Sequence[Cut],
        known_indices: Collection[str],
        clock: Clock,
        metrics: Metrics,
        log: Log,
    ) -> None:
        self.recorder, self._known_indices = recorder, known_indices
        self._clock, self._metrics, self._log = clock, metrics, log
        self.prices = LivePrices()
        self._last_ticks = [LastTicks(cut) for cut in cuts] if recorder else []
        self.has_work, self.has_ticks = asyncio.Event(), asyncio.Event()
        self._unsaved = False
        self._names_saved = 0
        self._doubts: set[str] = set()
        self._restore(stored)

    def _restore(self, stored: Mapping[str, bytes]) -> None:
        self.prices.restore_names(msgspec.msgpack.decode(stored["names"]) if "names" in stored else ())
        if "prices" in stored:
            saved = msgspec.msgpack.decode(stored["prices"], type=_Saved)
            self.prices.update(Ticks.unpack(saved.latest))
            self.prices.early = Ticks.unpack(saved.early)
            for last in self._last_ticks:
                for name, _, packed in saved.last_ticks:
                    if name == last.cut.name:
                        last.take(Ticks.unpack(packed).in_time_order(), len(self.prices.names))

    async def commit(self, consumers: Sequence[Consumer], clock: float | None = None) -> None:
        """Commit all that has been taken. A `clock` says that everything sent before that time is among it."""
        if self.recorder is not None:
            if clock is not None:
                self._close_on_ticks(clock)
            await self.recorder.commit(consumers, self._save, self.set_back, clock)

    def set_back(self, moment: float) -> None:
        self._clock.set_back(moment)
        self._unsaved = True

    def _save(self) -> dict[str, bytes]:
        """What has changed since the last call. It replaces what is stored, so ticks never grow Redis."""
        if not self._unsaved:
            return {}
        days = [
            (last.cut.name, day, ticks.ticks().pack()) for last in self._last_ticks for day, ticks in last.days.items()
        ]
        saved = _Saved(self.prices.ticks().pack(), self.prices.early.pack(), days, self._clock.seen)
        fields = {"prices": msgspec.msgpack.encode(saved)}
        if len(self.prices.names) != self._names_saved:
            fields["names"] = msgspec.msgpack.encode(self.prices.names)
        self._unsaved, self._names_saved = False, len(self.prices.names)
        return fields

    def has_uncommitted(self) -> bool:
        return self.recorder is not None and (self.recorder.is_busy or (self._clock.replays_ticks and self._unsaved))

    async def room(self) -> None:
        while (self.recorder is not None and self.recorder.is_full) or self._clock.is_full:
            await asyncio.sleep(0.01)

    def incident(self, code: str, text: str) -> None:
        self._log.error(code, reason=text)
        self._metrics.incidents.labels(code).inc()
        if self.recorder is not None:
            self.recorder.incident(code, text)

    def take(self, batches: Sequence[Batch]) -> None:
        latest = self._clock.latest_tick_time()
        for batch in batches:
            self._take(batch, 0, len(batch.payloads), latest)
            self._metrics.records += len(batch.payloads)
        if self.has_uncommitted():
            self.has_work.set()

    def _take(self, batch: Batch, first: int, end: int, latest: float) -> None:
        is_fx = _TICK_TOPICS.get(batch.topic)
        if is_fx is not None:
            slots = self.prices.pairs if is_fx else self.prices.instruments
            if ticks := read_plain(batch.payloads[first:end], is_fx, slots, latest):
                return self._take_ticks(ticks)
            if end - first > _SMALLEST_SPLIT:
                self._take(batch, first, (first + end) // 2, latest)
                return self._take(batch, (first + end) // 2, end, latest)
        return self._take_slowly(batch, first, end, latest)

    def _take_slowly(self, batch: Batch, first: int, end: int, latest: float) -> None:
        rows: list[tuple[int, float, float]] = []
        for number in range(first, end):
            offset = batch.records[number].offset if batch.records else None
            source = f"{batch.source} {batch.topic}" + ("" if offset is None else f" {batch.partition}:{offset}")
            for message in decode(batch.payloads[number], partial(self._doubt, source)):
                reason = None
                if isinstance(message, Refusal):
                    reason = message.reason
                elif isinstance(message, Fact):
                    reason = self._take_fact(message, source)
                elif isinstance(message, control.Clock):
                    self._take_clock(message)
                elif isinstance(message, Order):
                    self._take_order(message, source, partial(self._reject, batch, offset, message))
                else:
                    reason = self._read_tick(message, latest, rows)
                if reason is not None:
                    self._reject(batch, offset, message, reason)
        if rows:
            slots, times, prices = zip(*rows, strict=True)
            self._take_ticks(Ticks(np.array(slots, np.intp), np.array(times), np.array(prices)).in_time_order())

    def _reject(self, batch: Batch, offset: int | None, message: Message | Refusal, reason: str) -> None:
        if self.recorder is not None:
            text = message.input if isinstance(message, Refusal) else quote(encode(message))
            self.recorder.reject(batch.source, batch.topic, batch.partition, offset, text, reason)
            self._metrics.rejections.inc()

    def _take_order(self, order: Order, source: str, reject: Callable[[str], None]) -> None:
        if isinstance(order, Rewind) and (objection := self._clock.objection_to(order.time.timestamp())):
            reject(f"{order.label}: {objection}")
        elif self.recorder is not None:
            self.recorder.order(order, source, reject)

    def _doubt(self, source: str, reason: str) -> None:
        """A sender repeats its mistake in every message, so each is logged once."""
        if reason not in self._doubts:
            self._doubts = {*self._doubts, reason} if len(self._doubts) < _REMEMBERED_DOUBTS else {reason}
            self._log.warning("doubtful_message", source=source, reason=reason)

    def _take_fact(self, fact: Fact, source: str) -> str | None:
        if self.recorder is None:
            return None
        if isinstance(fact, control.Decision) and fact.index not in self._known_indices:
            self._log.warning("unknown_index", index=fact.index, reason=f"{fact.label} is stored, and acts on nothing")
        return self.recorder.add(fact, source)

    def _read_tick(self, tick: Trade | Fx, latest: float, rows: list[tuple[int, float, float]]) -> str | None:
        is_fx, moment = isinstance(tick, Fx), tick.time.timestamp()
        name, price = (tick.pair, tick.rate) if isinstance(tick, Fx) else (tick.instrument, tick.price)
        if moment > latest:
            return f"{tick.type} {name}: time {tick.time.isoformat()} is in the future"
        if len(self.prices.names) >= limits.INSTRUMENTS and name not in (
            self.prices.pairs if is_fx else self.prices.instruments
        ):
            return f"{tick.type} {name}: the limit of {limits.INSTRUMENTS} instruments is reached"
        rows.append((self.prices.slot(name, is_fx), moment, price))
        return None

    def _take_clock(self, message: control.Clock) -> None:
        if self._clock.take(message.time.timestamp(), message.ticks):
            self._unsaved = True
            self.has_work.set()

    def _take_ticks(self, ticks: Ticks) -> None:
        self._unsaved = True
        self.prices.take(ticks, self._clock.now())
        self.has_ticks.set()
        for last in self._last_ticks:
            last.take(ticks, len(self.prices.names))
            if last.is_crowded:
                self._close_on_ticks(0.0)

    def _close_on_ticks(self, clock: float) -> None:
        """Record the last ticks of every day whose fixing has passed."""
        for last in self._last_ticks:
            for fact in last.flush(clock, self.prices.names):
                assert self.recorder is not None
                self._unsaved = True
                held = self.recorder.held(fact)
                if held is None or held.rank <= fact.rank:
                    self.recorder.add(fact, "ticks")
