"""The Kafka consumer alone, on the scripted broker."""

import asyncio
import json
from random import Random

import pytest

from brokers.layout import Layout
from consumers.kafka import KafkaConsumer
from consumers.kafka_place import Mark
from daemon.links import Link, cancel
from daemon.logs import make_log
from tests.scripted_kafka import Broker

TOPIC = "market.actions"


class Reader:
    """Keeps what it is given, and can start afresh from its stored positions."""

    def __init__(self, broker):
        self.broker, self.new, self.reread, self.incidents, self.consumer = broker, [], [], [], None

    def take(self, batches):
        for batch in batches:
            (self.reread if batch.is_reread else self.new).extend(batch.payloads)

    def incident(self, code, text):
        self.incidents.append(code)

    warn = incident

    async def room(self):
        pass

    recall = room

    async def restart(self, positions=None):
        if self.consumer:
            await cancel(self.task)
            positions = positions or json.loads(json.dumps(self.consumer.checkpoint()[0]))
        self.consumer = KafkaConsumer({"bootstrap_servers": self.broker.address}, [TOPIC], positions or {}, 5, Layout())
        link = Link("kafka", make_log("error"))
        self.task = asyncio.create_task(link.persist(lambda: self.consumer.run(self, link.up)))

    async def read(self):
        await asyncio.wait_for(self.consumer.caught_up(), 120)
        return self.consumer.checkpoint()[0]


@pytest.fixture
async def reader():
    made = Reader(await Broker(nodes=2).start())
    made.broker.create(TOPIC)
    yield made
    await cancel(made.task)
    await made.broker.stop()


@pytest.mark.parametrize("seed", range(4))
async def test_every_committed_record_is_taken_once_whatever_happens_between(reader, seed):
    random, broker = Random(seed), reader.broker
    await reader.restart()
    for step in range(150):
        partition, producer = random.randrange(len(broker.topics[TOPIC].logs)), random.randrange(-2, 3)
        values = (b"%d.%d" % (step, n) for n in range(random.randint(1, 4)))
        broker.append(TOPIC, *values, partition=partition, transaction=max(-1, producer))
        match random.randrange(40):
            case 0:
                broker.add_partition(TOPIC)
            case 1:
                broker.move(TOPIC, random.randrange(2), partition)
            case 2:
                broker.hang_up()
            case 3 | 4:
                await reader.restart()
            case number if number < 20:
                random.choice([broker.commit, broker.abort])(random.randrange(3))
        await asyncio.sleep(0.002)
    for producer in range(3):
        broker.commit(producer)
    await reader.read()
    assert sorted(reader.new) == sorted(broker.values(TOPIC))
    assert reader.reread == reader.incidents == []


@pytest.mark.parametrize("then", [1, 3, 5])
async def test_a_cut_that_breaks_no_connection_is_found_and_read_from_near_it(reader, then):
    await reader.restart()
    for n in range(200):
        reader.broker.append(TOPIC, b"%d" % n, timestamp=n + 1)
        positions = await reader.read()
    assert len(positions[f"kafka {TOPIC} 0"]) < 20
    fresh = [b"new %d" % n for n in range(then)]
    reader.broker.truncate(TOPIC, 197, *fresh)
    async with asyncio.timeout(120):
        while len(reader.new) < 200 + then:
            await reader.read()
    assert (reader.new[200:], reader.incidents) == (fresh, ["topic_recreated"])
    assert len(reader.reread) < 64


async def test_a_position_of_an_earlier_release_is_gone_on_from_and_checked(reader):
    reader.broker.append(TOPIC, b"a", b"b", b"c")
    fingerprint = Mark.of(reader.broker.log(TOPIC).committed()[1]).fingerprint
    await reader.restart({f"kafka {TOPIC} 0": [2, fingerprint]})
    await reader.read()
    assert (reader.new, reader.incidents) == ([b"c"], [])
    await reader.restart({f"kafka {TOPIC} 0": [2, fingerprint + 1]})
    await reader.read()
    assert (reader.reread, reader.incidents) == ([b"a", b"b", b"c"], ["topic_recreated"])


async def test_input_that_expired_before_the_first_start_and_hidden_settings_are_told(reader):
    reader.broker.append(TOPIC, b"a")
    reader.broker.expire(TOPIC)
    reader.broker.denied.add(("DescribeConfigs", "topic", "*"))
    for _ in range(2):
        await reader.restart()
        await reader.read()
    assert reader.incidents == ["offset_lost", "kafka_unchecked", "kafka_unchecked"]


async def test_a_topic_that_may_be_described_but_not_read_never_looks_connected(reader):
    await reader.restart()
    await reader.read()
    await cancel(reader.task)
    reader.broker.denied.add(("Read", "topic", TOPIC))
    with pytest.raises(ConnectionError, match=r"market\.actions partition 0: TopicAuthorizationFailed"):
        await reader.consumer.run(reader, lambda: pytest.fail("connected"))
