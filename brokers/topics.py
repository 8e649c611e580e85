"""Creating Kafka topics, and asking what they still hold."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from aiokafka.errors import IncompatibleBrokerVersion, KafkaError
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from brokers.cluster import END, FIRST, NOT_AUTHORISED, UNKNOWN_TOPIC, Cluster, error_name
from brokers.layout import Layout
from indexcalc.errors import BadInput

_EXISTS, _TOO_FEW_BROKERS = 36, 38
# An invalid name, no right (to the topic, the cluster), invalid partitions, settings or request, a policy.
_FOR_GOOD = (17, NOT_AUTHORISED, 31, 37, 40, 42, 44)
_TOPIC_RESOURCE = 2
_CREATION_MS = 5_000


async def ensure_topics(cluster: Cluster, layout: Layout, wanted: Mapping[str, int]) -> None:
    """Create the missing ones of these topics with these many partitions.

    Raises `BadInput` if Kafka never will, and an outage if it may. Of a topic that the user may not describe, Kafka
    does not say whether it exists, so that is left to whoever uses it.
    """
    errors = (await cluster.describe(wanted)).errors
    if missing := {topic: wanted[topic] for topic, code in errors.items() if code == UNKNOWN_TOPIC}:
        await _create(cluster, layout, missing)
        async with asyncio.timeout(3 * _CREATION_MS / 1000):
            while (found := await cluster.describe(missing)).errors or -1 in found.leaders.values():
                await asyncio.sleep(0.1)


async def _create(cluster: Cluster, layout: Layout, missing: Mapping[str, int]) -> None:
    """Metadata lists only the brokers that are up. So three replicas are asked for, and fewer only if that is refused
    and no topic shows a third broker."""
    known = len((await cluster.describe(None)).replicas | cluster.brokers.keys())
    least = min(3, max(known, layout.min_insync_replicas or 1))
    for replicas in [layout.replicas] if layout.replicas else range(3, least - 1, -1):
        topics: list[Any] = [
            (topic, count, replicas, [], list(layout.configs(topic, replicas).items()))
            for topic, count in missing.items()
        ]
        try:
            reply = await cluster.ask(cluster.controller, CreateTopicsRequest(topics, _CREATION_MS, False))
            failed = {topic: why for topic, *why in reply.topic_errors if why[0] not in (0, _EXISTS)}
        except (IncompatibleBrokerVersion, NotImplementedError):
            failed = {topic: [42, "this broker creates no topics"] for topic in missing}
        missing = {topic: missing[topic] for topic in sorted(failed)}
        if not any(code == _TOO_FEW_BROKERS for code, *_ in failed.values()):
            break
    if failed:
        code, *said = min(failed.values(), key=lambda why: why[0] not in _FOR_GOOD)
        names = ", ".join(f"{topic} ({count} partitions)" for topic, count in missing.items())
        reason = ": ".join([error_name(code), *filter(None, said)])
        kind = BadInput if code in _FOR_GOOD else ConnectionError
        raise kind(f"Kafka lacks the topics {names} and would not create them: {reason}")


async def compacted(options: Mapping[str, Any], topics: Collection[str]) -> dict[str, bool]:
    """Whether each is. A topic whose settings Kafka will not show is left out."""
    request = DescribeConfigsRequest([(_TOPIC_RESOURCE, topic, None) for topic in topics])
    for _ in range(3):  # a broker may hang up by chance, or on every request that it does not know
        async with Cluster(options) as cluster:
            with suppress(KafkaError, NotImplementedError):
                return {
                    topic: any(name == "cleanup.policy" and "compact" in (value or "") for name, value, *_ in configs)
                    for code, _, _, topic, configs in (await cluster.ask(None, request)).resources
                    if not code
                }
    return {}


async def has_messages(options: Mapping[str, Any], topic: str) -> bool:
    """Whether anything was ever written to it."""
    async with Cluster(options) as cluster:
        return any((await cluster.offsets(await cluster.leaders([topic]), END)).values())


async def why_incomplete(options: Mapping[str, Any], topics: Collection[str]) -> str | None:
    """Why these topics may not hold all that was sent to them."""
    async with Cluster(options) as cluster:
        leaders = await cluster.leaders(topics)
        first, end = await cluster.offsets(leaders, FIRST), await cluster.offsets(leaders, END)
    is_compacted = await compacted(options, topics)
    for partition in leaders:
        if first[partition]:
            return f"the start of {partition} has expired"
        if end[partition] and is_compacted.get(partition.topic):
            return f"{partition.topic} is compacted"
    return None
