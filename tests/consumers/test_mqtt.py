"""The real daemon on Mosquitto: rights, refusals and order. And with a second broker that closes do not wait for."""

import re
import time

from paho.mqtt.publish import single

from daemon.embedded.servers import LOOPBACK
from tests.clients import MqttClient, indexd, write_messages
from tests.daemon.delivery.support import close, closes, define, evening, send, weekdays
from tests.daemon.web.support import port_of
from tests.scripted_kafka import ScriptedKafka
from tests.scripted_mqtt import ScriptedMqtt
from tests.servers import guarded, until
from tests.support import ROOT

HISTORY = [closes(day) for day in weekdays("2024-01-29", "2024-02-01")]
RIGHTS = re.search(r"```\n(user indexd.*?)```", (ROOT / "docs/brokers.md").read_text(), re.S)[1]


def grant(broker, rights):
    (broker.directory / "rights").write_text(rights)
    broker.process.send_signal(1)


def log_in(stack, broker, user, *topics):
    client = MqttClient(broker.port, topics, lambda paho: paho.username_pw_set(user, user))
    stack.callback(client.close)
    return client


def test_the_documented_rights_are_enough(valkey, run, stack, tmp_path):
    broker = stack.enter_context(guarded(tmp_path / "mosquitto", RIGHTS))
    subscriber = log_in(stack, broker, "subscriber", "acme.index", "acme.vendor")

    def login(user):
        return "--mqtt", f"mqtt://{user}:{user}@{broker.address}", "--topic-prefix", "acme"

    daemon = run(*login("indexd"), "--redis", valkey.url, "--clock", "feed", *define(tmp_path)).ready()
    trade = {"type": "trade", "instrument": "A", "time": "2024-02-02T10:00:00Z", "price": 100}
    indexd(
        "feed",
        write_messages(tmp_path / "in.jsonl", [*(each for day in HISTORY for each in day), trade]),
        *login("feeder"),
    )
    log_in(stack, broker, "feeder").send("acme.market.rates", b"junk")
    wanted = {"closes", "notices", "ticks", "rejected", "reuters", "bloomberg", "fix"}
    until(lambda: {key.split("/")[0] for _, key, _ in list(subscriber.received)} >= wanted, daemon.tail)
    assert daemon.stop() == 0
    assert not {each["event"] for each in daemon.events()} & {"message_refused", "order_assumed", "beacon_failed"}
    assert not daemon.events("disconnected")


def test_a_refused_close_holds_up_only_its_own_index_and_outlasts_a_restart(valkey, run, stack, tmp_path):
    """The daemon may not write to the input topics either."""
    others = ["readwrite indexd/#", "read market/+", "read index/#", "write index/notices/+", "write index/closes/TWO"]
    rights = "user test\ntopic readwrite #\nuser indexd\n" + "".join(f"topic {each}\n" for each in others)
    broker = stack.enter_context(guarded(tmp_path / "mosquitto", rights))
    client = log_in(stack, broker, "test", "index.closes", "vendor.reuters")
    arguments = ("--mqtt", f"mqtt://indexd:indexd@{broker.address}", "--redis", valkey.url, "--clock", "feed")
    arguments += (*define(tmp_path), *define(tmp_path, "TWO", ""))
    daemon = run(*arguments).ready()
    send(client, "junk", *HISTORY, evening("2024-02-01"))
    until(lambda: len(client.closes(index="TWO")) == 4, daemon.tail)
    for topic in ("index.rejected", "index.closes", "vendor.reuters"):
        assert daemon.wait_for("message_refused", topic=topic)["error"] == "Not authorized"
    assert len(daemon.wait_for("order_assumed")["topics"]) == 8
    assert not daemon.events("disconnected")
    until(lambda: "mqtt has refused" in str(port_of(daemon).get("/readyz")["hazards"]))
    assert "mqtt has refused" in indexd("status", "--redis", valkey.url, "--clock", "feed", code=1).stderr
    daemon.kill()

    daemon = run(*arguments).ready()
    send(client, closes("2024-02-02"), evening("2024-02-02"))
    until(lambda: len(client.closes(index="TWO")) == 5, daemon.tail)
    assert not client.closes(index="SIM")
    grant(broker, rights + "topic write index/#\ntopic write vendor/#\n")
    assert [each["seq"] for each in client.wait_for("index.closes", 5, index="SIM")] == [1, 2, 3, 4, 5]
    client.wait_for("index.rejected")
    until(lambda: not valkey.client().keys("*refused*"))
    assert any(b"2024-02-01" in payload for _, payload in client.raw("vendor.reuters"))


def test_a_close_waits_for_a_topic_that_others_overtake_and_a_retained_fact_undoes_nothing(
    mosquitto, valkey, run, subscribe, stack, tmp_path
):
    relay, client = ScriptedMqtt(mosquitto.port), subscribe(mosquitto)
    stack.callback(relay.close)
    daemon = run("--mqtt", relay.url, "--redis", valkey.url, "--clock", "feed", *define(tmp_path)).ready()
    client.send("market.quotes", close("B", "2024-02-02", 55), retain=True)
    send(client, *HISTORY, evening("2024-02-01"))
    client.wait_for("index.closes")

    relay.slow.add("market/actions")
    client.send("market.actions", {"type": "split", "instrument": "A", "date": "2024-02-02", "ratio": 2})
    send(client, closes("2024-02-02", 50), evening("2024-02-02"))
    until(lambda: len(relay.held) > 1 or client.messages("index.closes", date="2024-02-02"))
    time.sleep(0.3)  # a close that did not wait would come now
    relay.slow.clear()
    assert client.wait_for("index.closes", date="2024-02-02")[0]["level"] == "100.00"

    session = re.search(r"as (indexd-\w+) \(p2, c0", (mosquitto.directory / "server.log").read_text())[1]
    single("other", hostname=LOOPBACK, port=mosquitto.port, client_id=session)  # a clean session in its place
    daemon.wait_for("mqtt_session_lost")
    daemon.wait_for("reread_ignored")
    send(client, closes("2024-02-05", 50), evening("2024-02-05"))
    client.wait_for("index.closes", date="2024-02-05")
    assert len(client.messages("index.closes", date="2024-02-02")) == 1


def test_days_close_without_a_broker_that_is_not_waited_for(mosquitto, valkey, run, subscribe, stack, tmp_path):
    kafka, client = stack.enter_context(ScriptedKafka()), subscribe(mosquitto)
    arguments = ("--kafka", kafka.address, "--mqtt", mosquitto.url, "--redis", valkey.url, "--clock", "feed")
    arguments, env = (*arguments, *define(tmp_path)), {"INDEXD_CLOSE_WAITS_FOR": "mqtt"}
    daemon = run(*arguments, env=env).ready()
    kafka.stop()
    send(client, *HISTORY, evening("2024-02-01"))
    client.wait_for("index.closes")
    daemon.kill()

    daemon = run(*arguments, env=env).ready()
    send(client, closes("2024-02-02"), evening("2024-02-02"))
    client.wait_for("index.closes", date="2024-02-02")
    port_of(daemon).wait_until_ready()
    kafka.start()
    kafka.append("market.quotes", close("B", "2024-02-02", 51))
    client.wait_for("index.closes", level="101.00")
    until(lambda: len(set(kafka.values("index.closes"))) == 6)
