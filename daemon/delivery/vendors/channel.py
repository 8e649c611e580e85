"""One vendor feed on one broker. All its records go out in one order, so the retained one is the newest."""

import asyncio
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf
from time import monotonic, time

from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.courier import Courier
from daemon.delivery.vendors.embargo import Held
from daemon.links import wait_for
from indexcalc.messages.outbound import Outbound
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Image
from publishers.vendors.listings import DIRECTORY, HEARTBEAT, STYLES, pages
from publishers.vendors.records import Listing, Value

# Beyond this many records for each index, or while the broker is away, only the last of each waits.
_QUEUED_PER_INDEX = 1_000
_MOST_QUEUED = 50_000


class Channel:
    def __init__(
        self,
        feed: VendorFeed,
        sender: BrokerSender,
        listings: Mapping[str, Listing],
        images: Mapping[str, Image],
        directory: Sequence[Listing],
        expiry: Callable[[str, Value], float],
    ) -> None:
        """`listings` are this worker's. Only one worker is given the `directory`."""
        self._feed, self._style, self._sender = feed, STYLES[feed.style], sender
        self._listings, self.images, self._directory, self._expiry = listings, images, directory, expiry
        self._shown: dict[str, Value | None] = {}
        self._expiries: dict[str, tuple[Value, float]] = {}
        self._clock = -inf
        self._queue: list[Outbound] = []
        self._most_queued = min(_QUEUED_PER_INDEX * len(listings), _MOST_QUEUED + len(listings))
        self._arrival, self._sending = asyncio.Event(), asyncio.Lock()

    def go_on_from(self, before: "Channel", indices: Collection[str]) -> None:
        """Before anything is sent. It begins by sending every current value."""
        self.images = {**self.images, **{index: before.images[index] for index in indices}}
        keys = {self._listings[index].key for index in indices}
        self._queue = [each for each in self._queue if each.key not in keys]
        self._queue += [each for each in before._queue if each.key in keys]

    def take_ticks(self, updates: Iterable[tuple[str, Value]]) -> None:
        for index, update in updates:
            image = self.images[index]
            is_current = image.take_tick(update)
            self._put(index, update, is_current)
            self._shown[index] = image.value
            if not is_current:
                self._refresh(index, always=True)
        if len(self._queue) > self._most_queued or not self._sender.link.is_up:
            self._thin()

    def _thin(self) -> None:
        self._queue = list({record.key: record for record in self._queue}.values())

    async def send_closes(self, entries: Sequence[Held], courier: Courier) -> None:
        """Returns once the courier is done with them, and with the current values that follow from them."""
        async with self._sending:
            records, self._queue = self._queue, []
            entries = [each for each in entries if each.index in self._listings]  # the settings may have changed
            for entry in entries:
                self.images[entry.index].take_closes(entry.closes)
                if entry.payload is not None:
                    records.append(Outbound(self._feed.topic, self._listings[entry.index].key, entry.payload))
            for index in dict.fromkeys(entry.index for entry in entries):
                self._refresh(index)
            records, self._queue = records + self._queue, []
            if records:
                await courier.deliver(records)

    def mark_overdue(self, clock: float) -> None:
        self._clock = clock
        for index in self._listings:
            self._refresh(index)
        if not self._sender.link.is_up:
            self._thin()

    def _refresh(self, index: str, always: bool = False) -> None:
        value = self.images[index].value
        if value is None:
            return
        if always or index not in self._expiries or self._expiries[index][0] is not value:
            self._expiries[index] = value, self._expiry(index, value)
        if value.status == "ok" and self._clock > self._expiries[index][1]:
            value = value._replace(status="stale")
        if always or value != self._shown.get(index):
            self._shown[index] = value
            self._put(index, value, True)

    def _put(self, index: str, value: Value, retain: bool) -> None:
        listing = self._listings[index]
        payload = self._style.value(self._feed, listing, value, time())
        self._queue.append(Outbound(self._feed.topic, listing.key, payload, retain))
        self._arrival.set()

    async def run(self) -> None:
        feed, link, beat_at, refresh_at = self._feed, self._sender.link, -inf, -inf
        reconnects, served = link.reconnects, pages(list(self._listings.values()))
        while True:
            async with self._sending:
                now, records = time(), []
                if monotonic() >= refresh_at or reconnects != link.reconnects:  # the broker may have forgotten all
                    refresh_at, reconnects = monotonic() + feed.refresh_seconds, link.reconnects
                    for page in pages(self._directory):
                        payload = self._style.directory(feed, page, now)
                        records.append(Outbound(feed.topic, f"{DIRECTORY}/{page.part}", payload, True))
                    for index in self._listings:
                        self._refresh(index, always=True)
                records, self._queue = records + self._queue, []
                if monotonic() >= beat_at:
                    beat_at = monotonic() + feed.heartbeat_seconds
                    records += [Outbound(feed.topic, HEARTBEAT, self._style.heartbeat(feed, p, now)) for p in served]
                if records:
                    await self._sender.deliver(records)
            await wait_for(self._arrival, min(beat_at, refresh_at, monotonic() + 1) - monotonic())
