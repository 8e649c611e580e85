"""Finds a second deployment that runs under this one's id, such as a backup that was restored for a drill.

The two would share a consumer group or an MQTT session, and each would get part of the work. They have nothing in
common but the broker. So each worker says there, every second, what its Redis holds. A worker that keeps hearing of
commits which its own Redis lacks has a duplicate. The last beacon also shows when Redis has gone back in time.
"""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from time import monotonic

import msgspec

from consumers.kafka_group import SHARD_TOPIC
from consumers.tail import Item, KafkaTail, MqttTail, Tail
from daemon.links import OUTAGES, cancel
from daemon.logs import error_text
from daemon.store.archive import Meta
from daemon.store.layout import Keys
from daemon.store.ledger import Fenced, Ledger, StateLost
from daemon.worker.context import Context
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import Outbound
from publishers.base import Publisher
from publishers.kafka import KafkaPublisher
from publishers.mqtt import MqttPublisher

_PERIOD_SECONDS = 1.0
_LISTEN_SECONDS = 4.5
_RETRY_SECONDS = 10
_REMIND_SECONDS = 300
_PROOF = 3  # so many beacons of one owner, since a worker that has just lost its ledger may still send one
_DUPLICATE = "another deployment with another Redis is running under this one's id, and the two share the input"


class Beacon(msgspec.Struct):
    ledger: str
    owner: str
    commit: int
    entries: int  # how much of the record the worker's closes may rest on


# One of the worker's ledgers and its place in the record, or None while it has no shards.
Standing = Callable[[], tuple[Ledger, int] | None]


class Beacons:
    """On one broker. No failure here stops the worker, which may lack the rights."""

    def __init__(self, context: Context, meta: Meta, broker: str) -> None:
        self._context, self._meta, self.broker = context, meta, broker
        self.last: Beacon | None = None
        self._has_warned = False

    def tail(self, topic: str = SHARD_TOPIC, key: str | None = None) -> Tail:
        settings = self._context.settings
        if self.broker == "kafka":
            return KafkaTail(settings.kafka_options(), settings.topic_prefix + topic)
        return MqttTail(settings.mqtt_options(), settings.topic_prefix + topic, key or self._meta.id)

    def _publisher(self) -> Publisher:
        settings = self._context.settings
        if self.broker == "kafka":
            layout = settings.kafka_layout()._replace(partitions=self._meta.shards)
            return KafkaPublisher(settings.kafka_options(), [SHARD_TOPIC], layout)
        return MqttPublisher(settings.mqtt_options(), settings.topic_prefix)

    async def _beacons(self, items: AsyncGenerator[Item | None, None]) -> AsyncGenerator[Beacon, None]:
        async with aclosing(items):
            async for item in items:
                with suppress(msgspec.DecodeError):
                    if item is not None and item[0] == self._meta.id:
                        self.last = msgspec.json.decode(item[1], type=Beacon)
                        yield self.last

    async def _stored(self, beacon: Beacon) -> tuple[str, int]:
        owner, commit = await self._context.archive.store.do("HMGET", Keys(beacon.ledger).head, "owner", "commit")
        return (owner or b"").decode(), int(commit or 0)

    async def _is_ours(self, beacon: Beacon) -> bool:
        owner, commit = await self._stored(beacon)
        return owner == beacon.owner and commit >= beacon.commit

    async def is_ahead(self) -> bool:
        """Whether the last beacon tells of a commit that Redis does not hold."""
        return self.last is not None and self.last.commit > (await self._stored(self.last))[1]

    async def _hear_duplicate(self, standing: Standing) -> None:
        """Returns once there is one. Beacons that come in a burst are old, and count as one."""
        heard: dict[str, list[float]] = {}
        async with aclosing(self._beacons(self.tail().read())) as beacons:
            async for beacon in beacons:
                if ((own := standing()) and own[0].owner == beacon.owner) or await self._is_ours(beacon):
                    heard.pop(beacon.owner, None)
                    continue
                times = heard.setdefault(beacon.owner, [])
                if not times or monotonic() - times[-1] > _PERIOD_SECONDS / 2:
                    times.append(monotonic())
                if len(times) >= _PROOF:
                    return

    async def check(self) -> None:
        """Before joining. It takes a few seconds only if the last beacon is not this deployment's."""
        with suppress(*OUTAGES, BadInput):  # a missing topic has no beacons
            async with aclosing(self._beacons(self.tail().held(last_only=True))) as held:
                await anext(held, None)
            if self.last is None or await self._is_ours(self.last):
                return
        if self.last is not None:
            with suppress(*OUTAGES):
                await asyncio.wait_for(self._hear_duplicate(lambda: None), _LISTEN_SECONDS)
                raise BadInput(f"{_DUPLICATE} if this one starts. Stop it, or restore with `indexd import --as-copy`")

    async def run(self, standing: Standing, report: Callable[[str, str], None]) -> None:
        listening = asyncio.create_task(self._listen(standing, report))
        try:
            while True:
                try:
                    await self._send(standing)
                except (*OUTAGES, BadInput, ExceptionGroup) as error:
                    self._warn(error)
                    await asyncio.sleep(_RETRY_SECONDS)
        finally:
            await cancel(listening)

    def _warn(self, error: Exception) -> None:
        """An outage of the whole broker has been logged by its link."""
        if not self._has_warned and self._context.link(f"{self.broker} output").is_up:
            self._has_warned = True
            self._context.log.warning("beacon_failed", broker=self.broker, error=error_text(error))

    async def _listen(self, standing: Standing, report: Callable[[str, str], None]) -> None:
        while True:
            await asyncio.sleep(_PERIOD_SECONDS)
            try:
                await self._hear_duplicate(standing)
                report("duplicate_deployment", _DUPLICATE)
                await asyncio.sleep(_REMIND_SECONDS)
            except (*OUTAGES, BadInput, ExceptionGroup):
                await asyncio.sleep(_RETRY_SECONDS)

    async def _send(self, standing: Standing) -> None:
        publisher, said, sent_at = self._publisher(), None, 0.0
        try:
            await publisher.connect()
            while True:
                now = standing()
                if now is not None and (now != said or monotonic() - sent_at >= _PERIOD_SECONDS):
                    (ledger, entries), said, sent_at = now, now, monotonic()
                    with suppress(Fenced, StateLost):  # the worker's own next commit meets these
                        await ledger.commit()
                        payload = msgspec.json.encode(Beacon(str(ledger.name), ledger.owner, ledger.number, entries))
                        if refused := await publisher.send([Outbound(SHARD_TOPIC, self._meta.id, payload, True)]):
                            raise ConnectionError(refused[0].reason)
                await asyncio.sleep(0.1)
        finally:
            await publisher.close()
