"""What the port says while sessions run and stall, servers fail, and workers share the work."""

import signal
from datetime import UTC, datetime, timedelta

from tests.clients import indexd, table
from tests.daemon.web.support import LAST, port_of
from tests.equities import clock, closes, fx
from tests.servers import until

BANKS = "/api/indices/SOLBKSEW"


def test_a_session_from_its_first_tick_to_its_close(market):
    port = market.port
    until(lambda: market.tick(123) and port.get(BANKS)["session"] == "live")
    ticks = [market.tick(price) for price in (124, 126, 125)]
    assert ticks[-1].items() <= port.get(BANKS)["tick"].items()
    points = port.pages(f"{BANKS}/intraday?limit=2")
    sent = [{key: tick[key] for key in points[0]} for tick in market.client.messages("index.ticks", index="SOLBKSEW")]
    assert points[-1] == sent[-1] and points == [point for point in sent if point in points]
    until(lambda: market.tick(125) and len(port.pages(f"{BANKS}/intraday?limit=2")) > 2)
    until(lambda: market.tick(None, minutes=2) and port.get(BANKS)["session"] == "stale")

    market.stall()
    assert port.wait_for("SOLBKSEW", lambda row: row["tick"]["age_seconds"] >= 3600)["session"] == "stalled"
    metrics = port.metrics()
    assert (metrics["indexd_sessions", "stalled"], metrics["indexd_sessions", "live"]) == (2, 0)
    assert metrics["indexd_tick_age_seconds", "SOLBKSEW"] >= 3600
    asked = indexd("status", "--http", port.url, "--index", "SOLBKSEW", code=1)
    assert [(row["status"], row["session"]) for row in table(asked)] == [("ok", "stalled")]

    market.send(*closes("B", "2024-03-20", 44), *fx("2024-03-20", 1.25), clock("2024-03-20T23:59:00Z"))
    ended = port.wait_for("SOLBKSEW", lambda row: row["close"]["date"] == "2024-03-20")
    assert (ended["session"], ended["status"]) == ("closed", "stale")  # C's price was carried

    market.send({"type": "disruption", "index": "MINE", "date": "2024-03-20", "until": "2024-03-20"}, {"type": "x"})
    assert port.wait_for("MINE", lambda row: row["status"] == "no_level")["close"]["status"] == "withdrawn"
    assert port.pages("/api/indices/MINE/history")[-1]["date"] == LAST
    metrics = port.metrics()
    assert metrics["indexd_index_status", "MINE", "no_level"] == metrics["indexd_rejections_total"] == 1
    assert metrics["indexd_indices", "waiting"] == 1 and metrics["indexd_tick_latency_seconds_count"] > 0
    assert metrics["indexd_close_age_seconds", "SOLBKSEW"] == 149 * 60  # from 22:30 in Berlin


def test_a_standby_answers_and_outages_show(market):
    active, standby = market.port, port_of(market.start()).wait_until_ready()
    assert (active.get("/readyz")["role"], standby.get("/readyz")["role"]) == ("active", "standby")
    assert standby.get(BANKS) == active.get(BANKS) | {"session": "elsewhere"}
    for route in ("history", "closes", "notices", "members", "members?date=2024-03-06"):
        assert standby.get(f"{BANKS}/{route}") == active.get(f"{BANKS}/{route}")
    assert standby.get(f"{BANKS}/intraday") == {"session": "elsewhere", "date": None, "items": [], "next": None}
    assert (active.metrics()["indexd_shards_owned"], standby.metrics()["indexd_shards_owned"]) == (8, 0)

    # A declared holiday has no close, and only the record tells the standby so.
    market.send({"type": "holiday", "calendar": "NYSE", "date": "2024-03-20"}, clock("2024-03-21T01:00:00Z"))
    until(lambda: standby.get("/api/indices")["time"].startswith("2024-03-21"))
    standby.wait_for("SOLBKSEW", lambda row: (row["status"], row["close"]["date"]) == ("ok", LAST))

    market.mosquitto.kill()
    until(lambda: active.request("/readyz").status == 503)
    assert "the mqtt input link is down" in active.get("/readyz", 503)["reasons"]
    assert active.metrics()["indexd_link_up", "mqtt input"] == active.metrics()["indexd_ready"] == 0

    market.valkey.process.send_signal(signal.SIGSTOP)  # it takes connections, and never answers
    assert active.get(BANKS, 503) == {"error": "Redis does not answer"}
    assert active.get("/healthz") and active.metrics()["indexd_input_records_total"] > 0
    market.valkey.kill()
    until(lambda: "the redis link is down" in standby.request("/readyz").text)
    assert standby.get(f"{BANKS}/history", 503) == {"error": "Redis does not answer"}
    market.valkey.start()
    standby.wait_for("SOLBKSEW", lambda row: row["close"]["date"] == LAST)


def test_two_workers_on_kafka_each_answer_for_all(valkey, kafka, run):
    start = (datetime.now(UTC) + timedelta(30)).date()
    workers = [run("--redis", valkey.url, "--kafka", kafka.address, "--start", start) for _ in range(2)]
    ports = [port_of(worker) for worker in workers]
    until(lambda: [port.metrics()["indexd_shards_owned"] for port in ports] == [4, 4])
    first, second = (port.wait_until_ready().pages("/api/indices") for port in ports)
    assert len(first) == 10 and [row["name"] for row in first] == [row["name"] for row in second]
    for here, there in zip(first, second, strict=True):
        assert {here["session"], there["session"]} in ({None}, {"closed", "elsewhere"})
        assert here["status"] == there["status"] == "pending"
    assert sum(port.metrics()["indexd_indices", "pending"] for port in ports) == 10
    assert len(table(indexd("status", "--redis", valkey.url))) == 10
