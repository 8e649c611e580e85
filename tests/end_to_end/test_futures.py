"""Real settlement prices in through real brokers, and the closes that `calc` gives out."""

import random
from functools import cache

import pytest

from tests.clients import indexd, levels_of, table, write_messages
from tests.servers import until
from tests.support import data, rows

END = "2017-07-31"


def treasuries():
    return data("futures/ty.csv"), data("futures/rates.csv")


@cache
def treasury_closes():
    closes = levels_of(table(indexd("calc", *treasuries(), "--index", "SOLUS10T2", "--to", END)))
    assert len(closes) == 4387
    return closes


@cache
def canadian_closes():
    done = indexd("calc", data("futures/cgb.csv"), "--index", "CIBCCATB", code=1)
    assert "CGBM2015" in done.stderr and "2015-02-23" in done.stderr
    return levels_of(table(done))


def test_seventeen_years_through_kafka(valkey, kafka, run, subscribe):
    daemon = run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed").ready()
    subscriber = subscribe(kafka)
    indexd("feed", *treasuries(), "--kafka", kafka.address)
    subscriber.wait_for_closes(treasury_closes(), END)
    closes = subscriber.messages("index.closes")
    assert [close["seq"] for close in closes] == list(range(1, len(closes) + 1))
    assert {close["revision"] for close in closes} == {0}
    assert {key for key, _ in subscriber.raw("index.closes")} == {"SOLUS10T2"}
    assert float(closes[4386]["excess_return"]) < float(closes[4386]["level"])
    assert daemon.stop() == 0 and not daemon.events("disconnected")
    assert len(daemon.events("close")) == len(closes)
    assert len(daemon.events("roll")) == 70 * 5
    assert levels_of(table(indexd("history", "SOLUS10T2", "--redis", valkey.url))) == treasury_closes()


def test_the_hole_stops_one_index_until_the_prices_come(valkey, mosquitto, run, subscribe):
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed").ready()
    subscriber = subscribe(mosquitto)
    indexd("feed", data("futures/cgb.csv"), *treasuries(), "--mqtt", mosquitto.url, "--to", END)
    subscriber.wait_for_closes(canadian_closes() | treasury_closes())
    daemon.wait_for("waiting", index="CIBCCATB", reason="a settlement price of CGBM2015 on or before 2015-02-23")
    [alert] = subscriber.wait_for("index.notices", index="CIBCCATB", alert="waiting")
    assert "CGBM2015" in alert["text"] and "2015-02-23" in alert["text"]

    missing = [
        {"type": "settlement", "instrument": "CGBM2015", "date": f"2015-02-{day}", "price": 143.5} for day in (23, 24)
    ]
    subscriber.send("market.settlements", missing)
    extra = write_messages(mosquitto.directory / "missing.jsonl", missing)
    resumed = levels_of(table(indexd("calc", data("futures/cgb.csv"), extra, "--to", END)))
    assert ("CIBCCATB", END) in resumed
    subscriber.wait_for_closes(resumed, index="CIBCCATB")
    daemon.wait_for("resumed", index="CIBCCATB")
    late = subscribe(mosquitto)
    assert late.wait_for("index.closes", index="CIBCCATB")[0]["date"] == END


@pytest.mark.parametrize("broker", ["kafka", "mosquitto"])
def test_kill_midway_and_restart(broker, request, valkey, run, subscribe):
    server = request.getfixturevalue(broker)
    where = ("--kafka", server.address) if broker == "kafka" else ("--mqtt", server.url)
    arguments = ("--redis", valkey.url, *where, "--clock", "feed", "--index", "SOLUS10T2")
    first = run(*arguments).ready()
    subscriber = subscribe(server)
    indexd("feed", *treasuries(), *where, "--to", "2009-12-31")
    until(lambda: first.events("close"))
    first.kill()
    indexd("feed", *treasuries(), *where)
    run(*arguments).ready()
    subscriber.wait_for_closes(treasury_closes(), END)
    assert {close["revision"] for close in subscriber.messages("index.closes")} == {0}


def test_shuffled_and_duplicated_history_under_the_wall_clock(valkey, kafka, mosquitto, run, subscribe):
    daemon = run(
        "--redis", valkey.url, "--kafka", kafka.address, "--mqtt", mosquitto.url, "--index", "SOLUS10T2"
    ).ready()
    on_kafka, on_mqtt = subscribe(kafka), subscribe(mosquitto)
    daemon.wait_for("waiting", reason="a settlement price of TYH2000 on or before 2000-01-03")
    facts = rows("futures/ty.csv") + rows("futures/rates.csv")
    shuffle = random.Random(1)
    facts += shuffle.sample(facts, 5000)
    shuffle.shuffle(facts)
    early, late = facts[:-3000], facts[-3000:]
    on_kafka.send("market.settlements", *early)
    on_kafka.wait_for("index.closes")
    on_mqtt.send("market.settlements", *(late[first : first + 100] for first in range(0, 3000, 100)))
    for subscriber in (on_kafka, on_mqtt):
        subscriber.wait_for_closes(treasury_closes(), END)
    assert on_kafka.messages("index.closes", revision=1)
    assert on_kafka.wait_for("index.notices", kind="restatement")
