"""Connections to a Kafka cluster, and the questions that indexd asks of it.

These are aiokafka's connections and requests without its consumer and producer, which retry in silence. indexd has to
know when a connection has broken, since the log may have been cut meanwhile, and which message was refused, and why.
"""

import asyncio
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Self

from aiokafka.conn import AIOKafkaConnection, collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, kafka_errors
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

FIRST, END = -2, -1
UNKNOWN_TOPIC, NOT_LEADER, NOT_AUTHORISED = 3, 6, 29
_TIMEOUT_MS = 8_000
_FETCH_TIMEOUT_MS = 40_000  # a large reply may be slow, or held back by a quota
_NEWER_ERRORS = {87: "InvalidRecordError", 89: "ThrottlingQuotaExceededError"}


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.number}"


class Moved(ConnectionError):
    """A partition is not where, or not what, it was. Connecting afresh finds it."""


class Topics(NamedTuple):
    leaders: dict[Partition, int]  # -1 where a partition has none
    errors: dict[str, int]  # the topics that could not be described
    replicas: set[int]  # every broker that holds one, be it up or down


def error_name(code: int) -> str:
    return kafka_errors[code].__name__ if code in kafka_errors else _NEWER_ERRORS.get(code, f"error {code}")


def check(partition: Partition, code: int) -> None:
    if code:
        raise (Moved if code == NOT_LEADER else ConnectionError)(f"{partition}: {error_name(code)}")


def by_topic(items: Iterable[tuple[Partition, *tuple[Any, ...]]]) -> list[tuple[str, list[tuple[Any, ...]]]]:
    """Partitions with their arguments, nested as every request has them."""
    nested: dict[str, list[tuple[Any, ...]]] = {}
    for partition, *arguments in items:
        nested.setdefault(partition.topic, []).append((partition.number, *arguments))
    return list(nested.items())


def by_leader(leaders: Mapping[Partition, int]) -> dict[int, list[Partition]]:
    groups: dict[int, list[Partition]] = {}
    for partition, leader in leaders.items():
        if leader < 0:
            raise ConnectionError(f"{partition} has no leader")
        groups.setdefault(leader, []).append(partition)
    return groups


class Cluster:
    """`options` are aiokafka's. A connection that has broken stays broken, unless `forget_closed` is called."""

    def __init__(self, options: Mapping[str, Any], timeout_ms: int = _TIMEOUT_MS) -> None:
        self._options = {**options, "request_timeout_ms": timeout_ms}
        self._hosts = [(host, port) for host, port, _ in collect_hosts(self._options.pop("bootstrap_servers"))]
        self._connections: dict[object, AIOKafkaConnection] = {}
        self._is_closed = False
        self.brokers: dict[int, tuple[str, int]] = {}
        self.controller: int | None = None
        self.address = ""  # of the bootstrap host that answered

    async def __aenter__(self) -> Self:
        await self.connection()
        return self

    async def __aexit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        for connection in self._connections.values():
            connection.close()

    def forget_closed(self) -> None:
        """A broker closes a connection that is idle, or whose login has expired."""
        self._connections = {key: each for key, each in self._connections.items() if each.connected()}

    async def connection(self, node: int | None = None, purpose: object = None) -> AIOKafkaConnection:
        """To that broker, or to any. A broker answers in turn, so a long poll needs a `purpose` of its own."""
        key = node, purpose
        if key not in self._connections:
            if node is not None and node not in self.brokers:
                raise Moved(f"the cluster has no broker {node}")
            opened = await (self._bootstrap() if node is None else self._open(*self.brokers[node], purpose is not None))
            if self._connections.setdefault(key, opened) is not opened or self._is_closed:
                opened.close()
        return self._connections[key]

    async def _open(self, host: str, port: int, is_patient: bool = False) -> AIOKafkaConnection:
        options = self._options | ({"request_timeout_ms": _FETCH_TIMEOUT_MS} if is_patient else {})
        try:
            return await create_conn(host, port, **options)
        except (OSError, KafkaError) as error:
            reason = str(error) or "no answer"
            raise KafkaConnectionError(f"Kafka at {host}:{port} cannot be used: {reason}") from None

    async def _greet(self, host: str, port: int) -> tuple[AIOKafkaConnection, Any]:
        connection = await self._open(host, port)
        try:
            return connection, await connection.send(MetadataRequest([]))
        except BaseException as error:
            connection.close()
            # Kafka refuses a token with a challenge, which aiokafka takes for consent. The next request fails.
            if isinstance(error, KafkaError) and (tokens := self._options.get("sasl_oauth_token_provider")):
                tokens.forget()
                raise KafkaConnectionError(f"Kafka at {host}:{port} did not accept the OAUTHBEARER token") from None
            raise

    async def _bootstrap(self) -> AIOKafkaConnection:
        """All hosts are tried at once, so that a silent one costs no time."""
        attempts = [asyncio.create_task(self._greet(*host)) for host in self._hosts]
        failures, winner = [], None

        def discard(attempt: "asyncio.Task[tuple[AIOKafkaConnection, Any]]") -> None:
            if not attempt.cancelled() and not attempt.exception() and attempt.result()[0] is not winner:
                attempt.result()[0].close()

        try:
            for next_done in asyncio.as_completed(attempts):
                try:
                    winner, reply = await next_done
                except (OSError, KafkaError) as error:
                    failures.append(str(error).removeprefix("KafkaConnectionError: ") or "Kafka did not answer")
                else:
                    self._learn(reply)
                    self.address = f"[{winner.host}]" if ":" in winner.host else winner.host
                    self.address += f":{winner.port}"
                    return winner
            raise KafkaConnectionError("; ".join(sorted(failures)))
        finally:
            for attempt in attempts:
                attempt.cancel()
                attempt.add_done_callback(discard)

    def _learn(self, reply: Any) -> None:
        self.brokers = {node: (host, port) for node, host, port, *_ in reply.brokers}
        self.controller = reply.controller_id if reply.controller_id in self.brokers else None

    async def ask(self, node: int | None, request: Any, purpose: object = None) -> Any:
        connection = await self.connection(node, purpose)
        try:
            return await connection.send(request)
        except TimeoutError:
            raise KafkaConnectionError(f"Kafka at {connection.host}:{connection.port} did not answer") from None

    async def describe(self, topics: Collection[str] | None, node: int | None = None) -> Topics:
        """These topics, or all that the user may see. Asking creates none."""
        names = None if topics is None else list(topics)
        reply = await self.ask(node, MetadataRequest(names, allow_auto_topic_creation=False))
        self._learn(reply)
        found = Topics({}, {}, set())
        for code, topic, _, partitions in reply.topics:
            if code or not partitions:
                found.errors[topic] = code or UNKNOWN_TOPIC
            for _, number, leader, replicas, *_ in partitions:
                found.leaders[Partition(topic, number)] = leader
                found.replicas.update(replicas)
        return found

    async def leaders(self, topics: Collection[str], node: int | None = None) -> dict[Partition, int]:
        """Of every partition of these topics, which must all be there."""
        leaders, errors, _ = await self.describe(topics, node)
        if missing := sorted(topic for topic, code in errors.items() if code == UNKNOWN_TOPIC):
            raise ConnectionError(f"Kafka has no topic {', '.join(missing)}")
        if errors:
            raise ConnectionError(f"Kafka will not describe {min(errors)}: {error_name(errors[min(errors)])}")
        return dict(sorted(leaders.items()))

    async def offsets(self, leaders: Mapping[Partition, int], which: int) -> dict[Partition, int]:
        """Each partition's FIRST offset or its END: the high watermark, which an open transaction does not lower."""
        requests = {
            node: OffsetRequest(-1, 0, by_topic((partition, which) for partition in partitions))
            for node, partitions in by_leader(leaders).items()
        }
        offsets = {}
        for reply in await asyncio.gather(*(self.ask(node, request) for node, request in requests.items())):
            for topic, partitions in reply.topics:
                for number, code, _, offset in partitions:
                    check(Partition(topic, number), code)
                    offsets[Partition(topic, number)] = offset
        return {partition: offsets[partition] for partition in leaders}
