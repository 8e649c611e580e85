"""Everywhere that one assignment's output goes: the brokers, the vendor feeds and the end-of-day files."""

import asyncio
from collections.abc import Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from daemon.clock import Clock
from daemon.closing.record_reader import RecordReader
from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.courier import Courier
from daemon.delivery.end_of_day_files import EndOfDayFiles
from daemon.delivery.published import last_closes
from daemon.delivery.vendors.paced_feed import PacedFeed, destination_name
from daemon.logs import Log
from daemon.store.ledger import Ledger
from daemon.store.outbox import Outbox
from indexcalc.messages.outbound import Outbound
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Closed
from publishers.vendors.records import Listing

_AT_ONCE = 2_000


class Destination(Protocol):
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
        self,
        couriers: Mapping[BrokerSender, Mapping[Ledger, Courier]],
        feeds: Sequence[PacedFeed],
        files: Sequence[EndOfDayFiles],
    ) -> None:
        self._couriers, self._feeds, self._files = couriers, feeds, files
        self._held: list[Outbound] | None = None
        self._in_feeds = frozenset(index for feed in feeds for index in feed.ticking)

    @classmethod
    async def open(
        cls,
        routes: Routes,
        outboxes: Sequence[Outbox],
        reader: RecordReader,
        clock: Clock,
        log: Log,
        before: Self | None,
    ) -> Self:
        """`before` is the worker's distribution for the shards that it had until now, which is paused."""
        couriers = {
            sender: {outbox.ledger: await Courier.open(sender, outbox.ledger) for outbox in outboxes}
            for sender in routes.senders
        }
        listed = {listing.index for listings in routes.feeds.values() for listing in listings}
        closes: dict[str, list[Closed]] = {}
        for shard in reader.shards:
            closes |= await last_closes(shard, [index for index in listed if index in shard.closers])
        feeds = [PacedFeed(feed, listings, couriers, reader, clock) for feed, listings in routes.feeds.items()]
        for feed in feeds:
            await feed.show_last(closes)
        if before is not None:
            for feed in feeds:
                feed.go_on_from(before._feeds)
                feed.take(before._held or ())
        return cls(couriers, feeds, [EndOfDayFiles(routes.files_dir, reader, log)] if routes.files_dir else [])

    def refused(self) -> dict[str, int]:
        """By broker, how many messages wait because it has refused them, or one before them."""
        return {sender.name: sum(map(len, own.values())) for sender, own in self._couriers.items()}

    def pause(self) -> None:
        """From now on the vendor feeds' ticks are kept for the next distribution."""
        self._held = self._held or []

    def publish_ticks(self, ticks: Sequence[Outbound], since: float) -> None:
        """Ticks pass the outboxes by. `since` is the monotonic time of the beat or the move that made them."""
        for sender in self._couriers if ticks else ():
            sender.offer(ticks, since)
        if (in_feeds := self._in_feeds) and (listed := [tick for tick in ticks if tick.key in in_feeds]):
            if self._held is not None:
                self._held += listed
                return
            for feed in self._feeds:
                feed.take(listed)

    def loops(
        self, outboxes: Sequence[Outbox], arrivals: Mapping[str, asyncio.Event]
    ) -> list[Coroutine[Any, Any, None]]:
        routes: dict[str, Mapping[Outbox, Destination]] = {
            sender.name: {outbox: own[outbox.ledger] for outbox in outboxes} for sender, own in self._couriers.items()
        }
        routes |= {files.name: dict.fromkeys(outboxes, files) for files in self._files}
        routes |= {each.name: dict.fromkeys(outboxes, each) for feed in self._feeds for each in feed.destinations}
        return [
            *(loop for feed in self._feeds for loop in feed.loops()),
            *(files.run() for files in self._files),
            *(courier.run() for own in self._couriers.values() for courier in own.values()),
            *(_drain(name, destinations, arrivals[name]) for name, destinations in routes.items()),
        ]


async def _drain(name: str, destinations: Mapping[Outbox, Destination], arrival: asyncio.Event) -> None:
    while True:
        arrival.clear()
        for outbox, destination in destinations.items():
            if messages := outbox.unsent(name, _AT_ONCE):
                await destination.deliver(messages)
                await outbox.mark_sent(name, len(messages))
                arrival.set()
        await arrival.wait()
