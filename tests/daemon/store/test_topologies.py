"""Redis Cluster, and a Sentinel failover that loses commits."""

import signal

import pytest
import redis

from daemon.embedded.servers import LOOPBACK, free_port, valkey_binary
from tests.clients import indexd
from tests.daemon.store.support import fetch
from tests.load import SETTINGS, Load
from tests.proxy import Proxy
from tests.servers import Server, Valkey, until


class Sentinel(Server):
    def __init__(self, directory, master):
        super().__init__(directory)
        watch = (
            f"monitor main {LOOPBACK} {master.port} 1",
            "down-after-milliseconds main 500",
            "failover-timeout main 2000",
        )
        lines = [f"port {self.port}", f"bind {LOOPBACK}", *(f"sentinel {line}" for line in watch)]
        (directory / "sentinel.conf").write_text("\n".join(lines) + "\n")

    def command(self):
        return [valkey_binary(), "sentinel.conf", "--sentinel"]


def test_a_cluster_of_three(kafka, run, subscribe, tmp_path, stack):
    buses = [free_port() for _ in range(3)]
    nodes = [
        stack.enter_context(Valkey(tmp_path / f"node{n}", "--cluster-enabled", "yes", "--cluster-port", str(bus)))
        for n, bus in enumerate(buses)
    ]
    for n, node in enumerate(nodes):
        node.client().execute_command("CLUSTER ADDSLOTSRANGE", n * 5462, min(16383, n * 5462 + 5461))
        node.client().execute_command("CLUSTER MEET", LOOPBACK, nodes[0].port, buses[0])
    until(lambda: all(node.client().execute_command("CLUSTER INFO")["cluster_state"] == "ok" for node in nodes))
    url = f"redis+cluster://{LOOPBACK}:{free_port()},{nodes[0].address}"  # the first host is down
    daemon = run("--redis", url, "--kafka", kafka.address, *SETTINGS).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    nodes[1].kill()
    daemon.wait_for("disconnected", link="redis")
    nodes[1].start()
    load.finish()
    load.assert_no_gap_and_no_restatement()
    assert all(node.client().dbsize() for node in nodes)
    indexd("verify", "--redis", url)


@pytest.fixture
def replicated(tmp_path, stack):
    """The replica follows through a relay, so that it can be made to fall behind."""
    master = stack.enter_context(Valkey(tmp_path / "master", "--repl-diskless-sync-delay", "0"))
    relay = Proxy(master.port)
    stack.callback(relay.close)
    replica = stack.enter_context(Valkey(tmp_path / "replica", "--replicaof", *relay.address.split(":")))
    until(lambda: replica.client().info("replication")["master_link_status"] == "up")
    return master, relay, replica


def test_a_replica_does_in_place_of_an_append_only_file(replicated, run):
    master, relay, _ = replicated
    master.client().config_set("appendonly", "no")
    run("--redis", master.url, "--clock", "feed", "--index", "CIBCCATB").ready()
    assert "append-only" not in indexd("status", "--redis", master.url, "--clock", "feed", code=1).stderr
    relay.cut()
    until(lambda: not master.client().info("replication")["connected_slaves"])
    assert "append-only" in indexd("status", "--redis", master.url, "--clock", "feed", code=1).stderr


def test_a_demoted_master_that_keeps_its_clients_is_left(replicated, mosquitto, run, subscribe, tmp_path, stack):
    master, _, replica = replicated
    endpoint = Proxy(master.port)
    stack.callback(endpoint.close)
    daemon = run("--redis", f"redis://{endpoint.address}", "--mqtt", mosquitto.url, *SETTINGS).ready()
    load = Load(subscribe(mosquitto), tmp_path)
    load.progress()
    replica.client().replicaof("NO", "ONE")
    master.client().replicaof(LOOPBACK, free_port())
    # Redis hangs up on a client that is in WAIT at that moment. It comes back, and then meets the same refusal.
    error = daemon.wait_for("disconnected", link="redis")["error"]
    assert "read only" in error or "closed" in error.lower()
    until(lambda: "errorstat_READONLY" in master.client().info("errorstats"))
    endpoint.port = replica.port
    daemon.wait_for("reconnect", link="redis")
    last = max(day for index, day in load.finish() if index == "SOLBKSEW")
    assert fetch(daemon, "/api/indices/SOLBKSEW")[1]["close"]["date"] >= last


def test_commits_lost_in_a_sentinel_failover_are_written_again(replicated, kafka, run, subscribe, tmp_path, stack):
    master, relay, replica = replicated
    sentinel = stack.enter_context(Sentinel(tmp_path / "sentinel", master))
    watcher = redis.Redis(LOOPBACK, sentinel.port)
    url = f"redis+sentinel://{sentinel.address}/main"
    daemon = run("--redis", url, "--kafka", kafka.address, *SETTINGS).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    until(lambda: [each for each in watcher.sentinel_slaves("main") if each["master-link-status"] == "ok"])
    relay.cut()
    load.progress()  # published, and on the master alone
    master.kill()
    daemon.wait_for("redis_rolled_back")
    load.finish()
    load.assert_no_gap_and_no_restatement()
    assert replica.client().info("replication")["role"] == "master" and not daemon.events("state_lost")
    indexd("verify", "--redis", url)


def test_with_redis_replicas_nothing_is_published_that_a_replica_lacks(replicated, kafka, run, subscribe, tmp_path):
    master, _, replica = replicated
    arguments = ("--kafka", kafka.address, *SETTINGS)
    daemon = run("--redis", master.url, *arguments, env={"INDEXD_REDIS_REPLICAS": "1"}).ready()
    load = Load(subscribe(kafka), tmp_path)
    load.progress()
    replica.process.send_signal(signal.SIGSTOP)
    assert "0 of 1 replicas" in daemon.wait_for("disconnected", link="redis")["error"]
    daemon.kill()
    master.kill()
    replica.process.send_signal(signal.SIGCONT)
    replica.client().replicaof("NO", "ONE")
    run("--redis", replica.url, *arguments)
    load.finish()
    load.assert_no_gap_and_no_restatement()
