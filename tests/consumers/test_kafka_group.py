"""How a consumer group deals out the shards."""

import asyncio
from functools import partial

from brokers.cluster import Cluster
from brokers.layout import Layout
from brokers.topics import ensure_topics
from consumers.kafka_group import SHARD_TOPIC, stay_in_group
from daemon.links import cancel


def test_when_one_of_three_workers_leaves_the_others_keep_their_shards(kafka):
    options, shards = {"bootstrap_servers": kafka.address}, {}

    async def dealt(workers):
        async with asyncio.timeout(120):
            while not (len(shards) == workers and all(shards.values())) or sorted(
                shard for own in shards.values() for shard in own
            ) != list(range(8)):
                await asyncio.sleep(0.05)
        return dict(shards)

    async def main():
        async with Cluster(options) as cluster:
            await ensure_topics(cluster, Layout(), {SHARD_TOPIC: 8})
        members = [
            asyncio.create_task(stay_in_group(options, SHARD_TOPIC, "test", 10, partial(shards.__setitem__, number)))
            for number in range(3)
        ]
        try:
            before = await dealt(3)
            await cancel(members[1])
            del shards[1]
            after = await dealt(2)
        finally:
            await cancel(*members)
        assert all(before[number] < own for number, own in after.items())

    asyncio.run(main())
