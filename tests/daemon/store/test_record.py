"""Restatements, and the commands that show and move the record."""

import json

import pytest

from daemon.store.layout import Keys
from tests.clients import indexd, levels_of, table, write_messages
from tests.equities import action, clock, closes, decision, fx, share
from tests.servers import Valkey
from tests.support import ROOT, data


def test_one_corrected_dividend_restates_exactly_the_closes_that_change(valkey, kafka, run, subscribe, tmp_path):
    files = [data(f"banks/{name}.csv") for name in ("closes", "actions", "fx", "reference")] + [data("futures/cgb.csv")]
    daemon = run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed").ready()
    subscriber = subscribe(kafka)
    bank_days = ("--index", "SOLBKSEW", "--to", "2024-12-31")
    indexd("feed", *files[:4], "--kafka", kafka.address)
    before = levels_of(table(indexd("calc", *files[:4], *bank_days)))
    subscriber.wait_for_closes(before)

    correction = action("dividend", "JPM", "2011-04-04", amount=0.27, as_of="2025-01-02T10:00:00Z")
    path = write_messages(tmp_path / "correction.jsonl", [correction])
    indexd("feed", path, files[4], "--kafka", kafka.address, "--to", "2014-12-31")
    after = levels_of(table(indexd("calc", *files[:4], path, *bank_days)))
    changed = sorted(when for (index, when), close in after.items() if close != before[index, when])
    assert 1000 < len(changed) < len([when for _, when in after if when >= "2011-04-04"])
    [notice] = subscriber.wait_for("index.notices", kind="restatement", index="SOLBKSEW")
    subscriber.wait_for_closes(after, index="SOLBKSEW")
    assert [close["date"] for close in subscriber.messages("index.closes", index="SOLBKSEW", revision=1)] == changed
    assert len(subscriber.messages("index.closes", index="SOLBKSEW")) == len(before) + len(changed)
    assert (notice["count"], notice["cause"]) == (len(changed), "dividend JPM 2011-04-04")
    subscriber.wait_for("index.closes", index="CIBCCATB", date="2014-12-31")
    assert len(daemon.events("restatement", index="SOLBKSEW")) == 1

    text = indexd("explain", "SOLBKSEW", changed[0], "--redis", valkey.url).stdout
    assert f"revision 0: {before['SOLBKSEW', changed[0]][0]}" in text
    assert f"revision 1: {after['SOLBKSEW', changed[0]][0]}" in text
    assert '"amount":0.27' in text and '"amount":0.25' in text and "Index = sum(x * p * f) / D" in text


HISTORY = [
    share("A"),
    share("=B()"),
    *closes("A", "2024-01-08", 100, 110, None, 120),
    *closes("=B()", "2024-01-08", 50, 50, 50, 50),
    *fx("2024-01-08", 1.25, 1.25, 1.25, 1.25),
    decision("exclusion", "A", "2024-01-10", by="the committee", reason="illiquid"),
    clock("2024-01-12T00:00:00Z"),
]
INDEX = ("--clock", "feed", "--index", "SOLBKSEW")


@pytest.fixture
def small(valkey, mosquitto, run, subscribe):
    """Four closes, one of them carried and one restated, and a rejected message."""
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, *INDEX, "--start", "2024-01-08").ready()
    client = subscribe(mosquitto)
    client.send("market.quotes", HISTORY, b"{oops")
    client.wait_for("index.closes", 4)
    client.send("market.quotes", closes("A", "2024-01-11", 130))
    client.wait_for("index.notices", kind="restatement")
    assert daemon.stop() == 0
    return client


def test_explain_members_and_verify(small, valkey):
    store = ("--redis", valkey.url)
    assert "A from 2024-01-09" in indexd("explain", "SOLBKSEW", "2024-01-10", *store).stdout
    assert "has not closed 2024-01-12" in indexd("explain", "SOLBKSEW", "2024-01-12", *store, code=2).stderr
    members = table(indexd("members", "SOLBKSEW", "2024-01-11", *store))
    assert {row["instrument"]: float(row["weight"]) for row in members} == pytest.approx(
        {"'=B()": 50 / 115, "A": 65 / 115}
    )
    assert "4 closes compared, 0 differ" in indexd("verify", *store).stderr

    key = Keys(0).closes("SOLBKSEW")
    for place, element in enumerate(valkey.client().lrange(key, 0, -1)):
        valkey.client().lset(key, place, element.replace(b'09","level":"105.00', b'09","level":"105.01'))
    [difference] = table(indexd("verify", *store, code=1))
    assert list(difference.values()) == ["2024-01-09", "SOLBKSEW", "105.01 ok", "105.00 ok"]


def test_an_export_is_the_whole_record(small, valkey, mosquitto, run, tmp_path):
    backup = tmp_path / "backup.jsonl"
    indexd("export", backup, "--redis", valkey.url)
    text = backup.read_text()
    assert all(
        part in text for part in ('"price":120.0', '"price":130.0', "{oops", "illiquid", '"withholding_tax":0.15')
    )
    history = indexd("history", "SOLBKSEW", "--redis", valkey.url).stdout
    assert indexd("calc", backup, "--start", "2024-01-08").stdout == history
    assert "already holds" in indexd("import", backup, "--redis", valkey.url, code=2).stderr
    with Valkey(tmp_path / "restored") as restored:
        cut = tmp_path / "cut.jsonl"
        cut.write_text("".join(text.splitlines(keepends=True)[:-3]))
        assert "not a whole export" in indexd("import", cut, "--redis", restored.url, code=2).stderr
        assert restored.client().dbsize() == 0
        indexd("import", backup, "--redis", restored.url)
        assert indexd("export", "--redis", restored.url).stdout == text
        indexd("verify", "--redis", restored.url)
        daemon = run("--redis", restored.url, "--mqtt", mosquitto.url, *INDEX, "--start", "2024-01-08").ready()
        small.send("market.quotes", [*closes("A", "2024-01-12", 140), clock("2024-01-13T00:00:00Z")])
        assert small.wait_for("index.closes", date="2024-01-12")[0]["level"] == "120.00"
        assert [event["date"] for event in daemon.events("close")] == ["2024-01-12"]
        assert not daemon.events("rebalance")


def test_a_changed_definition_restates_only_when_told_to(small, valkey, mosquitto, run, tmp_path):
    (tmp_path / "own").mkdir()
    shipped = (ROOT / "indexcalc" / "shipped" / "SOLBKSEW.toml").read_text()
    (tmp_path / "own" / "index.toml").write_text(shipped.replace("base_level = 100", "base_level = 1000"))
    arguments = (
        "--redis",
        valkey.url,
        "--mqtt",
        mosquitto.url,
        *INDEX,
        "--start",
        "2024-01-08",
        "--definitions",
        tmp_path / "own",
    )
    daemon = run(*arguments).ready()
    assert "base_level" in daemon.wait_for("definition_changed")["reason"]
    small.send("market.quotes", [*closes("A", "2024-01-12", 140), clock("2024-01-13T00:00:00Z")])
    assert small.wait_for("index.closes", date="2024-01-12")[0]["level"] == "120.00"
    assert daemon.stop() == 0

    run(*arguments, "--restate", "SOLBKSEW").ready()
    assert small.wait_for("index.notices", 2, kind="restatement")[1]["cause"] == "a new definition (base_level)"
    assert small.wait_for("index.closes", date="2024-01-12", revision=1)[0]["level"] == "1200.00"
    assert "under version 2" in indexd("explain", "SOLBKSEW", "2024-01-12", "--redis", valkey.url).stdout


def test_a_late_disruption_withdraws_a_close_and_its_cancellation_brings_it_back(small, valkey, mosquitto, run):
    run("--redis", valkey.url, "--mqtt", mosquitto.url, *INDEX, "--start", "2024-01-08").ready()
    disruption = {"type": "disruption", "index": "SOLBKSEW", "date": "2024-01-09", "until": "2024-01-09"}
    small.send("index.control", disruption)
    assert small.wait_for("index.closes", date="2024-01-09", revision=1)[0]["status"] == "withdrawn"
    assert "2024-01-09" not in indexd("history", "SOLBKSEW", "--redis", valkey.url).stdout
    small.send("index.control", disruption | {"cancelled": True})
    assert small.wait_for("index.closes", date="2024-01-09", revision=2)[0]["status"] == "ok"


def test_bad_messages_are_rejected_and_their_neighbours_taken(valkey, kafka, run, subscribe):
    daemon = run("--redis", valkey.url, "--kafka", kafka.address, *INDEX, "--start", "2024-01-08").ready()
    client = subscribe(kafka)
    hostile = "a/#+{0}:x\"'"
    bad = [
        b"\xff",
        b"[" * 5000,
        json.dumps(closes("A", "2024-01-08", float("nan"))).encode(),
        b'{"type":"quote"}',
        b"x" * 9000,
    ]
    client.send("market.quotes", bad[0], HISTORY[:-1], *bad[1:], closes(hostile, "2024-01-08", 1), HISTORY[-1])
    client.wait_for("index.closes", 4)
    rejected = client.wait_for("index.rejected", len(bad))
    assert [(each["topic"], each["offset"]) for each in rejected] == [("market.quotes", n) for n in (0, 2, 3, 4, 5)]
    assert "finite" in rejected[2]["reason"] and rejected[4]["input"] == "x" * 2000
    assert daemon.stop() == 0 and len(daemon.events("rejected")) == len(bad)
    assert not valkey.client().keys("*#*")


def test_repeats_and_ticks_do_not_grow_redis(small, valkey, mosquitto, run):
    def size_after(first):
        daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, *INDEX, "--start", "2024-01-08").ready()
        times = [f"2024-01-12T{first + n // 60}:{n % 60:02}:00Z" for n in range(120)]
        for time in times:
            small.send(
                "market.quotes",
                [HISTORY[0], {"type": "trade", "instrument": "A", "time": time, "price": 130}, clock(time)],
            )
        small.wait_for("index.ticks", time=times[-1].replace("Z", ".000+00:00"))
        assert daemon.stop() == 0
        client = valkey.client()
        return {
            key: client.llen(key) if client.type(key) == b"list" else client.hlen(key) for key in client.scan_iter()
        }

    assert size_after(15) == size_after(17)
