"""Logging in, rights, bootstrap hosts and topic settings, on the scripted Kafka broker."""

import json
import re
import socket
from base64 import b64encode

import pytest
from aiohttp import web
from aiokafka.errors import KafkaError

from brokers.cluster import Cluster
from brokers.layout import Layout
from brokers.topics import ensure_topics
from daemon.embedded.servers import LOOPBACK
from daemon.settings import load_settings
from indexcalc.errors import BadInput
from tests.clients import indexd, write_messages
from tests.daemon.delivery.support import closes, define, weekdays
from tests.scripted_kafka import Broker, ScriptedKafka
from tests.servers import until
from tests.support import ROOT


@pytest.fixture
async def broker():
    started = await Broker(nodes=3).start()
    yield started
    await started.stop()


@pytest.fixture
def silent():
    """A host that takes connections and never answers."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        yield f"{LOOPBACK}:{listener.getsockname()[1]}"


async def log_in(broker, **settings):
    async with Cluster(load_settings(kafka=broker.address.split(",")[0], **settings).kafka_options()) as cluster:
        for node in cluster.brokers:
            await cluster.describe([], node)


async def create(broker, *topics, **settings):
    async with Cluster({"bootstrap_servers": broker.address}) as cluster:
        await ensure_topics(cluster, load_settings(**settings).kafka_layout(), dict.fromkeys(topics, 1))
    return [broker.topics[topic] for topic in topics]


async def test_a_silent_or_dead_bootstrap_host_costs_no_attempt(broker, silent):
    await broker.stop(0)
    for _ in range(20):
        async with Cluster({"bootstrap_servers": f"{silent},{broker.address}"}, timeout_ms=10**7) as cluster:
            assert sorted(cluster.brokers) == [1, 2]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_a_password_is_checked(broker, mechanism):
    broker.passwords["indexd"] = "sesame"
    await log_in(broker, kafka_sasl_mechanism=mechanism, kafka_username="indexd", kafka_password="sesame")
    with pytest.raises(KafkaError, match="SaslAuthenticationFailed"):
        await log_in(broker, kafka_sasl_mechanism=mechanism, kafka_username="indexd", kafka_password="barley")


async def test_a_token_is_fetched_once_for_many_connections_and_a_refusal_names_its_cause(broker):
    asked, answer = [], {"access_token": "good", "expires_in": 600}

    async def issue(request):
        asked.append((request.headers["Authorization"], dict(await request.post())))
        return web.json_response(answer, status=answer.get("status", 200))

    app = web.Application()
    app.router.add_post("/token", issue)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, LOOPBACK, 0).start()
    broker.tokens["good"] = "indexd"
    settings = {
        "kafka_sasl_mechanism": "OAUTHBEARER",
        "kafka_oauth_url": f"http://{LOOPBACK}:{runner.addresses[0][1]}/token",
        "kafka_username": "client",
        "kafka_password": "s:cret",
        "kafka_oauth_scope": "kafka",
        "kafka_oauth_extensions": {"logicalCluster": "lkc-1"},
    }
    await log_in(broker, **settings)
    form = {"grant_type": "client_credentials", "scope": "kafka"}
    assert asked == [(f"Basic {b64encode(b'client:s%3Acret').decode()}", form)]
    assert broker.extensions == {"logicalCluster": "lkc-1"}
    for change, cause in (
        ({"access_token": "old"}, "did not accept the OAUTHBEARER token"),
        ({"access_token": "a\x01b"}, "characters that no token has"),
        ({"status": 401}, "HTTP status 401"),
    ):
        answer |= change
        with pytest.raises(KafkaError, match=cause):
            await log_in(broker, **settings)
    await runner.cleanup()


def test_oauthbearer_needs_one_source_of_tokens():
    with pytest.raises(BadInput, match="either kafka_oauth_token_file"):
        load_settings(kafka="a:1", kafka_sasl_mechanism="OAUTHBEARER").kafka_options()


async def test_topics_get_three_replicas_while_a_broker_is_down_and_facts_are_kept(broker):
    await broker.stop(2)
    actions, quotes = await create(broker, "market.actions", "market.quotes")
    assert (actions.replicas, actions.configs["min.insync.replicas"], actions.configs["retention.ms"]) == (3, "2", "-1")
    assert "retention.ms" not in quotes.configs

    chosen = {"kafka_replicas": 2, "kafka_min_insync_replicas": 2, "kafka_retention_days": 30}
    rates, ticks = await create(
        broker, "a.market.rates", "a.index.ticks", **chosen, kafka_tick_retention_days=1, topic_prefix="a"
    )
    assert (rates.replicas, rates.configs["min.insync.replicas"]) == (2, "2")
    assert (rates.configs["retention.ms"], ticks.configs["retention.ms"]) == ("2592000000", "86400000")


async def test_a_small_cluster_gives_what_it_has_unless_more_is_asked_for():
    broker = await Broker().start()
    [topic] = await create(broker, "index.closes")
    assert (topic.replicas, topic.configs["min.insync.replicas"]) == (1, "1")
    with pytest.raises(ConnectionError, match="InvalidReplicationFactor"):
        await create(broker, "index.notices", kafka_replicas=3)
    await broker.stop()


@pytest.mark.parametrize(
    ("code", "kind"),
    [(7, ConnectionError), (41, ConnectionError), (89, ConnectionError), (29, BadInput), (44, BadInput)],
)
async def test_only_a_creation_error_that_will_last_is_a_bad_setting(broker, code, kind):
    broker.creation_errors.append(code)
    async with Cluster({"bootstrap_servers": broker.address}) as cluster:
        with pytest.raises(kind, match=r"index\.closes \(2 partitions\)"):
            await ensure_topics(cluster, Layout(), {"index.closes": 2})


def documented_rights(who):
    rows = re.findall(rf"^\| {who} \| (.*) \| (topic|group) \| (.*) \|$", (ROOT / "docs/brokers.md").read_text(), re.M)
    return {
        (operation, kind, name)
        for operations, kind, names in rows
        for operation in re.findall(r"`(\w+)`", operations)
        for name in re.findall(r"`(.*?)`", names)
    }


def test_a_daemon_runs_on_a_shared_cluster_with_the_documented_rights(valkey, silent, run, stack, tmp_path):
    """One of three brokers is down, a bootstrap host is silent, and the first creation of topics times out."""
    kafka = stack.enter_context(ScriptedKafka(nodes=3, tokens={"first": "indexd"}))
    kafka.stop(2)
    kafka.creation_errors.append(7)
    kafka.grant_only(documented_rights("the daemon"))
    (token := tmp_path / "token").write_text("first\n")
    env = {"INDEXD_KAFKA": f"{silent},{kafka.address}", "INDEXD_TOPIC_PREFIX": "acme"}
    env |= {"INDEXD_KAFKA_SASL_MECHANISM": "OAUTHBEARER", "INDEXD_KAFKA_OAUTH_TOKEN_FILE": str(token)}
    daemon = run("--redis", valkey.url, "--clock", "feed", *define(tmp_path), env=env).ready()

    kafka.tokens["second"] = kafka.tokens["first"]
    token.write_text("second")
    del kafka.tokens["first"]
    kafka.hang_up()
    kafka.append("acme.market.quotes", *(each for day in weekdays("2024-01-29", "2024-02-02") for each in closes(day)))
    kafka.append("acme.market.quotes", b"junk", {"type": "clock", "time": "2024-02-03T00:00:00Z"})
    until(lambda: all(kafka.values(f"acme.{each}") for each in ("index.rejected", "vendor.fix", "indexd.shards")))
    until(lambda: kafka.values("acme.index.closes"), daemon.tail)
    assert daemon.stop() == 0
    assert not {each["event"] for each in daemon.events()} & {"message_refused", "kafka_unchecked", "beacon_failed"}
    assert {topic.replicas for topic in kafka.topics.values()} == {3}
    assert all(name.startswith("acme.") for name in (*kafka.topics, *kafka.groups, *kafka.client_ids))

    kafka.grant_only(documented_rights("`feed`"))
    indexd("feed", write_messages(tmp_path / "late.jsonl", closes("2024-02-05")), env=env)
    kafka.grant_only(documented_rights("`tail`"))
    assert json.loads(indexd("tail", "index.closes", "--from-start", "--count", 1, env=env).stdout)["level"] == "100.00"
