"""The cluster: what a test can do to it, and its sockets. `requests` answers the clients."""

import asyncio
import json
from collections import defaultdict
from contextlib import suppress
from functools import partial
from time import time

from daemon.embedded.servers import LOOPBACK
from tests.scripted_kafka.group import Group
from tests.scripted_kafka.log import ABORT, COMMIT, Log
from tests.scripted_kafka.requests import Session

_DEFAULTS = {"cleanup.policy": "delete", "max.message.bytes": "1048588", "min.insync.replicas": "1"}


class Topic:
    def __init__(self, replicas, configs):
        self.replicas, self.configs, self.logs = replicas, _DEFAULTS | configs, []


class Broker:
    """`nodes` brokers in the caller's event loop. With `passwords` or `tokens` (each to its user) they demand SASL."""

    def __init__(self, nodes=1, passwords=None, tokens=None):
        self.passwords, self.tokens, self.extensions = passwords or {}, tokens or {}, {}
        self.registered, self.ports, self._servers = range(nodes), {}, {}
        self.topics, self.groups, self.client_ids = {}, defaultdict(Group), set()
        self.creation_errors = []  # the codes with which the next requests to create topics fail
        self.rights = None  # if set, all that is allowed: (operation, "topic" or "group", name or prefix with *)
        self.denied = set()  # the same, and stronger
        self.arrival = asyncio.Event()
        self._connections = {}

    @property
    def address(self):
        return ",".join(f"{LOOPBACK}:{port}" for port in self.ports.values())

    @property
    def alive(self):
        return sorted(self._servers)

    async def start(self, *nodes):
        for node in nodes or self.registered:
            self._servers[node] = await asyncio.start_server(
                partial(self._serve, node), LOOPBACK, self.ports.get(node, 0)
            )
            self.ports[node] = self._servers[node].sockets[0].getsockname()[1]
        return self

    async def stop(self, *nodes):
        """Another node, if there is one, leads their partitions from then on."""
        for node in nodes or self.alive:
            self._servers.pop(node).close()
        ended = [task for task, node in self._connections.items() if node not in self._servers]
        for task in ended:
            task.cancel()
        for log in self._logs():
            if self.alive and log.leader not in self.alive:
                log.leader, log.epoch = self.alive[0], log.epoch + 1
        await asyncio.gather(*ended)

    def hang_up(self):
        for task in self._connections:
            task.cancel()

    async def _serve(self, node, reader, writer):
        self._connections[asyncio.current_task()], session = node, Session(self, node)
        with suppress(OSError, EOFError, asyncio.CancelledError):
            while node in self._servers:
                reply = await session.answer(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))
                writer.write(len(reply).to_bytes(4) + reply)
        del self._connections[asyncio.current_task()]
        writer.close()

    def _logs(self):
        return [log for topic in self.topics.values() for log in topic.logs]

    def log(self, topic, partition=0):
        return self.topics[topic].logs[partition]

    def wake(self):
        self.arrival.set()
        self.arrival = asyncio.Event()

    def create(self, topic, partitions=1, replicas=1, configs=None):
        self.topics[topic] = Topic(replicas, configs or {})
        for _ in range(partitions):
            self.add_partition(topic)

    def delete(self, topic):
        del self.topics[topic]

    def configure(self, topic, name, value):
        self.topics[topic].configs[name] = str(value)

    def add_partition(self, topic):
        logs = self.topics[topic].logs
        logs.append(Log(self.alive[(len(self.topics) + len(logs)) % len(self.alive)]))
        return len(logs) - 1

    def move(self, topic, node, partition=0):
        log = self.log(topic, partition)
        log.leader, log.epoch = node, log.epoch + 1

    def append(self, topic, *values, key=None, partition=0, transaction=-1, timestamp=None):
        """One batch. A dict is written as JSON. `transaction` is a producer's number, which opens one."""
        encoded = [json.dumps(each).encode() if isinstance(each, dict | list) else each for each in values]
        items = [(timestamp or int(time() * 1000), key and key.encode(), each) for each in encoded]
        self.wake()
        return self.log(topic, partition).append(items, transaction)

    def commit(self, transaction, marker=COMMIT):
        for log in self._logs():
            log.end_transaction(transaction, marker, int(time() * 1000))
        self.wake()

    def abort(self, transaction):
        self.commit(transaction, ABORT)

    def compact(self, topic):
        for log in self.topics[topic].logs:
            log.compact()

    def expire(self, topic, before=2**62, partition=0):
        self.log(topic, partition).expire(before)

    def truncate(self, topic, end, *then, partition=0):
        """As an unclean election does, with no connection lost. `then` is written before any client can look."""
        self.log(topic, partition).truncate(end)
        for value in then:
            self.append(topic, value, partition=partition)

    def values(self, topic):
        """What a consumer would read, partition by partition."""
        return [record.value for log in self.topics[topic].logs for record in log.committed()]

    def grant_only(self, rights):
        self.rights = set(rights)

    def allows(self, operation, kind, name):
        """As Kafka's authoriser: a denial wins, and whoever may read or write may describe."""

        def among(rules, *operations):
            names = (each for what, of, each in rules if what in operations and of == kind)
            return any(name == each or (each.endswith("*") and name.startswith(each[:-1])) for each in names)

        implied = ("Read", "Write") if operation == "Describe" else ()
        return not among(self.denied, operation) and (self.rights is None or among(self.rights, operation, *implied))
