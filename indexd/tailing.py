"""Reads an outbound topic as a subscriber does, leaving nothing behind on the broker."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

import aiomqtt
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from consumers.mqtt import subscribe
from indexcalc.errors import BadInput

Show = Callable[[str, bytes], bool]  # given a key and a payload; False to stop
_TIMEOUT_SECONDS = 10
_QUIET_MILLISECONDS = 5_000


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


async def watch_kafka(
    options: Mapping[str, Any], topic: str, from_start: bool, listening: Callable[[], None], show: Show
) -> None:
    consumer = AIOKafkaConsumer(**options, enable_auto_commit=False, auto_offset_reset="earliest")
    try:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            partitions = await _partitions(options, topic)
            await consumer.start()
            offsets = await (consumer.beginning_offsets if from_start else consumer.end_offsets)(partitions)
        consumer.assign(partitions)
        for partition, offset in offsets.items():
            consumer.seek(partition, offset)
        listening()
        while True:
            fetched = await consumer.getmany(timeout_ms=_QUIET_MILLISECONDS)
            for records in fetched.values():
                if not all(show((each.key or b"").decode(errors="replace"), each.value or b"") for each in records):
                    return
            if not fetched:  # aiokafka retries a dead broker in silence
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    await consumer.end_offsets(partitions)
    finally:
        await consumer.stop()


async def watch_mqtt(options: Mapping[str, Any], topic: str, listening: Callable[[], None], show: Show) -> None:
    path = topic.replace(".", "/")
    async with aiomqtt.Client(**options) as client:
        await subscribe(client, [path if topic == "index.rejected" else f"{path}/#"])
        listening()
        async for message in client.messages:
            if not show(message.topic.value[len(path) + 1 :], message.payload):
                return
