"""Opening, asking and closing aiokafka's clients, with their quirks allowed for."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

TIMEOUT_SECONDS = 8


async def stop(consumer: AIOKafkaConsumer) -> None:
    """While the broker is away `stop` can hang, or raise a CancelledError of its own. So it gets its own task."""
    for step in (consumer.stop, consumer._client.close):
        task = asyncio.ensure_future(step())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            await asyncio.wait([task], timeout=2)
        finally:
            task.cancel()


async def open_consumer(stack: AsyncExitStack, options: Mapping[str, Any], **more: Any) -> AIOKafkaConsumer:
    consumer = AIOKafkaConsumer(
        **options, **more, enable_auto_commit=False, auto_offset_reset="none", isolation_level="read_committed"
    )
    stack.push_async_callback(stop, consumer)
    await consumer.start()
    return consumer


async def open_admin(stack: AsyncExitStack, options: Mapping[str, Any]) -> AIOKafkaAdminClient:
    admin = AIOKafkaAdminClient(**options)
    stack.push_async_callback(admin.close)
    await admin.start()
    return admin


async def partitions_of(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> list[TopicPartition]:
    described = await admin.describe_topics(list(topics))
    found = [TopicPartition(topic["topic"], each["partition"]) for topic in described for each in topic["partitions"]]
    if missing := set(topics) - {partition.topic for partition in found}:
        raise ConnectionError(f"Kafka has no topic {', '.join(sorted(missing))}")
    return sorted(found)


async def exact_ends(options: Mapping[str, Any], ends: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
    """Tansu gives the start of a partition's last batch, plus one, as its end. A fetch tells the true one."""
    exact = dict(ends)
    if asked := [partition for partition, end in ends.items() if end]:
        async with AsyncExitStack() as stack:
            consumer = await open_consumer(stack, options, fetch_max_wait_ms=10)
            consumer.assign(asked)
            for partition in asked:
                consumer.seek(partition, ends[partition] - 1)
            while any(consumer.highwater(partition) is None for partition in asked):
                await consumer.getmany(timeout_ms=10)
            exact |= {partition: max(ends[partition], consumer.highwater(partition)) for partition in asked}
    return exact


async def extent(options: Mapping[str, Any], topics: Sequence[str]) -> list[tuple[int, int]]:
    """The first and the end offset of each partition of these topics."""
    async with asyncio.timeout(TIMEOUT_SECONDS), AsyncExitStack() as stack:
        partitions = await partitions_of(await open_admin(stack, options), topics)
        consumer = await open_consumer(stack, options)
        first, end = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
    return [(first[partition], end[partition]) for partition in partitions]
