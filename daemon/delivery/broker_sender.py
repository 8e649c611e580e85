"""A broker connection for output, which reconnects and never lets ticks pile up."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from math import inf
from time import monotonic

from daemon.links import OUTAGES, Link
from daemon.logs import Log
from daemon.metrics import Metrics
from indexcalc.messages.outbound import Outbound
from publishers.base import Publisher, Refused

# Beyond this many ticks waiting, only the latest for each topic and key is kept.
_MOST_QUEUED = 1_000
_TOO_OLD_SECONDS = 5
_REMIND_SECONDS = 30


class BrokerSender:
    def __init__(self, publisher: Publisher, metrics: Metrics, log: Log) -> None:
        self.name, self._publisher, self._latency = publisher.name, publisher, metrics.tick_latency
        self.link = Link(f"{publisher.name} output", log)
        self._counts = {kind: metrics.published.labels(self.name, kind) for kind in ("tick", "durable")}
        self._log, self._refusals = log, metrics.refusals.labels(self.name)
        self._told: dict[tuple[str, str], float] = {}
        self._connection: object = None
        self._connecting = asyncio.Lock()
        self._queued: list[Outbound] = []
        self._sending = 0
        self._queued_at = self._offered_at = 0.0
        self._arrival, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()

    async def connect(self) -> None:
        await self.link.persist(lambda: self._attempt((), True))

    async def _attempt(self, messages: Sequence[Outbound], confirmed: bool) -> list[Refused]:
        async with self._connecting:
            if self._connection is None:
                await self._publisher.close()
                await self._publisher.connect()
                self._connection = object()
                if self._publisher.caveat:
                    self._log.warning("broker_limited", broker=self.name, reason=self._publisher.caveat)
        connection = self._connection
        try:
            refused = await self._publisher.send(messages, confirmed)
        except (*OUTAGES, ExceptionGroup):
            if self._connection is connection:
                self._connection = None
            self._idle.set()
            raise
        self._counts["durable" if confirmed else "tick"].inc(len(messages) - len(refused))
        if refused:
            self._say_refused(refused)
        return refused

    def _say_refused(self, refused: Sequence[Refused]) -> None:
        self._refusals.inc(len(refused))
        keys = {(message.topic, reason): message.key for message, reason in reversed(refused)}
        for (topic, reason), count in Counter((message.topic, reason) for message, reason in refused).items():
            if monotonic() - self._told.get((topic, reason), -inf) > _REMIND_SECONDS:
                self._told[topic, reason] = monotonic()
                key = keys[topic, reason]
                self._log.error("message_refused", broker=self.name, topic=topic, key=key, count=count, error=reason)

    def say_taken(self, messages: Sequence[Outbound]) -> None:
        """These had been refused."""
        for topic, count in Counter(message.topic for message in messages).items():
            self._log.info("message_accepted", broker=self.name, topic=topic, count=count)

    async def deliver(self, messages: Sequence[Outbound]) -> list[Outbound]:
        """Returns, however long it takes, once the broker has answered for them all: with those that it refused."""
        return [each.message for each in await self.link.persist(lambda: self._attempt(messages, True))]

    def offer(self, ticks: Sequence[Outbound], since: float | None = None) -> None:
        """Messages that a later one with the same topic and key may replace. `since` is a monotonic time."""
        self._offered_at = monotonic()
        if not self._queued:
            self._queued_at = since or self._offered_at
        if len(self._queued) > _MOST_QUEUED:
            self._queued = list({tick[:2]: tick for tick in (*self._queued, *ticks)}.values())
        else:
            self._queued += ticks
        self._idle.clear()
        self._arrival.set()

    @property
    def is_behind(self) -> bool:
        """Whether a large beat has yet to reach a broker that is up."""
        return self.link.is_up and len(self._queued) + self._sending > _MOST_QUEUED

    async def drained(self) -> None:
        """Or until the broker has failed."""
        await self._idle.wait()

    async def run(self) -> None:
        await self.connect()
        while True:
            await self._arrival.wait()
            await self.link.persist(self._send_queued)

    async def _send_queued(self) -> None:
        """Ticks that fail are not sent again: by then there are newer ones."""
        if self._connection is None:
            await self._attempt((), False)
        ticks, since, self._queued = self._queued, self._queued_at, []
        self._arrival.clear()
        if ticks and monotonic() - self._offered_at < _TOO_OLD_SECONDS:
            self._sending = len(ticks)
            try:
                await self._attempt(ticks, False)
            finally:
                self._sending = 0
            self._latency.observe(monotonic() - since)
        if not self._queued:
            self._idle.set()

    async def close(self) -> None:
        await self._publisher.close()
