"""What a publisher makes of a broker's limits. MQTT is real Mosquitto, and Kafka the scripted broker."""

import asyncio
from contextlib import asynccontextmanager

import pytest
import uvloop

from brokers.layout import Layout
from daemon.delivery.broker_sender import BrokerSender
from daemon.links import cancel
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.settings import load_settings
from indexcalc.messages.outbound import CLOSES, NOTICES, OUTPUT_TOPICS, REJECTED, Outbound
from publishers.kafka import KafkaPublisher
from publishers.mqtt import MqttPublisher
from tests.scripted_kafka import Broker
from tests.scripted_mqtt import ScriptedMqtt
from tests.servers import Mosquitto, guarded, until

LARGE = b"x" * 5_000
MIXED = [
    Outbound(CLOSES, "A", b"a1", True),
    Outbound(CLOSES, "A", LARGE, True),
    Outbound(NOTICES, "A", LARGE),
    Outbound(CLOSES, "A", b"a3", True),
    Outbound(NOTICES, "A", b"n2"),
    Outbound(CLOSES, "B", b"b1", True),
]


@asynccontextmanager
async def connected(publisher):
    try:
        await publisher.connect()
        yield publisher
    finally:
        await publisher.close()


def mqtt(broker):
    return MqttPublisher(load_settings(mqtt=broker.url).mqtt_options(), "")


@pytest.fixture
async def cluster():
    broker = await Broker(nodes=3).start()
    async with connected(KafkaPublisher({"bootstrap_servers": broker.address}, OUTPUT_TOPICS, Layout())) as publisher:
        yield broker, publisher
    await broker.stop()


async def test_kafka_refuses_only_what_is_too_large_and_the_closes_behind_it(cluster):
    broker, publisher = cluster
    for topic in OUTPUT_TOPICS:
        broker.configure(topic, "max.message.bytes", 1_000)
    refused = await publisher.send(MIXED)
    assert sorted(refused) == sorted((each, "MessageSizeTooLargeError") for each in MIXED[1:4])
    assert (broker.values(CLOSES), broker.values(NOTICES)) == ([b"a1", b"b1"], [b"n2"])

    many = [Outbound(REJECTED, "", b"%100d" % n) for n in range(200)]
    assert await publisher.send(many) == []
    assert broker.values(REJECTED) == [each.payload for each in many]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda broker: broker.denied.add(("Write", "topic", REJECTED)), "TopicAuthorizationFailedError"),
        (lambda broker: broker.configure(REJECTED, "cleanup.policy", "compact"), "InvalidRecordError"),
        (lambda broker: broker.configure(REJECTED, "min.insync.replicas", 4), "NotEnoughReplicasError"),
    ],
)
async def test_a_topic_that_kafka_refuses_costs_no_other(cluster, spoil, reason):
    broker, publisher = cluster
    spoil(broker)
    rejections = [Outbound(REJECTED, "", b"1"), Outbound(REJECTED, "", b"2")]
    assert await publisher.send([*rejections, MIXED[0]]) == [(each, reason) for each in rejections]
    assert broker.values(CLOSES) == [b"a1"]


async def test_a_topic_that_is_gone_for_good_is_refused_after_one_reconnection(cluster):
    broker, publisher = cluster
    broker.delete(NOTICES)
    broker.denied.add(("Create", "topic", "*"))
    sender = BrokerSender(publisher, Metrics(), make_log("error"))
    assert await sender.deliver(MIXED[4:]) == [MIXED[4]]
    broker.create(NOTICES)
    while await sender.deliver([MIXED[4]]):
        await asyncio.sleep(0.2)
    assert broker.values(NOTICES) == [b"n2"]


async def test_a_new_leader_or_an_idle_connection_closed_is_no_outage(cluster):
    broker, publisher = cluster
    await publisher.send(MIXED[:1])
    broker.move(CLOSES, (broker.log(CLOSES).leader + 1) % 3)
    await publisher.send(MIXED[3:4])
    broker.hang_up()
    await asyncio.sleep(0.05)
    await publisher.send(MIXED[5:])
    assert broker.values(CLOSES) == [b"a1", b"a3", b"b1"]


@pytest.mark.parametrize("limit", ["max_packet_size 1000", "message_size_limit 1000"])
async def test_mosquitto_refuses_only_what_is_too_large_and_the_closes_behind_it(limit, tmp_path, stack, subscribe):
    broker = stack.enter_context(Mosquitto(tmp_path, "allow_anonymous true", limit))
    client, sender = subscribe(broker), BrokerSender(mqtt(broker), Metrics(), make_log("error"))
    assert sorted(await sender.deliver(MIXED)) == sorted(MIXED[1:4])
    [(_, reason)] = await sender._publisher.send([MIXED[2]])
    assert "too large" in reason
    await sender.close()
    until(lambda: {payload for *_, payload in client.received} == {b"a1", b"n2", b"b1"})


async def test_without_retained_messages_a_close_still_goes_out(tmp_path, stack, subscribe):
    broker = stack.enter_context(Mosquitto(tmp_path, "allow_anonymous true", "retain_available false"))
    client = subscribe(broker)
    async with connected(mqtt(broker)) as publisher:
        assert await publisher.send(MIXED[:1]) == await publisher.send(MIXED[5:], confirmed=False) == []
        assert "retained" in publisher.caveat
    until(lambda: client.raw(CLOSES) == [("A", b"a1"), ("B", b"b1")])


async def test_a_broker_that_refuses_by_hanging_up_still_gets_the_rest(mosquitto, stack, subscribe):
    relay, client = ScriptedMqtt(mosquitto.port), subscribe(mosquitto)
    stack.callback(relay.close)
    relay.hangs_up_on.add("index/rejected")
    rejections = [Outbound(REJECTED, "", b"%03d" % n) for n in range(100)]
    sender = BrokerSender(mqtt(relay), Metrics(), make_log("error"))
    assert await sender.deliver([*rejections, *MIXED]) == rejections
    assert await sender.deliver(rejections) == rejections
    assert sender.link.reconnects == 0
    relay.hangs_up_on.clear()
    relay.largest = 1_000
    assert sorted(await sender.deliver(MIXED)) == sorted(MIXED[1:4])
    assert await sender.deliver(rejections) == []
    await sender.close()
    until(lambda: len(client.raw(REJECTED)) >= 100 and len(set(client.raw(CLOSES))) == 4)


def test_a_connection_that_is_reset_under_ticks_is_noticed_and_does_not_wedge_the_next(tmp_path, stack):
    """On the daemon's event loop. Mosquitto 2.0.11 hangs up after each refusal, with the ticks unread."""
    broker = stack.enter_context(guarded(tmp_path / "mosquitto", "user u\ntopic write index/closes/+\n"))
    broker.url = f"mqtt://u:u@{broker.address}"

    async def tick(publisher):
        while True:
            await publisher.send(MIXED[:1], confirmed=False)
            await asyncio.sleep(0.001)

    async def main():
        async with connected(mqtt(broker)) as publisher:
            ticking = asyncio.create_task(tick(publisher))
            for n in range(60):
                notices = [Outbound(NOTICES, f"I{n}", b"1"), Outbound(NOTICES, f"J{n}", b"1")]
                assert await publisher.send([*notices, MIXED[5]]) == [(each, "Not authorized") for each in notices]
            await cancel(ticking)

    uvloop.run(main())


async def test_no_more_is_in_flight_than_the_brokers_receive_maximum(tmp_path, stack):
    relay = ScriptedMqtt(
        stack.enter_context(Mosquitto(tmp_path, "allow_anonymous true", "max_inflight_messages 10")).port
    )
    stack.callback(relay.close)
    messages = [Outbound(CLOSES, f"I{n}", b"1") for n in range(100)]
    async with connected(mqtt(relay)) as publisher:
        assert await asyncio.gather(publisher.send(messages), publisher.send(messages)) == [[], []]
    assert 1 < relay.most_in_flight <= 10
