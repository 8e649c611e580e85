"""One vendor feed: its ticks are paced once, and each broker has a channel of its own."""

import asyncio
from collections.abc import Coroutine, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import msgspec

from daemon.clock import Clock
from daemon.closing.index_closer import IndexCloser
from daemon.closing.record_reader import RecordReader
from daemon.closing.shard import Shard
from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.courier import Courier
from daemon.delivery.published import closes_through
from daemon.delivery.vendors.channel import Channel
from daemon.delivery.vendors.embargo import Embargo, Held
from daemon.delivery.vendors.expiry import expiry
from daemon.store.ledger import Ledger
from indexcalc.calendars import DAY
from indexcalc.messages.outbound import CLOSES, IndexClose, Outbound
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Closed, Image, update_of
from publishers.vendors.listings import STYLES
from publishers.vendors.pacer import Pacer
from publishers.vendors.records import Listing

_POLL_SECONDS = 0.1
_WATCH_SECONDS = 1.0


def destination_name(feed: VendorFeed, sender: BrokerSender) -> str:
    return f"{feed.topic} {sender.name}"


def _time_of_close(closer: IndexCloser, day: date) -> float:
    """Under the definition in force now, which an order to restate may have replaced."""
    return float(closer.engine.definition.time_of_close(day))


class PacedFeed:
    def __init__(
        self,
        feed: VendorFeed,
        directory: Sequence[Listing],
        couriers: Mapping[BrokerSender, Mapping[Ledger, Courier]],
        reader: RecordReader,
        clock: Clock,
    ) -> None:
        """`directory` has the indices of all workers. The one that keeps the record publishes it."""
        self.feed, self._reader, self._clock, self.now = feed, reader, clock, clock.now
        self.listings = {each.index: each for each in directory if each.index in reader.closers}
        self._closers = {index: reader.closers[index] for index in self.listings}
        self.ticking = [index for index, closer in self._closers.items() if closer.engine.definition.ticks]
        self.pacer = Pacer(feed, len(self.ticking), self._fixing_time)
        self.destinations: list[_Closes] = []
        for sender, own in couriers.items():
            images = {index: Image(partial(_time_of_close, closer)) for index, closer in self._closers.items()}
            expires = partial(expiry, reader, self.pacer.interval)
            channel = Channel(feed, sender, self.listings, images, directory if reader.keeps_record else (), expires)
            self.destinations.append(_Closes(self, destination_name(feed, sender), channel, reader.shards, own))

    def _fixing_time(self, index: str, day: date) -> float:
        return _time_of_close(self._reader.closers[index], day)

    async def show_last(self, closes: Mapping[str, list[Closed]]) -> None:
        """Begin with each index's last closes, or with what a delayed feed had come to."""
        for destination in self.destinations:
            await destination.show_last(closes)
            destination.channel.mark_overdue(self.now() - self.feed.delay_seconds)

    def go_on_from(self, feeds: Sequence["PacedFeed"]) -> None:
        """The indices that stay with this worker keep their current values and their delayed ticks."""
        for before in (each for each in feeds if each.feed == self.feed):
            kept = {index for index, closer in self._closers.items() if before._closers.get(index) is closer}
            self.pacer.go_on_from(before.pacer, kept)
            for closes, earlier in zip(self.destinations, before.destinations, strict=True):
                closes.channel.go_on_from(earlier.channel, kept)

    def loops(self) -> list[Coroutine[Any, Any, None]]:
        each = (loop for closes in self.destinations for loop in (closes.channel.run(), closes.run()))
        return [self._pace(), self._watch(), *each]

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

    def due(self, index: str, day: str, published: str | None = None, early: bool = False) -> float:
        """When a close may be shown. The withdrawal of an `early` one does not wait for its day."""
        fixing = 0.0 if early else self._fixing_time(index, date.fromisoformat(day))
        # The time in a message is cut to the millisecond, and a delay must never be short.
        moment = datetime.fromisoformat(published).timestamp() + 0.001 if published else max(self.now(), fixing)
        return self._clock.closed_at(fixing, moment) + self.feed.delay_seconds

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
    """The destination that takes closes from the outbox to one channel, by way of an embargo if there is a delay."""

    def __init__(
        self,
        vendor: PacedFeed,
        name: str,
        channel: Channel,
        shards: Sequence[Shard],
        couriers: Mapping[Ledger, Courier],
    ) -> None:
        self._vendor, self.name, self.channel, self._couriers = vendor, name, channel, couriers
        # There is an embargo even without a delay, since closes may be waiting from when the feed had one.
        self._embargoes = {
            Embargo(shard.ledger, name): indices
            for shard in shards
            if (indices := [index for index in vendor.listings if index in shard.closers])
        }
        self._embargo_of = {index: embargo for embargo, indices in self._embargoes.items() for index in indices}
        self._shards = {shard.ledger: shard for shard in shards}
        self._rewound: set[str] = set()  # the indices whose last message withdrew an early close

    async def show_last(self, last_closes: Mapping[str, list[Closed]]) -> None:
        vendor = self._vendor
        for embargo, indices in self._embargoes.items():
            shown, latest = await embargo.load(indices), {i: last_closes[i] for i in indices if i in last_closes}
            if vendor.feed.delay_seconds:
                unseen = {index: closes for index, closes in latest.items() if closes != shown.get(index)}
                await embargo.put([Held(vendor.due(i, closes[-1].date), i, closes) for i, closes in unseen.items()])
            for index, closes in (shown if vendor.feed.delay_seconds else latest).items():
                self.channel.images[index].take_closes(closes)

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        vendor, style = self._vendor, STYLES[self._vendor.feed.style]
        batches: dict[Embargo, list[Held]] = {}
        for topic, index, payload, _ in messages:
            if topic == CLOSES and index in vendor.listings:
                close: IndexClose = msgspec.json.decode(payload)
                vendor.pacer.end_session(index, close["date"], vendor.now())
                record = style.close(vendor.feed, vendor.listings[index], close)
                due = vendor.due(index, close["date"], close["published"], close.get("early", False))
                held = Held(due, index, await self._for_the_image(index, Closed.of(close)), record)
                batches.setdefault(self._embargo_of[index], []).append(held)
        for embargo, entries in batches.items():
            if vendor.feed.delay_seconds or len(embargo):
                await embargo.put(entries)
            else:
                vendor.release()
                await self.channel.send_closes(entries, self._couriers[embargo.ledger])

    async def _for_the_image(self, index: str, close: Closed) -> list[Closed]:
        """Early closes push those before them out of an image. The first close after a rewind brings them back."""
        if close.early:
            self._rewound.add(index)
        elif index in self._rewound:
            shard, eve = self._shards[self._embargo_of[index].ledger], date.fromisoformat(close.date) - DAY
            before = await closes_through(shard, {index: eve})
            self._rewound.remove(index)
            return [*before.get(index, ()), close]
        return [close]

    async def run(self) -> None:
        images = self.channel.images
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            for embargo in self._embargoes:
                while entries := await embargo.due(self._vendor.now()):
                    self._vendor.release()
                    await self.channel.send_closes(entries, self._couriers[embargo.ledger])
                    shown = {each.index: images[each.index].closes for each in entries if each.index in images}
                    await embargo.remove(len(entries), shown)
