"""One connection's requests, after Kafka's `KafkaApis`. Each is offered in one version."""

import asyncio
from contextlib import suppress
from inspect import isawaitable
from io import BytesIO

from aiokafka.protocol import admin, commit, coordination, fetch, group, metadata, offset, produce
from aiokafka.protocol.api import RequestHeader_v1
from aiokafka.record.memory_records import MemoryRecords

from daemon.embedded.servers import LOOPBACK
from tests.scripted_kafka import login

_OUT_OF_RANGE, _UNKNOWN_TOPIC, _NOT_LEADER, _TOO_LARGE, _TOO_FEW_IN_SYNC = 1, 3, 6, 10, 19
_TOPIC_DENIED, _GROUP_DENIED, _NO_SUCH_MECHANISM, _EXISTS, _TOO_FEW_BROKERS = 29, 30, 33, 36, 38
_LOGIN_FAILED, _INVALID_RECORD = 58, 87
_REQUESTS = {
    "versions": admin.ApiVersionRequest_v0,
    "handshake": admin.SaslHandShakeRequest_v1,
    "authenticate": admin.SaslAuthenticateRequest_v1,
    "metadata": metadata.MetadataRequest_v5,
    "create": admin.CreateTopicsRequest_v3,
    "configs": admin.DescribeConfigsRequest_v2,
    "offsets": offset.OffsetRequest_v3,
    "fetch": fetch.FetchRequest_v11,
    "produce": produce.ProduceRequest_v7,
    "coordinator": coordination.FindCoordinatorRequest_v1,
    "join": group.JoinGroupRequest_v1,
    "sync": group.SyncGroupRequest_v0,
    "heartbeat": group.HeartbeatRequest_v0,
    "leave": group.LeaveGroupRequest_v0,
    "committed": commit.OffsetFetchRequest_v1,
}
_BY_KEY = {request.API_KEY: (name, request) for name, request in _REQUESTS.items()}


class Session:
    """Each method is named in `_REQUESTS`, and gives the fields of its response."""

    def __init__(self, broker, node):
        self._broker, self._node = broker, node
        self._is_admitted = not (broker.passwords or broker.tokens)
        self._mechanism = self._login = None

    async def answer(self, frame):
        data = BytesIO(frame)
        key, _, correlation, client = RequestHeader_v1.SCHEMA.decode(data)
        name, kind = _BY_KEY[key]
        if not self._is_admitted and name not in ("versions", "handshake", "authenticate"):
            raise ConnectionResetError
        self._broker.client_ids.add(client)
        fields = getattr(self, name)(kind.decode(data))
        return correlation.to_bytes(4) + kind.RESPONSE_TYPE(*(await fields if isawaitable(fields) else fields)).encode()

    def versions(self, request):
        return 0, [(each.API_KEY, each.API_VERSION, each.API_VERSION) for each in _REQUESTS.values()]

    def handshake(self, request):
        broker = self._broker
        mechanisms = {
            "PLAIN": lambda first: login.plain(first, broker.passwords),
            "SCRAM-SHA-256": lambda first: login.scram(first, broker.passwords, "sha256"),
            "SCRAM-SHA-512": lambda first: login.scram(first, broker.passwords, "sha512"),
            "OAUTHBEARER": lambda first: login.bearer(first, broker.tokens, broker.extensions),
        }
        self._mechanism = mechanisms.get(request.mechanism)
        return 0 if self._mechanism else _NO_SUCH_MECHANISM, list(mechanisms)

    def authenticate(self, request):
        try:
            if self._login:
                return 0, None, self._login.send(request.sasl_auth_bytes), 0
            self._login = self._mechanism(request.sasl_auth_bytes)
            return 0, None, next(self._login), 0
        except StopIteration as end:
            user, reply = end.value
        self._is_admitted = user is not None
        return (0, None, reply, 0) if user else (_LOGIN_FAILED, "Authentication failed", b"", 0)

    def _topic_error(self, operation, topic):
        """Whoever may not describe a topic is not told whether it exists."""
        if not self._broker.allows(operation, "topic", topic):
            return _TOPIC_DENIED
        return 0 if topic in self._broker.topics else _UNKNOWN_TOPIC

    def _each_partition(self, operation, topics, answer, failure):
        def one(topic, number, *arguments):
            error = self._topic_error(operation, topic)
            error = error or _UNKNOWN_TOPIC * (number >= len(self._broker.topics[topic].logs))
            error = error or _NOT_LEADER * (self._broker.log(topic, number).leader != self._node)
            fields = error or answer(self._broker.topics[topic], self._broker.log(topic, number), *arguments)
            return (number, fields, *failure) if isinstance(fields, int) else (number, 0, *fields)

        return [(topic, [one(topic, *each) for each in partitions]) for topic, partitions in topics]

    def _replicas(self, topic, log):
        nodes = list(self._broker.registered)
        return [nodes[(log.leader + n) % len(nodes)] for n in range(topic.replicas)]

    def metadata(self, request):
        broker, topics = self._broker, []
        visible = [name for name in broker.topics if broker.allows("Describe", "topic", name)]
        for name in visible if request.topics is None else request.topics:
            error, partitions = self._topic_error("Describe", name), []
            for number, log in enumerate(() if error else broker.topics[name].logs):
                replicas = self._replicas(broker.topics[name], log)
                in_sync = [each for each in replicas if each in broker.alive]
                partitions.append((0, number, log.leader, replicas, in_sync, sorted({*replicas} - {*in_sync})))
            topics.append((error, name, False, partitions))
        return 0, [(node, LOOPBACK, broker.ports[node], None) for node in broker.alive], "c", broker.alive[0], topics

    def create(self, request):
        """As under KRaft, a broker that is registered can be given a replica while it is down."""
        broker, results = self._broker, []
        scripted = broker.creation_errors.pop(0) if broker.creation_errors else 0
        for name, partitions, replicas, _, configs in request.create_topic_requests:
            error = scripted or _TOPIC_DENIED * (not broker.allows("Create", "topic", name))
            error = error or _EXISTS * (name in broker.topics) or _TOO_FEW_BROKERS * (replicas > len(broker.registered))
            if not error:
                broker.create(name, partitions, replicas, dict(configs))
            results.append((name, error, None))
        return 0, results

    def configs(self, request):
        results = []
        for kind, name, _ in request.resources:
            error = self._topic_error("DescribeConfigs", name)
            configs = () if error else self._broker.topics[name].configs.items()
            results.append((error, None, kind, name, [(*each, False, 1, False, []) for each in configs]))
        return 0, results

    def offsets(self, request):
        def find(topic, log, timestamp):
            return -1, log.start if timestamp == -2 else log.stable if request.isolation_level else log.end

        return 0, self._each_partition("Describe", request.topics, find, (-1, -1))

    async def fetch(self, request):
        def read(topic, log, epoch, first, log_start, most_bytes):
            if not log.start <= first <= log.end:
                return _OUT_OF_RANGE
            data, aborted = log.read(first, request.isolation_level, most_bytes)
            return log.end, log.stable, log.start, aborted, -1, data

        def look():
            return self._each_partition("Read", request.topics, read, (-1, -1, -1, None, -1, b""))

        with suppress(TimeoutError):
            async with asyncio.timeout(request.max_wait_time / 1000):
                while not any(each[1] or each[-1] for _, partitions in look() for each in partitions):
                    await self._broker.arrival.wait()
        return 0, 0, 0, look()

    def produce(self, request):
        def write(topic, log, data):
            items = [(each.timestamp, each.key, each.value) for each in MemoryRecords(data).next_batch()]
            if len({*self._replicas(topic, log)} & {*self._broker.alive}) < int(topic.configs["min.insync.replicas"]):
                return _TOO_FEW_IN_SYNC
            if len(data) > int(topic.configs["max.message.bytes"]):
                return _TOO_LARGE
            if "compact" in topic.configs["cleanup.policy"] and any(key is None for _, key, _ in items):
                return _INVALID_RECORD
            return log.append(items), -1, log.start

        self._broker.wake()
        return self._each_partition("Write", request.topics, write, (-1, -1, -1)), 0

    def coordinator(self, request):
        node, is_allowed = self._broker.alive[0], self._broker.allows("Describe", "group", request.coordinator_key)
        return 0, 0 if is_allowed else _GROUP_DENIED, None, node, LOOPBACK, self._broker.ports[node]

    def join(self, request):
        if not self._broker.allows("Read", "group", request.group):
            return _GROUP_DENIED, -1, "", "", "", []
        return self._broker.groups[request.group].join(request)

    def sync(self, request):
        return self._broker.groups[request.group].sync(request)

    def heartbeat(self, request):
        return self._broker.groups[request.group].heartbeat(request)

    def leave(self, request):
        return self._broker.groups[request.group].leave(request.member_id)

    def committed(self, request):
        return ([(topic, [(number, -1, "", 0) for number in numbers]) for topic, numbers in request.topics],)
