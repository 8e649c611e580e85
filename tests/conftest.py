"""Fixtures that start real servers. KAFKA_TEST_BROKER=HOST:PORT puts that broker in Tansu's place."""

import fcntl
import os
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import AdminClient
from hypothesis import HealthCheck, settings

from indexcalc.messages.codec import INPUT_TOPICS
from tests.clients import OUTPUT, Daemon, KafkaClient, MqttClient
from tests.servers import Mosquitto, Tansu, Valkey, until

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def valkey(tmp_path):
    with Valkey(tmp_path / "valkey") as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def tansu(tmp_path):
    with Tansu(tmp_path / "tansu") as server:
        yield server


@pytest.fixture
def kafka(request, tmp_path_factory):
    """A broker with none of indexd's topics. Those on a broker named in the environment are deleted."""
    address = os.environ.get("KAFKA_TEST_BROKER")
    if not address:
        yield request.getfixturevalue("tansu")
        return
    with (tmp_path_factory.getbasetemp().parent / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # parallel tests take turns
        admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
        vendors = ("vendor.reuters", "vendor.bloomberg", "vendor.fix")

        def ours():
            return list({*INPUT_TOPICS, *OUTPUT, *vendors, "indexd.shards"} & set(admin.list_topics(timeout=20).topics))

        for deletion in admin.delete_topics(topics).values() if (topics := ours()) else ():
            deletion.result()
        until(lambda: not ours(), "the topics to go")
        yield SimpleNamespace(address=address)


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def run(tmp_path, stack):
    """Starts `indexd run` with these arguments. Call `.ready()` on the result."""

    def start(*arguments, env=None):
        daemon = Daemon(tmp_path, *arguments, env=env)
        stack.callback(daemon.kill)
        return daemon

    return start


@pytest.fixture
def subscribe(stack):
    """A client of a broker: Mosquitto, or else Kafka."""

    def connect(broker, *topics):
        is_mqtt = getattr(broker, "url", "").startswith("mqtt")
        client = MqttClient(broker.port, topics or OUTPUT) if is_mqtt else KafkaClient(broker.address, topics or OUTPUT)
        stack.callback(client.close)
        return client

    return connect
