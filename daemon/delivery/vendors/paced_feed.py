"""One vendor feed: its ticks are paced once, and each broker has a line of its own."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from time import time
from typing import Any

import msgspec

from daemon.closing.shard import Shard
from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.vendors.channel import Channel
from daemon.delivery.vendors.embargo import Embargo, Held
from daemon.delivery.vendors.expiry import expiry
from daemon.worker.assignment import Assignment
from daemon.worker.context import Context
from indexcalc.messages.outbound import CLOSES, IndexClose, Outbound
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Closed, Image, update_of
from publishers.vendors.listings import STYLES
from publishers.vendors.pacer import Pacer
from publishers.vendors.records import Listing

_POLL_SECONDS = 0.1
_WATCH_SECONDS = 1.0


class PacedFeed:
    def __init__(self, context: Context, feed: VendorFeed, directory: Sequence[Listing]) -> None:
        self.feed, self._directory = feed, directory
        self._feed_clock = context.settings.clock == "feed"
        self.destinations = [_Closes(self, sender) for sender in context.senders]
        self.listings: dict[str, Listing] = {}
        self.now: Callable[[], float] = time

    def assign(self, assignment: Assignment, now: Callable[[], float]) -> None:
        self._assignment, self.now = assignment, now
        self.listings = {each.index: each for each in self._directory if each.index in assignment.closers}
        ticking = sum(assignment.closers[index].engine.definition.ticks is not None for index in self.listings)
        self.pacer = Pacer(self.feed, ticking, self._fixing_time)

    def _fixing_time(self, index: str, day: date) -> float:
        return float(self._assignment.closers[index].engine.definition.fixing_time(day))

    async def loops(self, last_closes: Mapping[str, list[Closed]]) -> list[Callable[[], Coroutine[Any, Any, None]]]:
        assignment, interval = self._assignment, self.pacer.interval
        loops = [self._pace, self._watch]
        for closes in self.destinations:
            images = {index: Image(assignment.closers[index].engine.definition) for index in self.listings}
            directory = self._directory if assignment.intake.recorder is not None else ()
            channel = Channel(
                self.feed, closes.sender, self.listings, images, directory, partial(expiry, assignment, interval)
            )
            await closes.open(channel, assignment.reader.shards, last_closes)
            channel.mark_overdue(self.now() - self.feed.delay_seconds)
            loops += [channel.run, closes.run]
        return loops

    def take(self, ticks: Sequence[Outbound]) -> None:
        now = self.now()
        for tick in ticks:
            if tick.key in self.listings:
                self.pacer.take(tick.payload, now)
        self.release()

    def release(self) -> None:
        if updates := [(tick["index"], update_of(tick)) for tick in self.pacer.due(self.now())]:
            for closes in self.destinations:
                closes.channel.take_ticks(updates)

    def due(self, index: str, day: str, published: str | None = None) -> float:
        """When a close may be shown. The feed clock has yet to move when a day closes, so it counts from the fixing."""
        if published and not self._feed_clock:
            since = datetime.fromisoformat(published).timestamp() + 0.001
        else:
            since = max(self.now(), self._fixing_time(index, date.fromisoformat(day)))
        return since + self.feed.delay_seconds

    async def _pace(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            self.release()

    async def _watch(self) -> None:
        """The clock is read before the pause, so the ticks of that time have had their chance to come."""
        while True:
            clock = self.now() - self.feed.delay_seconds
            await asyncio.sleep(_WATCH_SECONDS)
            for closes in self.destinations:
                closes.channel.mark_overdue(clock)


class _Closes:
    """The destination that takes closes from the outbox to one line, by way of an embargo if there is a delay."""

    def __init__(self, vendor: PacedFeed, sender: BrokerSender) -> None:
        self._vendor, self.sender, self.name = vendor, sender, f"{vendor.feed.topic} {sender.name}"
        self._embargo_of: dict[str, Embargo] = {}
        self._embargoes: list[Embargo] = []

    async def open(self, channel: Channel, shards: Sequence[Shard], last_closes: Mapping[str, list[Closed]]) -> None:
        self.channel, vendor = channel, self._vendor
        for shard in shards:
            if not (indices := [index for index in vendor.listings if index in shard.closers]):
                continue
            # Even without a delay: closes may be waiting from when the feed had one.
            embargo = Embargo(shard.ledger, self.name)
            self._embargoes.append(embargo)
            self._embargo_of |= dict.fromkeys(indices, embargo)
            shown, latest = await embargo.load(indices), {i: last_closes[i] for i in indices if i in last_closes}
            if vendor.feed.delay_seconds:
                unseen = {index: closes for index, closes in latest.items() if closes != shown.get(index)}
                await embargo.put([Held(vendor.due(i, closes[-1].date), i, closes) for i, closes in unseen.items()])
            for index, closes in (shown if vendor.feed.delay_seconds else latest).items():
                channel.images[index].take_closes(closes)

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        vendor, style = self._vendor, STYLES[self._vendor.feed.style]
        batches: dict[Embargo, list[Held]] = {}
        for topic, index, payload, _ in messages:
            if topic == CLOSES and index in vendor.listings:
                close: IndexClose = msgspec.json.decode(payload)
                vendor.pacer.end_session(index, close["date"], vendor.now())
                record = style.close(vendor.feed, vendor.listings[index], close)
                held = Held(vendor.due(index, close["date"], close["published"]), index, [Closed.of(close)], record)
                batches.setdefault(self._embargo_of[index], []).append(held)
        for embargo, entries in batches.items():
            if vendor.feed.delay_seconds or len(embargo):
                await embargo.put(entries)
            else:
                vendor.release()
                await self.channel.send_closes(entries)

    async def run(self) -> None:
        images = self.channel.images
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            for embargo in self._embargoes:
                while entries := await embargo.due(self._vendor.now()):
                    self._vendor.release()
                    await self.channel.send_closes(entries)
                    shown = {each.index: images[each.index].closes for each in entries if each.index in images}
                    await embargo.remove(len(entries), shown)
