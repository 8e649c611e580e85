"""A broker connection for output, which reconnects and never lets ticks pile up."""

import asyncio
from collections.abc import Sequence
from time import monotonic

from daemon.links import OUTAGES, Link
from daemon.logs import Log
from daemon.metrics import Metrics
from indexcalc.messages.outbound import Outbound
from publishers.base import Publisher

# Beyond this many ticks waiting, only the latest for each topic and key is kept.
_MOST_QUEUED = 1_000
_TOO_OLD_SECONDS = 5


class BrokerSender:
    def __init__(self, publisher: Publisher, metrics: Metrics, log: Log) -> None:
        self.name, self._publisher, self._latency = publisher.name, publisher, metrics.tick_latency
        self.link = Link(f"{publisher.name} output", log)
        self._counts = {kind: metrics.published.labels(self.name, kind) for kind in ("tick", "durable")}
        self._connection: object = None
        self._connecting = asyncio.Lock()
        self._queued: list[Outbound] = []
        self._sending = 0
        self._queued_at = self._offered_at = 0.0
        self._arrival, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()

    async def connect(self) -> None:
        await self.link.persist(lambda: self._attempt((), True))

    async def _attempt(self, messages: Sequence[Outbound], confirmed: bool) -> None:
        async with self._connecting:
            if self._connection is None:
                await self._publisher.close()
                await self._publisher.connect()
                self._connection = object()
        connection = self._connection
        try:
            await self._publisher.send(messages, confirmed)
        except (*OUTAGES, ExceptionGroup):
            if self._connection is connection:
                self._connection = None
            raise

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Returns once the broker holds them all, however long that takes."""
        await self.link.persist(lambda: self._attempt(messages, True))
        self._counts["durable"].inc(len(messages))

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
        await self._idle.wait()

    async def run(self) -> None:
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
            self._counts["tick"].inc(len(ticks))
        if not self._queued:
            self._idle.set()

    async def close(self) -> None:
        await self._publisher.close()
