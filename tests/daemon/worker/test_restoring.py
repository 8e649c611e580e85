"""Backups, restored beside the original and in its place."""

import re
import shutil
import signal

import pytest

from tests.clients import indexd, levels_of, table, write_messages
from tests.daemon.delivery.support import close, closes, define, evening, send
from tests.servers import Mosquitto, Valkey, until


@pytest.fixture(params=["kafka", "mosquitto"])
def broker(request):
    server = request.getfixturevalue(request.param)
    server.flags = ("--kafka", server.address) if request.param == "kafka" else ("--mqtt", server.url)
    return server


@pytest.fixture
def start(broker, run, tmp_path):
    return lambda redis, *more: run("--redis", redis.url, *broker.flags, "--clock", "feed", *define(tmp_path), *more)


@pytest.fixture
def production(start, valkey, broker, subscribe, tmp_path):
    """Two closes, and a backup of them."""
    daemon = start(valkey).ready()
    daemon.client, daemon.backup = subscribe(broker), tmp_path / "backup.jsonl"
    send(daemon.client, closes("2024-01-29"), closes("2024-01-30", 104), evening("2024-01-30"))
    daemon.client.wait_for("index.closes", 2)
    indexd("export", daemon.backup, "--redis", valkey.url)
    return daemon


@pytest.fixture
def other(tmp_path):
    with Valkey(tmp_path / "other") as server:
        yield server


def history(redis):
    return levels_of(table(indexd("history", "SIM", "--redis", redis.url)))


def test_a_copy_takes_nothing_and_publishes_apart(production, other, start, broker, tmp_path):
    said = indexd("import", production.backup, "--as-copy", "--redis", other.url).stderr
    [prefix] = re.findall(r"--topic-prefix (\S+)`", said)
    copy = start(other, "--files-dir", tmp_path / "files").ready()
    own = write_messages(tmp_path / "own.jsonl", closes("2024-01-31", 200))
    indexd("feed", own, *broker.flags, "--topic-prefix", prefix)
    assert copy.wait_for("close", date="2024-01-31")["close"] == "150.00"
    send(production.client, closes("2024-01-31", 108), evening("2024-01-31"))
    assert [each["level"] for each in production.client.wait_for("index.closes", 3)] == ["100.00", "102.00", "104.00"]
    assert len(production.events("assigned")) == 1 and not production.events(level="error")
    assert len(copy.events("close")) == 1 and not copy.events(level="error")
    assert [each.name for each in until(lambda: list((tmp_path / "files").glob("*")))] == [prefix]


def test_a_second_deployment_under_the_same_id_is_found(production, other, start):
    indexd("import", production.backup, "--redis", other.url)
    refused = start(other)
    assert "--as-copy" in refused.wait_for("fatal")["error"] and refused.process.wait(60) == 2
    assert len(production.events("assigned")) == 1 and not production.events("disconnected")

    production.process.send_signal(signal.SIGSTOP)  # it seems dead, so the other is let in
    second = start(other).ready()
    production.process.send_signal(signal.SIGCONT)
    production.wait_for("duplicate_deployment")
    second.wait_for("duplicate_deployment")


def test_after_a_restore_subscribers_hold_the_closes_that_stand(production, other, start, broker, subscribe):
    client, is_mqtt = production.client, "--mqtt" in broker.flags
    send(client, close("A", "2024-01-30", 90), closes("2024-01-31"), closes("2024-02-01"), evening("2024-02-01"))
    client.wait_for("index.closes", 5)
    production.kill()
    indexd("import", production.backup, "--redis", other.url)
    restored = start(other).ready()
    if is_mqtt:  # those facts are gone, where Kafka gives them again
        assert "MQTT" in restored.wait_for("state_lost")["reason"]
        assert "2 withdrawn" in client.wait_for("index.notices", alert="restored")[0]["text"]
        client.wait_for("index.closes", level="102.00", revision=1)
        late = subscribe(broker)
        assert [(each["date"], each["level"]) for each in late.wait_for("index.closes")] == [("2024-01-30", "102.00")]
    else:
        restored.wait_for("close", date="2024-02-01")
    until(lambda: not other.client().exists("indexd:{record}:restored"))
    assert is_mqtt or not restored.events("close", status="withdrawn")
    client.wait_for_closes(standing := history(other))
    assert standing["SIM", "2024-01-30"][0] == ("102.00" if is_mqtt else "95.00")
    if is_mqtt:
        send(client, closes("2024-01-31", 110), evening("2024-01-31"))
        assert client.wait_for("index.closes", level="105.00")[0]["revision"] == 2
    indexd("verify", "--redis", other.url)


def test_revisions_go_on_after_a_restore_to_before_the_first_close(valkey, other, mosquitto, run, subscribe, tmp_path):
    arguments = ("--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path))
    daemon, client = run("--redis", valkey.url, *arguments).ready(), subscribe(mosquitto)
    indexd("export", tmp_path / "backup.jsonl", "--redis", valkey.url)
    send(client, closes("2024-01-29"), evening("2024-01-29"))
    client.wait_for("index.closes")
    daemon.kill()
    indexd("import", tmp_path / "backup.jsonl", "--redis", other.url)
    restored = run("--redis", other.url, *arguments).ready()
    client.wait_for("index.closes", status="withdrawn", revision=1)
    until(lambda: not other.client().exists("indexd:{record}:restored"))
    restored.stop()
    restarted = run("--redis", other.url, *arguments).ready()
    send(client, closes("2024-01-29"), evening("2024-01-29"))
    assert restarted.wait_for("close", status="ok")["revision"] == 2


def test_a_redis_that_went_back_while_no_worker_ran_is_noticed(valkey, mosquitto, run, subscribe, tmp_path):
    arguments = ("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path))
    daemon, client = run(*arguments).ready(), subscribe(mosquitto, "index.closes", "indexd.shards")
    send(client, closes("2024-01-29"), evening("2024-01-29"))
    client.wait_for("index.closes")
    shutil.copytree(valkey.directory, tmp_path / "snapshot")
    send(client, closes("2024-01-30", 104), evening("2024-01-30"))
    client.wait_for("index.closes", 2)
    beacons = len(client.raw("indexd.shards"))
    until(lambda: len(client.raw("indexd.shards")) > beacons + 1)
    daemon.kill()
    valkey.kill()
    valkey.directory = tmp_path / "snapshot"
    valkey.start()
    run(*arguments).wait_for("state_lost")
    client.wait_for_closes({("SIM", "2024-01-29"): ("100.00", "ok")})  # this also fails if a seq is used again


def test_closes_that_a_broker_had_refused_go_out_after_a_restore(valkey, other, run, subscribe, tmp_path):
    (tmp_path / "rights").write_text("topic readwrite #\ntopic deny index/closes/#\n")
    with Mosquitto(tmp_path / "broker", "allow_anonymous true", f"acl_file {tmp_path / 'rights'}") as broker:
        arguments = ("--mqtt", broker.url, "--clock", "feed", *define(tmp_path))
        daemon = run("--redis", valkey.url, *arguments).ready()
        send(subscribe(broker), closes("2024-01-29"), closes("2024-01-30", 104), evening("2024-01-30"))
        daemon.wait_for("close", 2)
        daemon.kill()
    indexd("export", tmp_path / "backup.jsonl", "--redis", valkey.url)
    indexd("import", tmp_path / "backup.jsonl", "--redis", other.url)
    broker.settings = ["allow_anonymous true"]
    with broker:
        client = subscribe(broker)
        run("--redis", other.url, *arguments)
        assert [(each["seq"], each["level"]) for each in client.wait_for("index.closes", 2)] == [
            (1, "100.00"),
            (2, "102.00"),
        ]
