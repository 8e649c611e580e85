"""Who owns which shards. Kafka's consumer group decides, or else a lease in Redis; Redis fences either way."""

import asyncio
from secrets import token_hex

from brokers.cluster import Cluster
from brokers.topics import ensure_topics
from consumers.kafka_group import SHARD_TOPIC, stay_in_group
from daemon.store.archive import Meta
from daemon.worker.context import Context
from indexcalc.errors import BadInput

_LEASE = "indexd:{record}:lease"
_LEASE_MS = 5_000
# Returns 0 to the holder, and to anyone else the milliseconds that the lease has left.
_HOLD = """
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return math.max(1, redis.call('PTTL', KEYS[1])) end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 0
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end return 0"


class Membership:
    def __init__(self, context: Context, meta: Meta) -> None:
        self._context, self._meta = context, meta
        self.shards: frozenset[int] | None = None
        self.news = asyncio.Event()

    def _assigned(self, shards: frozenset[int]) -> None:
        self.shards = shards & frozenset(range(self._meta.shards))
        self.news.set()
        self._context.log.info("shards_dealt", shards=sorted(self.shards))

    async def run(self) -> None:
        context = self._context
        if "redis" in context.embedded:  # the lock on the data directory admits no second worker
            self._assigned(frozenset(range(self._meta.shards)))
            await asyncio.Event().wait()
        elif context.settings.kafka and context.settings.waits_for("kafka"):
            await context.link("kafka group").persist(self._join_group)
        else:
            await self._hold_lease()

    async def _join_group(self) -> None:
        settings = self._context.settings
        options, shards = settings.kafka_options(), self._meta.shards
        topic, group = settings.topic_prefix + SHARD_TOPIC, f"{settings.topic_prefix}indexd-{self._meta.id}"
        async with Cluster(options) as cluster:
            await ensure_topics(cluster, settings.kafka_layout(), {topic: shards})
            partitions = len(await cluster.leaders([topic]))
        if partitions < shards:
            raise BadInput(f"the Kafka topic {topic} has {partitions} partitions; it needs {shards}")

        def assigned(partitions: frozenset[int]) -> None:
            self._context.link("kafka group").up()
            self._assigned(partitions)

        await stay_in_group(options, topic, group, settings.kafka_session_seconds, assigned)

    async def _hold_lease(self) -> None:
        store, left = self._context.archive.store, _LEASE_MS + 1
        token = token_hex(12)
        try:
            while True:
                before, left = left, await store.do("EVAL", _HOLD, 1, _LEASE, token, _LEASE_MS)
                if left == 0 and not self.shards:
                    self._assigned(frozenset(range(self._meta.shards)))
                elif left > before and self.shards != frozenset():  # renewed, so its holder is alive
                    self._assigned(frozenset())
                await asyncio.sleep(1 if left == 0 else 0.3)
        finally:
            async with asyncio.timeout(1):
                await store.do("EVAL", _RELEASE, 1, _LEASE, token)
