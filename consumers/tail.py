"""Reads a topic as a subscriber does, leaving nothing behind on the broker."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress
from typing import Any, Protocol

import aiomqtt
from aiokafka import AIOKafkaConsumer, TopicPartition

from brokers.cluster import UNKNOWN_TOPIC, Cluster
from brokers.mqtt_client import Client
from consumers.kafka_clients import new_consumer, stop
from consumers.mqtt import subscribe
from indexcalc.errors import BadInput

Item = tuple[str, bytes]  # a message's key and payload
_TIMEOUT_SECONDS = 10
_QUIET_MILLISECONDS = 5_000


class Tail(Protocol):
    def read(self) -> AsyncGenerator[Item | None, None]:
        """For ever. The first item is None, which says that nothing sent from then on can be missed."""

    def held(self, last_only: bool = False) -> AsyncGenerator[Item, None]:
        """What the broker holds now. With `last_only`, the last message of each partition is enough."""


class KafkaTail:
    """Reading again after an outage goes on where the last reading ended."""

    def __init__(self, options: Mapping[str, Any], topic: str, from_start: bool = False) -> None:
        self._options, self._topic, self._from_start = options, topic, from_start
        self._offsets: dict[TopicPartition, int] = {}

    async def read(self) -> AsyncGenerator[Item | None, None]:
        consumer = await new_consumer(self._options, enable_auto_commit=False, auto_offset_reset="earliest")
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                partitions = await self._partitions()
                await consumer.start()
                begin = consumer.beginning_offsets if self._from_start or self._offsets else consumer.end_offsets
                self._offsets = await begin(partitions) | self._offsets
            _assign(consumer, {partition: self._offsets[partition] for partition in partitions})
            yield None
            while True:
                fetched = await consumer.getmany(timeout_ms=_QUIET_MILLISECONDS)
                for partition, records in fetched.items():
                    for record in records:
                        self._offsets[partition] = record.offset + 1
                        yield _item(record)
                if not fetched:  # aiokafka retries a dead broker in silence
                    async with asyncio.timeout(_TIMEOUT_SECONDS):
                        await consumer.end_offsets(partitions)
        finally:
            await stop(consumer)

    async def held(self, last_only: bool = False) -> AsyncGenerator[Item, None]:
        consumer = await new_consumer(self._options, enable_auto_commit=False, fetch_max_wait_ms=10)
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                partitions = await self._partitions()
                await consumer.start()
                first, end = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
            unread = {each: end[each] - 1 if last_only else first[each] for each in end if first[each] < end[each]}
            _assign(consumer, unread)
            while unread:
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    while not (fetched := await consumer.getmany(*unread, timeout_ms=100)):
                        pass
                for partition, records in fetched.items():
                    for record in records:
                        yield _item(record)
                    if await consumer.position(partition) >= end[partition]:
                        del unread[partition]
        finally:
            await stop(consumer)

    async def _partitions(self) -> list[TopicPartition]:
        async with Cluster(self._options) as cluster:
            if UNKNOWN_TOPIC in (await cluster.describe([self._topic])).errors.values():
                raise BadInput(
                    f"Kafka has no topic {self._topic}; `indexd run` creates the topics that it publishes on"
                )
            return [TopicPartition(*partition) for partition in await cluster.leaders([self._topic])]


def _assign(consumer: AIOKafkaConsumer, offsets: Mapping[TopicPartition, int]) -> None:
    consumer.assign(list(offsets))
    for partition, offset in offsets.items():
        consumer.seek(partition, offset)


def _item(record: Any) -> Item:
    return (record.key or b"").decode(errors="replace"), record.value or b""


class MqttTail:
    """A message's key is the last level of its topic, and `key` is the filter for that level, if there is one."""

    def __init__(self, options: Mapping[str, Any], topic: str, key: str | None = "#") -> None:
        self._options, self._path = options, topic.replace(".", "/")
        self._filter = f"{self._path}/{key}" if key else self._path

    def _item(self, message: aiomqtt.Message) -> Item:
        return message.topic.value[len(self._path) + 1 :], message.payload

    async def read(self) -> AsyncGenerator[Item | None, None]:
        async with Client(**self._options) as client:
            await subscribe(client, [self._filter])
            yield None
            async for message in client.messages:
                yield self._item(message)

    async def held(self, last_only: bool = False) -> AsyncGenerator[Item, None]:
        """MQTT does not say when it has sent the last retained message, so a pause is taken for the end."""
        async with Client(**self._options) as client:
            await subscribe(client, [self._filter])
            with suppress(TimeoutError):
                while True:
                    async with asyncio.timeout(0.3 if last_only else 1):
                        while not (message := await anext(client.messages)).retain:
                            pass
                    yield self._item(message)
