"""Servers that die, connections that break and data that is lost, while the market flows."""

import time
from itertools import count

from confluent_kafka.admin import AdminClient, NewTopic

from tests.clients import indexd, levels_of, table
from tests.equities import closes
from tests.load import SETTINGS, Load
from tests.proxy import Proxy
from tests.servers import Mosquitto, Tansu, Valkey, until


def test_redis_is_killed_and_then_loses_replies(valkey, kafka, run, subscribe, tmp_path, stack):
    proxy = Proxy(valkey.port)
    stack.callback(proxy.close)
    daemon = run("--redis", f"redis://{proxy.address}", "--kafka", kafka.address, *SETTINGS).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    valkey.kill()
    daemon.wait_for("disconnected", link="redis")
    valkey.start()
    daemon.wait_for("reconnect", link="redis")
    load.progress()
    commits = count()
    proxy.lose_reply_to = lambda request: b"EVAL" in request and b"RPUSH" in request and next(commits) % 3 == 0
    until(lambda: proxy.replies_lost >= 10)
    proxy.lose_reply_to = lambda request: False
    wanted = load.finish()
    load.assert_no_gap_and_no_restatement()
    stored = table(indexd("history", "SOLBKSEW", "--revisions", "--redis", valkey.url))
    assert len(stored) == len(levels_of(stored)) == sum(index == "SOLBKSEW" for index, _ in wanted)


def test_mosquitto_is_killed(valkey, run, subscribe, tmp_path, stack):
    durable = ("allow_anonymous true", "persistence true", "autosave_interval 1", "autosave_on_changes true")
    mosquitto = stack.enter_context(Mosquitto(tmp_path / "mosquitto", *durable))
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, *SETTINGS).ready()
    load = Load(subscribe(mosquitto), tmp_path)
    load.progress()
    with load.flowing:
        # What Mosquitto has acknowledged and not yet saved is its own to lose, so the sender waits for the save.
        time.sleep(0.3)
        mosquitto.kill()
        daemon.wait_for("disconnected", link="mqtt input")
        mosquitto.start()
        until(load.client.is_connected)
    daemon.wait_for("reconnect", link="mqtt input")
    load.finish()
    load.assert_no_gap_and_no_restatement()
    assert not daemon.events("mqtt_session_lost")


def test_a_broker_that_forgets_the_session_is_reported(valkey, mosquitto, run):
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, *SETTINGS).ready()
    mosquitto.kill()
    mosquitto.start()
    daemon.wait_for("alert", alert="mqtt_session_lost", index="SOLBKSEW")


def test_the_connection_to_kafka_is_cut(valkey, run, subscribe, tmp_path, stack):
    tansu = Tansu(tmp_path / "tansu")
    proxy = Proxy(tansu.port)
    stack.callback(proxy.close)
    tansu.advertised = proxy.address
    stack.enter_context(tansu)
    daemon = run("--redis", valkey.url, "--kafka", proxy.address, *SETTINGS).ready()
    load = Load(subscribe(proxy), tmp_path)
    load.progress()
    proxy.cut()
    daemon.wait_for("disconnected", link="kafka input")
    proxy.is_cut = False
    daemon.wait_for("reconnect", link="kafka input")
    load.finish()
    load.assert_no_gap_and_no_restatement()


def test_an_emptied_redis_is_reported_and_rebuilt_with_a_higher_seq(valkey, kafka, run, subscribe, tmp_path):
    arguments = ("--redis", valkey.url, "--kafka", kafka.address, *SETTINGS)
    daemon = run(*arguments).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    valkey.client().flushall()
    daemon.wait_for("state_lost")
    load.progress()
    assert daemon.stop() == 0
    valkey.client().flushall()
    run(*arguments).wait_for("state_lost")
    load.finish()
    load.client.wait_for("index.notices", 2, alert="state_lost", index="SOLBKSEW")


def test_a_recreated_topic_is_read_from_its_start(valkey, tansu, run, subscribe):
    arguments = ("--redis", valkey.url, "--kafka", tansu.address, "--index", "SOLBKSEW")
    daemon = run(*arguments).ready()
    subscribe(tansu).send("market.quotes", *closes("OLD", "2024-01-01", 1, 2, 3))
    assert daemon.stop() == 0
    tansu.kill()
    tansu.start()
    admin = AdminClient({"bootstrap.servers": tansu.address, "log_level": 0})
    admin.create_topics([NewTopic("market.quotes", 1)])["market.quotes"].result()
    subscribe(tansu, "market.quotes").send("market.quotes", *closes("NEW", "2024-01-01", 1, 2, 3, 4, 5))
    daemon = run(*arguments)
    assert "another record at offset 2" in daemon.wait_for("topic_recreated")["reason"]
    daemon.wait_for("alert", alert="topic_recreated")
    assert indexd("export", "--redis", valkey.url).stdout.count('"NEW"') == 5

    tansu.kill()
    tansu.start()
    assert "ends at 0" in daemon.wait_for("topic_recreated", 2)["reason"]


def test_a_redis_that_evicts_or_does_not_persist_is_reported(mosquitto, run, tmp_path):
    with Valkey(tmp_path / "lossy", "--appendonly", "no", "--maxmemory-policy", "allkeys-lru") as lossy:
        daemon = run("--redis", lossy.url, "--mqtt", mosquitto.url)
        assert "allkeys-lru" in daemon.wait_for("redis_evicts")["reason"]
        daemon.wait_for("redis_not_persistent")


def test_sigterm_exits_0_while_every_server_is_away(valkey, tansu, mosquitto, run):
    arguments = ("--redis", valkey.url, "--kafka", tansu.address, "--mqtt", mosquitto.url)
    running = run(*arguments).ready()
    for server in (valkey, tansu, mosquitto):
        server.kill()
    starting = run(*arguments)
    for daemon in (starting, running):
        daemon.wait_for("disconnected")
        assert daemon.stop() == 0 and daemon.events("stopped")
