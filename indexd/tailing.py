"""Reads an outbound topic as a subscriber does, leaving nothing behind on the broker."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from typing import Any

import aiomqtt
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from consumers.kafka_clients import stop
from consumers.mqtt import subscribe
from daemon.settings import Settings
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import REJECTED

# A message's key and payload. The first item is None, which says that nothing sent from then on can be missed.
Received = AsyncGenerator[tuple[str, bytes] | None, None]
_TIMEOUT_SECONDS = 10
_QUIET_MILLISECONDS = 5_000


class Tail:
    """On Kafka, reading again after an outage goes on where the last reading ended."""

    def __init__(self, settings: Settings, topic: str, on_kafka: bool, from_start: bool) -> None:
        self._settings, self._on_kafka, self._from_start = settings, on_kafka, from_start
        self._topic, self._has_keys = settings.topic_prefix + topic, topic != REJECTED
        self._offsets: dict[TopicPartition, int] = {}

    def read(self) -> Received:
        return self._read_kafka() if self._on_kafka else self._read_mqtt()

    async def _read_kafka(self) -> Received:
        options = self._settings.kafka_options()
        consumer = AIOKafkaConsumer(**options, enable_auto_commit=False, auto_offset_reset="earliest")
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                partitions = await _partitions(options, self._topic)
                await consumer.start()
                begin = consumer.beginning_offsets if self._from_start or self._offsets else consumer.end_offsets
                self._offsets = await begin(partitions) | self._offsets
            consumer.assign(partitions)
            for partition in partitions:
                consumer.seek(partition, self._offsets[partition])
            yield None
            while True:
                fetched = await consumer.getmany(timeout_ms=_QUIET_MILLISECONDS)
                for partition, records in fetched.items():
                    for record in records:
                        self._offsets[partition] = record.offset + 1
                        yield (record.key or b"").decode(errors="replace"), record.value or b""
                if not fetched:  # aiokafka retries a dead broker in silence
                    async with asyncio.timeout(_TIMEOUT_SECONDS):
                        await consumer.end_offsets(partitions)
        finally:
            await stop(consumer)

    async def _read_mqtt(self) -> Received:
        path = self._topic.replace(".", "/")
        async with aiomqtt.Client(**self._settings.mqtt_options()) as client:
            await subscribe(client, [f"{path}/#" if self._has_keys else path])
            yield None
            async for message in client.messages:
                yield message.topic.value[len(path) + 1 :], message.payload


async def _partitions(options: Mapping[str, Any], topic: str) -> list[TopicPartition]:
    admin = AIOKafkaAdminClient(**options)
    try:
        await admin.start()
        if topic not in await admin.list_topics():  # asking about a missing topic could create it
            raise BadInput(f"Kafka has no topic {topic}; `indexd run` creates the topics that it publishes on")
        [described] = await admin.describe_topics([topic])
        return [TopicPartition(topic, each["partition"]) for each in described["partitions"]]
    finally:
        await admin.close()
