"""Deployments that share their brokers."""

import json

import pytest
from confluent_kafka.admin import AdminClient

from daemon.settings import load_settings
from indexcalc.errors import BadInput
from tests.clients import indexd, write_messages


@pytest.mark.parametrize(("given", "used"), [("acme", "acme."), ("acme/prod/", "acme.prod."), ("acme-", "acme-")])
def test_a_prefix_is_joined_to_a_name_by_one_separator(given, used):
    assert load_settings(topic_prefix=given).topic_prefix == used


@pytest.mark.parametrize("given", ["a/#", "a+", "$SYS", "a..b", "é", "a" * 101, "index.closes"])
def test_a_prefix_that_a_broker_would_misread_is_refused(given):
    with pytest.raises(BadInput, match="topic_prefix"):
        load_settings(topic_prefix=given)


def test_a_prefixed_deployment_keeps_to_its_own_names(tansu, mosquitto, valkey, run, subscribe, tmp_path):
    kafka, mqtt, prefix = ("--kafka", tansu.address), ("--mqtt", mosquitto.url), ("--topic-prefix", "acme.test")
    index = ("--index", "CIBCCATB", "--start", "2024-01-02", "--clock", "feed")
    neighbour = subscribe(mosquitto)
    daemon = run(*kafka, *mqtt, *prefix, *index, "--redis", valkey.url).ready()
    price = {"type": "settlement", "instrument": "CGBH2024", "price": 100}
    neighbour.send("market.settlements", price | {"date": "2024-01-04"})
    neighbour.send("acme.test.market.settlements", price | {"date": "2024-01-02"})
    indexd("feed", write_messages(tmp_path / "a.jsonl", [price | {"date": "2024-01-03"}]), *kafka, *prefix)
    daemon.wait_for("close", date="2024-01-03")

    for broker in (kafka, mqtt):
        shown = indexd("tail", "index.closes", *broker, *prefix, "--from-start", "--count", 1).stdout
        assert json.loads(shown)["index"] == "CIBCCATB"
    assert "2024-01-04" not in indexd("export", "--redis", valkey.url).stdout.replace("2024-01-04T", "")
    assert not neighbour.received
    topics = AdminClient({"bootstrap.servers": tansu.address}).list_topics(timeout=20).topics
    assert "acme.test.indexd.shards" in topics
    assert all(topic.startswith("acme.test.") for topic in topics)
