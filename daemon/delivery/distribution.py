"""Everywhere that one assignment's output goes: the brokers, the vendor feeds and the end-of-day files."""

import asyncio
from collections.abc import Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from daemon.clock import Clock
from daemon.closing.record_reader import RecordReader
from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.end_of_day_files import EndOfDayFiles
from daemon.delivery.published import last_closes
from daemon.delivery.vendors.paced_feed import PacedFeed, destination_name
from daemon.logs import Log
from daemon.store.outbox import Outbox
from indexcalc.messages.outbound import Outbound
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Closed
from publishers.vendors.records import Listing

_AT_ONCE = 2_000


class Destination(Protocol):
    name: str

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Returns once they are delivered. After a crash the same messages may be given again."""


class Routes(NamedTuple):
    """Where output is to go. It is known before the outboxes are read, since each keeps a place for every name."""

    senders: Sequence[BrokerSender]
    feeds: Mapping[VendorFeed, Sequence[Listing]]
    files_dir: Path | None

    def names(self) -> list[str]:
        vendors = [destination_name(feed, sender) for feed in self.feeds for sender in self.senders]
        return [sender.name for sender in self.senders] + vendors + [EndOfDayFiles.name] * bool(self.files_dir)


class Distribution:
    def __init__(
        self, senders: Sequence[BrokerSender], feeds: Sequence[PacedFeed], files: Sequence[EndOfDayFiles]
    ) -> None:
        self._senders, self._feeds, self._files = senders, feeds, files
        self._in_feeds = frozenset(index for feed in feeds for index in feed.ticking)

    @classmethod
    async def open(cls, routes: Routes, reader: RecordReader, clock: Clock, log: Log) -> Self:
        listed = {listing.index for listings in routes.feeds.values() for listing in listings}
        closes: dict[str, list[Closed]] = {}
        for shard in reader.shards:
            closes |= await last_closes(shard, [index for index in listed if index in shard.closers])
        feeds = [PacedFeed(feed, listings, routes.senders, reader, clock) for feed, listings in routes.feeds.items()]
        for feed in feeds:
            await feed.show_last(closes)
        return cls(routes.senders, feeds, [EndOfDayFiles(routes.files_dir, reader, log)] if routes.files_dir else [])

    def publish_ticks(self, ticks: Sequence[Outbound], since: float) -> None:
        """Ticks pass the outboxes by. `since` is the monotonic time of the beat or the move that made them."""
        for sender in self._senders if ticks else ():
            sender.offer(ticks, since)
        if (in_feeds := self._in_feeds) and (listed := [tick for tick in ticks if tick.key in in_feeds]):
            for feed in self._feeds:
                feed.take(listed)

    def loops(
        self, outboxes: Sequence[Outbox], arrivals: Mapping[str, asyncio.Event]
    ) -> list[Coroutine[Any, Any, None]]:
        destinations: list[Destination] = [*self._senders, *self._files]
        destinations += [each for feed in self._feeds for each in feed.destinations]
        return [
            *(loop for feed in self._feeds for loop in feed.loops()),
            *(files.run() for files in self._files),
            *(_drain(each, outboxes, arrivals[each.name]) for each in destinations),
        ]


async def _drain(destination: Destination, outboxes: Sequence[Outbox], arrival: asyncio.Event) -> None:
    while True:
        arrival.clear()
        for outbox in outboxes:
            if messages := outbox.unsent(destination.name, _AT_ONCE):
                await destination.deliver(messages)
                await outbox.mark_sent(destination.name, len(messages))
                arrival.set()
        await arrival.wait()
