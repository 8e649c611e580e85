"""aiokafka's own consumer, for group membership and for subscribers, with its quirks allowed for."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer

from brokers.cluster import Cluster


async def new_consumer(options: Mapping[str, Any], **more: Any) -> AIOKafkaConsumer:
    """It would try the bootstrap hosts in turn, and wait long for a silent one. So it is given one that answers."""
    async with Cluster(options) as cluster:
        return AIOKafkaConsumer(**{**options, "bootstrap_servers": cluster.address}, **more)


async def stop(consumer: AIOKafkaConsumer) -> None:
    """While the broker is away `stop` can hang, or raise a CancelledError of its own. So it gets its own task."""
    for step in (consumer.stop, consumer._client.close):
        task = asyncio.ensure_future(step())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            await asyncio.wait([task], timeout=2)
        finally:
            task.cancel()
