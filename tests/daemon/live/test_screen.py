"""Bad prints, a crash, cancelled trades and the market's own events, through a real broker."""

from datetime import UTC, datetime

import pytest
import rtoml

from indexcalc.messages.codec import TOPIC_OF
from tests.cases import command
from tests.clients import levels_of, table, write_messages
from tests.equities import clock, fx, share, trade
from tests.indexcalc.equity.support import PLAIN, event, july, prices, renamed


def at(time, number=2):
    return f"{july(number)}T{time}:00-04:00"


def rate(time, value):
    return {"type": "fx", "pair": "USDCAD", "time": at(time), "rate": value}


class Market:
    """Two shares at 100 and 50, with half the index each, on the feed clock."""

    def __init__(self, directory, valkey, kafka, run, subscribe, **keys):
        self.directory, self.sent = directory, []
        (directory / "own").mkdir()
        ticks = {"open": "09:00", "market_hours": ["09:30", "16:00"]}
        (directory / "own" / "t.toml").write_text(rtoml.dumps(PLAIN | {"decimals": 2} | keys | {"ticks": ticks}))
        self.own = "--definitions", directory / "own", "--index", "T"
        self.start = lambda: run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed", *self.own).ready()
        self.daemon, self.client = self.start(), subscribe(kafka)

    def send(self, *messages):
        self.sent += messages
        for message in messages:
            self.client.send(TOPIC_OF[message["type"]], message)

    def tick(self, time, *messages):
        self.send(*messages, clock(time))
        moment = datetime.fromisoformat(time).astimezone(UTC).isoformat(timespec="milliseconds")
        [tick] = self.client.wait_for("index.ticks", time=moment)
        return tick["level"], tick["status"], *tick.get("suspect", ())

    def close(self, number, **fields):
        return self.client.wait_for("index.closes", date=july(number), **fields)[0]

    def assert_calc_agrees(self):
        done = command("calc", write_messages(self.directory / "all.jsonl", self.sent), *self.own)
        self.client.wait_for_closes(levels_of(table(done)))
        return done.stderr


@pytest.fixture
def market(tmp_path, valkey, kafka, run, subscribe):
    return lambda **keys: Market(tmp_path, valkey, kafka, run, subscribe, **keys)


def test_a_hundredfold_print_reaches_nothing_and_a_real_fall_gets_through_on_its_third_trade(market):
    market = market(currency="CAD")

    def traded(time, name, price):
        return market.tick(at(time), trade(name, at(time), price))

    market.send(*prices("A", 100), *prices("B", 50), *fx(july(1), 1.25))
    assert traded("09:31", "A", 10_000) == ("100.00", "stale", "A")
    assert traded("09:32", "B", 51) == ("101.00", "stale", "A")
    assert traded("09:33", "A", 102) == ("102.00", "ok")
    assert market.tick(at("09:34"), rate("09:34", 0.0125)) == ("102.00", "stale", "USDCAD")
    assert market.tick(at("15:50"), rate("15:50", 1.25), trade("A", at("15:50"), 20)) == ("102.00", "stale", "A")
    assert traded("15:51", "A", 21) == ("102.00", "stale", "A")
    assert len(market.daemon.events("tick_set_aside")) == 4
    market.daemon.kill()
    market.start()
    assert market.tick(at("15:52"), trade("A", at("15:51"), 21)) == ("102.00", "stale", "A")
    assert traded("15:53", "A", 20) == ("61.00", "ok")
    assert traded("15:54", "B", 52) == ("62.00", "ok")
    assert traded("15:55", "B", 53) == ("63.00", "ok")
    assert market.tick(at("15:56"), trade("B", at("15:55"), 53) | {"cancelled": True})[0] == "62.00"
    assert traded("15:59", "B", 5200) == ("62.00", "stale", "B")
    last = market.client.messages("index.ticks")[-1]
    assert (last["open"], last["high"], last["low"]) == ("100.00", "102.00", "61.00")

    market.send(clock(at("17:00")))
    close = market.close(2)
    assert (close["level"], close["status"], close["from_ticks"]) == ("62.00", "ok", ["A", "B"])
    market.send(trade("B", at("15:54"), 52) | {"cancelled": True})
    assert market.close(2, revision=1)["level"] == "61.00"
    assert market.assert_calc_agrees().count("set aside") == 5


def test_ticks_follow_a_rename_a_spin_off_pence_an_insolvency_and_a_short_session(market):
    market = market(currency="GBP", price_currency="GBp", calendar="NYSE", wait_for_closes=True)
    market.send(*prices("A", 100), *prices("B", 50), *prices("N", 7000), share("B", july(2), currency="GBP"))
    market.send(share("S", july(2), currency="GBP"))
    market.send(renamed("A", "N", 2), event("spin_off", "B", 2, new_instrument="S", ratio=1, price=0.4))
    assert market.tick(at("09:30"), trade("N", at("20:00", 1), 7000), trade("A", at("09:30"), 1))[0] == "100.00"
    assert market.tick(at("09:31"), trade("N", at("09:31"), 110)) == ("105.00", "ok")
    assert market.tick(at("15:58"), trade("B", at("15:58"), 0.11)) == ("106.00", "ok")
    assert market.tick(at("15:59"), trade("S", at("15:59"), 0.42)) == ("108.00", "ok")

    market.send(clock(at("16:31")))
    assert "B, N, S" in market.daemon.wait_for("waiting", index="T")["reason"]
    market.send(*prices("N", 112, first=2), clock(at("16:45")))
    close = market.close(2)
    assert (close["level"], close["revision"], close["from_ticks"]) == ("109.00", 0, ["B", "S"])

    market.send(event("insolvency", "N", 3))
    assert market.tick(at("12:59", 3), trade("S", at("12:59", 3), 0.43)) == ("110.00", "ok")
    assert market.tick(at("15:00", 3)) == ("110.00", "ok")  # the NYSE closes at 13:00 on 3 July
    assert market.tick(at("15:01", 3), trade("N", at("12:59", 3), 56)) == ("82.00", "ok")
    market.send(*prices("B", 0.11, first=3), clock(at("17:00", 3)))
    assert (market.close(3)["level"], market.close(3)["status"]) == ("82.00", "ok")
    market.assert_calc_agrees()
