"""Which shards this worker owns: its partitions of a topic that holds no messages."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from consumers.kafka_clients import new_consumer, stop

SHARD_TOPIC = "indexd.shards"


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, assigned: Callable[[frozenset[int]], None]) -> None:
        self._assigned = assigned

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Work goes on until the new assignment is known. Redis refuses it once another worker has begun."""

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._assigned(frozenset(partition.partition for partition in assigned))


async def stay_in_group(
    options: Mapping[str, Any], topic: str, group: str, session_seconds: int, assigned: Callable[[frozenset[int]], None]
) -> None:
    class Sticky(StickyPartitionAssignor):  # type: ignore[misc]
        """Leaves each worker its shards. aiokafka keeps those in the class, hence one for each member."""

        name = RoundRobinPartitionAssignor.name  # an earlier release knows no other, and ignores what this one adds

    member = await new_consumer(
        options,
        group_id=group,
        enable_auto_commit=False,
        session_timeout_ms=1000 * session_seconds,
        heartbeat_interval_ms=500,
        # Only one: aiokafka joins once for each, and two members that are out of step then rebalance for ever.
        partition_assignment_strategy=(Sticky,),
    )
    member.subscribe([topic], listener=_Listener(assigned))
    try:
        await member.start()
        while True:
            await member.getmany(timeout_ms=1000)
    finally:
        # Tansu counts generations from 0, and aiokafka says goodbye only from 1. Others would wait out the session.
        if getattr(member._coordinator, "generation", None) == 0:
            member._coordinator.generation = 1
        await stop(member)
