"""A Redis that answers, but refuses: for want of memory, or of a right."""

import re
from datetime import date, timedelta

import pytest
from redis.exceptions import ResponseError

from daemon.logs import make_log
from daemon.store.connection import Store, connect
from daemon.store.ledger import Ledger
from tests.clients import indexd
from tests.daemon.delivery.support import closes, define, evening, send
from tests.daemon.store.support import fetch
from tests.servers import Redis, Valkey, until
from tests.support import ROOT

WRITES = [
    ("HSET", "indexd:{0}:a", "new", "1"),
    ("HDEL", "indexd:{0}:a", "old"),
    ("RPUSH", "indexd:{0}:b", "x", "y"),
    ("LTRIM", "indexd:{0}:b", 1, -1),
]


@pytest.fixture(params=[Valkey, Redis], ids=["valkey", "redis"])
def server(request, tmp_path):
    with request.param(tmp_path / "server") as started:
        yield started


def contents(admin):
    return {key: admin.dump(key) for key in admin.scan_iter()}


async def test_a_commit_that_a_command_would_break_writes_nothing_and_can_be_repeated(server):
    admin, client = server.client(), connect(server.url)
    admin.hset("indexd:{0}:a", "old", "1")
    ledger = Ledger(Store(client), 0, make_log())
    await ledger.claim()
    before = contents(admin)
    denials = [[f"-{command}"] for command, *_ in WRITES] + [["resetkeys", "~*head", "~*a", "%R~*b"]]
    for rules in denials:
        admin.execute_command("ACL SETUSER default", *rules)
        with pytest.raises(ResponseError):
            await ledger.commit(WRITES)
        admin.execute_command("ACL SETUSER default +@all allkeys")
        assert contents(admin) == before, rules
    admin.config_set("maxmemory", 1)
    with pytest.raises(ResponseError, match="maxmemory"):
        await ledger.commit(WRITES[1:])  # Redis would let a deletion through, and then the rest
    admin.config_set("maxmemory", 0)
    assert contents(admin) == before
    await ledger.commit(WRITES)
    assert admin.lrange("indexd:{0}:b", 0, -1) == [b"y"] and admin.hkeys("indexd:{0}:a") == [b"new"]
    await client.aclose()


def test_each_refusal_is_one_steady_outage_that_ends_by_itself(valkey, mosquitto, run, subscribe, tmp_path):
    admin, client = valkey.client(), subscribe(mosquitto)
    admin.execute_command("ACL SETUSER default -info")
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path)).ready()
    faults = [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
        ("ACL SETUSER default -rpush", "ACL SETUSER default +rpush", "RPUSH"),
    ]
    for count, (fault, remedy, cause) in enumerate(faults, 1):
        day = str(date(2024, 1, 28) + timedelta(count))
        admin.execute_command(*fault.split())
        send(client, closes(day), evening(day))
        assert cause in daemon.wait_for("disconnected", count, link="redis")["error"]
        for _ in range(30):  # each of these reads from Redis, and succeeds
            assert fetch(daemon, "/api/indices")[0] == 200
            assert "the redis link is down" in fetch(daemon, "/readyz")[1]["reasons"]
        assert len(daemon.events("reconnect", link="redis")) == count - 1
        admin.execute_command(*remedy.split())
        client.wait_for("index.closes", date=day)
        until(lambda: fetch(daemon, "/readyz")[0] == 200)
    assert len(daemon.events("redis_unchecked")) == 1 and not daemon.events("state_lost")
    assert len(daemon.events("reconnect", link="redis")) == len(faults)
    indexd("verify", "--redis", valkey.url)


def test_the_rights_in_the_manual_are_enough(tmp_path, mosquitto, run, subscribe, stack):
    [rules] = re.findall(r"^ACL SETUSER indexd (.*?)\n```", (ROOT / "docs/deploying.md").read_text(), re.M | re.S)
    urls, servers = [], [stack.enter_context(Redis(tmp_path / name)) for name in ("first", "second")]
    for server in servers:
        server.client().execute_command("ACL SETUSER indexd", *rules.split())
        urls.append(f"redis://indexd:PASSWORD@{server.address}")
    client = subscribe(mosquitto)
    daemon = run("--redis", urls[0], "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path)).ready()
    send(client, closes("2024-01-29"), closes("2024-01-30"), evening("2024-01-30"), {"type": "junk"})
    client.wait_for("index.closes", 2)
    send(client, closes("2024-01-30", 104))
    client.wait_for("index.closes", revision=1)
    for route in ("", "/history", "/closes", "/notices", "/members"):
        assert fetch(daemon, f"/api/indices/SIM{route}")[0] == 200
    indexd("status", "--redis", urls[0], "--clock", "feed")
    assert daemon.stop() == 0
    indexd("export", tmp_path / "backup.jsonl", "--redis", urls[0])
    indexd("import", tmp_path / "backup.jsonl", "--redis", urls[1])
    indexd("verify", "--redis", urls[1])
    denied = {each["object"] for server in servers for each in server.client().acl_log()}
    assert not {name for name in denied if not name.startswith("client")}  # redis-py gives its name if it may


@pytest.mark.parametrize("url", ["redis://127.0.0.1:1,127.0.0.1:2", "redis+cluster://127.0.0.1:1/3"])
def test_an_address_that_cannot_work_is_refused(url):
    assert "bad setting redis" in indexd("history", "SIM", "--redis", url, code=2).stderr


def test_an_emptied_redis_that_mqtt_cannot_refill_is_left_for_an_import(valkey, mosquitto, run, subscribe, tmp_path):
    arguments = ("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path))
    daemon, client = run(*arguments).ready(), subscribe(mosquitto)
    send(client, closes("2024-01-29"), evening("2024-01-29"))
    client.wait_for("index.closes")
    indexd("export", tmp_path / "backup.jsonl", "--redis", valkey.url)
    valkey.client().flushall()
    assert "indexd import" in daemon.wait_for("fatal")["error"] and daemon.process.wait(60) == 2
    indexd("import", tmp_path / "backup.jsonl", "--redis", valkey.url)
    assert "100.00" in indexd("history", "SIM", "--redis", valkey.url).stdout
