"""Sorts what the consumers bring: ticks to the live prices, facts and refusals to the recorder."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import partial
from math import inf

from consumers.base import Batch, Consumer
from daemon.clock import Clock
from daemon.intake.junk import Sampler, unframed
from daemon.intake.plain_ticks import read_plain
from daemon.intake.recorder import Recorder
from daemon.intake.rereading import Rereading
from daemon.intake.tick_intake import TickIntake
from daemon.logs import Log
from daemon.metrics import Metrics
from indexcalc import limits
from indexcalc.messages import control
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import TOPIC_OF, Message, Refusal, decode, encode, quote
from indexcalc.messages.market import Fx, Trade
from indexcalc.messages.orders import Order, Rewind
from indexcalc.ticks.arrays import Row, Ticks

_TICK_TOPICS = {"market.quotes": False, "market.fx": True}  # whether its ticks are FX
# A batch that is not all plain ticks is halved down to this size, so that a few odd messages cost little.
_SMALLEST_SPLIT = 16
_REMEMBERED_DOUBTS = 1000


class Intake:
    """Only the worker that keeps the record has a `recorder`. The others take ticks and clocks alone."""

    def __init__(
        self,
        recorder: Recorder | None,
        ticks: TickIntake,
        recorded: float,
        known_indices: Collection[str],
        clock: Clock,
        metrics: Metrics,
        log: Log,
    ) -> None:
        self.recorder, self.known_indices = recorder, known_indices
        self._clock, self._metrics, self._log = clock, metrics, log
        self.ticks, self.recorded = ticks, recorded  # the time up to which the record is complete
        self._ceiling = inf  # the clock was set back to this while the backlog was being read
        self.has_work, self.has_ticks = asyncio.Event(), asyncio.Event()
        self._doubts: set[str] = set()
        self.sampler, self.facts_taken = Sampler(), 0
        self._rereading: Rereading | None = None

    async def commit(self, consumers: Sequence[Consumer]) -> None:
        """Commit all that has been taken."""
        if self.recorder is not None:
            await self.recorder.commit(consumers, self.ticks.save, self.set_back)

    async def complete(
        self, consumers: Sequence[Consumer], clock: float, follow: Callable[[], Awaitable[None]]
    ) -> None:
        """Commit, and record that all that was sent before a time is in. `follow` reads the record into the book."""
        if (recorder := self.recorder) is not None:
            if self.ticks.needs_facts(clock):
                await recorder.commit(consumers, self.ticks.save, self.set_back, min(self.recorded, self._ceiling))
                await follow()
            clock = min(clock, self._ceiling)
            for fact in self.ticks.closes(clock, recorder.held):
                recorder.add(fact, "ticks")
            await recorder.commit(consumers, self.ticks.save, self.set_back, clock)
            self.recorded = min(clock, self._ceiling)
        self._ceiling = inf
        self.ticks.forget(clock)

    def set_back(self, moment: float) -> None:
        self._clock.set_back(moment)
        self._ceiling = moment
        self.ticks.set_back(moment)

    def has_uncommitted(self) -> bool:
        return self.recorder is not None and (
            self.recorder.is_busy or (self._clock.replays_ticks and self.ticks.is_unsaved)
        )

    async def room(self) -> None:
        while (self.recorder is not None and self.recorder.is_full) or self._clock.is_full:
            await asyncio.sleep(0.01)

    def incident(self, code: str, text: str) -> None:
        self._log.error(code, reason=text)
        self._metrics.incidents.labels(code).inc()
        if self.recorder is not None:
            self.recorder.incident(code, text)

    def warn(self, code: str, text: str) -> None:
        self._log.warning(code, reason=text)

    async def recall(self) -> None:
        if self.recorder is not None:
            self._rereading = await Rereading.begin(self.recorder, self._log)

    def take(self, batches: Sequence[Batch]) -> None:
        latest = self._clock.latest_tick_time()
        for batch in map(unframed, batches):
            for part in self._rereading.sift(batch) if batch.is_reread and self._rereading else [batch]:
                self._take(part, 0, len(part.payloads), latest)
            self._metrics.records += len(batch.payloads)
        if self.has_uncommitted():
            self.has_work.set()

    def _take(self, batch: Batch, first: int, end: int, latest: float) -> None:
        is_fx = _TICK_TOPICS.get(batch.topic)
        if is_fx is not None:
            slots = self.ticks.names.pairs if is_fx else self.ticks.names.instruments
            if ticks := read_plain(batch.payloads[first:end], is_fx, slots, latest):
                return self._take_ticks(ticks)
            if end - first > _SMALLEST_SPLIT:
                self._take(batch, first, (first + end) // 2, latest)
                return self._take(batch, (first + end) // 2, end, latest)
        return self._take_slowly(batch, first, end, latest)

    def _take_slowly(self, batch: Batch, first: int, end: int, latest: float) -> None:
        rows: list[Row] = []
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
                    self._take_order(message, batch.topic, source, partial(self._reject, batch, number, message))
                else:
                    reason = self._read_tick(message, latest, rows)
                if reason is not None:
                    self._reject(batch, number, message, reason)
        if rows:
            self._take_ticks(Ticks.of(rows))

    def _reject(self, batch: Batch, number: int, message: Message | Refusal, reason: str) -> None:
        if self.recorder is not None:
            text = message.input if isinstance(message, Refusal) else quote(encode(message))
            if self.sampler.keeps(batch.topic, batch.payloads[number], text):
                offset = batch.records[number].offset if batch.records else None
                self.recorder.reject(batch.source, batch.topic, batch.partition, offset, text, reason)
            else:
                self._metrics.left_out.inc()
            self._metrics.rejections.inc()

    def _take_order(self, order: Order, topic: str, source: str, reject: Callable[[str], None]) -> None:
        if topic != TOPIC_OF[order.type]:  # the broker's rights on that topic are all that protects an order
            reject(f"{order.type}: an order is taken only on {TOPIC_OF[order.type]}")
        elif isinstance(order, Rewind) and (objection := self._clock.objection_to(order.time.timestamp())):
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
        if isinstance(fact, control.Decision) and fact.index not in self.known_indices:
            self._log.warning("unknown_index", index=fact.index, reason=f"{fact.label} is stored, and acts on nothing")
        self.facts_taken += 1
        return self.recorder.add(fact, source)

    def _read_tick(self, tick: Trade | Fx, latest: float, rows: list[Row]) -> str | None:
        names = self.ticks.names
        name, known = (tick.pair, names.pairs) if isinstance(tick, Fx) else (tick.instrument, names.instruments)
        if tick.time.timestamp() > latest:
            return f"{tick.type} {name}: time {tick.time.isoformat()} is in the future"
        if len(names) >= limits.INSTRUMENTS and name not in known:
            return f"{tick.type} {name}: the limit of {limits.INSTRUMENTS} instruments is reached"
        if isinstance(tick, Trade) and tick.cancelled:
            self.ticks.cancel(names.row(tick))
            self.has_ticks.set()
        else:
            rows.append(names.row(tick))
        return None

    def _take_clock(self, message: control.Clock) -> None:
        if self._clock.take(message.time.timestamp(), message.ticks):
            self.ticks.is_unsaved = True
            self.has_work.set()

    def _take_ticks(self, ticks: Ticks) -> None:
        self.ticks.take(ticks)
        self.has_ticks.set()
