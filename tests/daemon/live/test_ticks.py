"""Trades and FX in, ticks out."""

from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

import pytest

from tests.clients import indexd, levels_of, table, write_messages
from tests.equities import action, clock, closes, fx, share, trade
from tests.servers import until
from tests.support import data, rows


def cents(value):
    return str(Decimal(repr(value)).quantize(Decimal("0.01"), ROUND_HALF_UP))


def test_a_real_session_gives_the_formulas_ticks_and_calcs_closes(valkey, kafka, run, subscribe):
    history = [data(f"banks/{name}.csv") for name in ("closes", "actions", "fx", "reference")]
    intraday, start = data("banks/intraday-2022-11.csv"), ("--start", "2022-11-08", "--index", "SOLBKSEW")
    run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed", *start).ready()
    subscriber = subscribe(kafka)
    indexd("feed", *history, intraday, "--kafka", kafka.address, "--to", "2022-11-10")
    subscriber.wait_for_closes(levels_of(table(indexd("calc", *history, intraday, *start, "--to", "2022-11-10"))))
    assert {close["revision"] for close in subscriber.messages("index.closes")} == {0}

    # Section 3.1 and 3.4, worked out from the files alone.
    price = {(row["date"], row["instrument"]): float(row["price"]) for row in rows("banks/closes.csv")}
    price |= {(row["date"], "USDCAD"): float(row["rate"]) for row in rows("banks/fx.csv")}
    names = [name for when, name in price if when == "2022-11-08" and name != "USDCAD"]
    shares = {name: 100 / len(names) / (price["2022-11-08", name] * price["2022-11-08", "USDCAD"]) for name in names}
    live, divisor, wanted = rows("banks/intraday-2022-11.csv"), 1.0, {}
    for before, today in (("2022-11-08", "2022-11-09"), ("2022-11-09", "2022-11-10")):
        now = {name: price[before, name] for name in [*names, "USDCAD"]}
        paid = {row["instrument"]: float(row["amount"]) for row in rows("banks/actions.csv") if row["date"] == today}
        value = sum(shares[name] * now[name] for name in names)
        divisor = round(divisor * (value - sum(shares[name] * paid[name] * 0.85 for name in paid)) / value, 6)
        now |= {name: now[name] - paid[name] for name in paid}
        for row in sorted((row for row in live if row["time"].startswith(today)), key=lambda row: row["time"]):
            now[row["instrument"] or row["pair"]] = float(row["price"] or row["rate"])
            if "03:00" <= row["time"][11:16] <= "16:30":  # 09:00 to 22:30 in Berlin
                level = sum(shares[name] * now[name] for name in names) * now["USDCAD"] / divisor
                wanted[datetime.fromisoformat(row["time"])] = cents(level)
    assert len(wanted) > 780
    ticks = subscriber.wait_for("index.ticks", len(wanted))
    assert {datetime.fromisoformat(tick["time"]): tick["level"] for tick in ticks} == wanted
    day = [tick for tick in ticks if tick["date"] == "2022-11-10"]
    levels = [Decimal(tick["level"]) for tick in day]
    assert [Decimal(day[-1][key]) for key in ("open", "high", "low")] == [levels[0], max(levels), min(levels)]
    assert day[-1]["previous_close"] == subscriber.closes()["SOLBKSEW", "2022-11-09"][0]
    assert Decimal(day[-1]["change"]) == levels[-1] - Decimal(day[-1]["previous_close"])
    assert (day[0]["traded_weight"], day[-1]["traded_weight"]) == (0, pytest.approx(1, abs=0.11))


class Session:
    """Two shares at 100 and 50, on the feed clock."""

    def __init__(self, valkey, mosquitto, run, subscribe, first):
        where = ("--redis", valkey.url, "--mqtt", mosquitto.url)
        self.start = lambda: run(*where, "--clock", "feed", "--start", first, "--index", "SOLBKSEW").ready()
        self.daemon, self.client = self.start(), subscribe(mosquitto)
        self.send(share("A"), share("B"), *closes("A", first, 100), *closes("B", first, 50), *fx(first, 1.25))

    def send(self, *messages):
        self.client.send("market.quotes", list(messages))

    def tick(self, time, *messages):
        self.send(*messages, clock(time))
        return self.client.wait_for(
            "index.ticks", time=datetime.fromisoformat(time).astimezone(UTC).isoformat(timespec="milliseconds")
        )[0]


@pytest.fixture
def session(valkey, mosquitto, run, subscribe):
    return lambda first: Session(valkey, mosquitto, run, subscribe, first)


def test_the_window_follows_berlin_while_the_clocks_differ(session):
    market = session("2024-03-27")  # New York is on summer time; Berlin follows on the 31st, after Good Friday
    times = [
        f"2024-{day}T{time}Z"
        for day in ("03-28", "03-29", "03-30", "04-01")
        for time in ("06:59:59", "07:00:00", "07:59:59", "08:00:00", "20:30:00", "20:30:01", "21:30:00", "21:30:01")
    ]
    market.send(*map(clock, times), clock("2024-04-02T00:00:00Z"))
    market.tick("2024-04-02T07:00:00Z")
    assert [tick["time"][5:19] for tick in market.client.messages("index.ticks")][:-1] == [
        *(f"03-28T{time}" for time in ("08:00:00", "20:30:00", "20:30:01", "21:30:00")),
        *(f"04-01T{time}" for time in ("07:00:00", "07:59:59", "08:00:00", "20:30:00")),
    ]


def test_one_session_with_actions_bad_ticks_a_quiet_feed_and_a_crash(session):
    market = session("2024-01-08")

    def at(time):
        return f"2024-01-09T{time}+01:00"

    def seen(tick):
        return tick["level"], tick["status"]

    after_hours = trade("A", "2024-01-09T00:30:00+01:00", 101)  # still cum split
    assert seen(market.tick(at("09:00:00"), after_hours, action("split", "A", "2024-01-09", ratio=2))) == (
        "100.00",
        "stale",
    )
    rate = {"type": "fx", "pair": "USDCAD", "time": at("10:00:00"), "rate": 1.5}
    assert seen(market.tick(at("10:00:00"), rate)) == ("120.00", "ok")
    assert seen(market.tick(at("15:40:00"), rate | {"time": at("15:40:00"), "rate": 1.25})) == ("100.00", "stale")
    tick = market.tick(at("15:41:00"), trade("A", at("15:41:00"), 40))
    assert (*seen(tick), tick["traded_weight"]) == ("90.00", "ok", pytest.approx(4 / 9, abs=1e-6))
    older, future = trade("A", at("15:40:30"), 1), trade("A", "2024-06-03T16:00:00Z", 1000)
    assert seen(market.tick(at("15:41:01"), older, future)) == ("90.00", "ok")
    assert seen(market.tick(at("15:41:02"), action("split", "A", "2024-01-09", ratio=2.5))) == ("100.00", "ok")
    tick = market.tick(at("15:41:03"), *closes("B", "2024-01-08", 25))
    assert seen(tick) == ("100.00", "ok")
    assert seen(market.tick(at("15:41:04"), trade("B", at("15:41:04"), 26))) == ("102.00", "ok")

    market.daemon.kill()
    market.start()
    after = market.tick(at("15:43:00"))
    assert [after[key] for key in ("level", "status", "open", "high", "low")] == [
        "102.00",
        "stale",
        "100.00",
        "120.00",
        "90.00",
    ]
    assert after["seq"] > tick["seq"]
    assert market.tick(at("16:30:00"))["fx_quiet"] and market.client.wait_for("index.notices", alert="fx_quiet")

    market.send(clock(at("22:30:01")))
    assert seen(market.client.wait_for("index.closes", date="2024-01-09")[0]) == ("102.00", "stale")
    market.send(*closes("B", "2024-01-09", 27))
    assert market.client.wait_for("index.closes", date="2024-01-09", revision=1)[0]["level"] == "104.00"


def test_the_treasury_index_ticks_from_the_evening_before(valkey, mosquitto, run, subscribe, tmp_path):
    where = ("--mqtt", mosquitto.url)
    run("--redis", valkey.url, *where, "--clock", "feed", "--start", "2024-01-05", "--index", "SOLUS10T2").ready()
    subscriber = subscribe(mosquitto)
    history = [
        {"type": "settlement", "instrument": "TYH2024", "date": "2024-01-05", "price": 100},
        {"type": "rate", "series": "SOFR", "date": "2024-01-05", "percent": 11.73839},
    ]
    times = ("05T18:00:00", "07T17:59:59", "07T18:00:00", "08T16:55:00", "08T16:55:01")
    trades = [trade("TYH2024", f"2024-01-{time}-05:00", 100 + n) for n, time in enumerate(times)]
    indexd("feed", write_messages(tmp_path / "in.jsonl", [*history, *trades, clock("2024-01-08T23:00:00Z")]), *where)
    ticks = subscriber.wait_for("index.ticks", 3)
    assert [(tick["time"][8:19], tick["date"], tick["level"]) for tick in ticks[:2]] == [
        ("07T23:00:00", "2024-01-08", "102.10"),  # three days' interest at 12%
        ("08T21:55:00", "2024-01-08", "103.10"),
    ]


def test_on_the_wall_clock_an_index_ticks_on_every_move_and_closes_at_its_fixing(kafka, run, subscribe, tmp_path):
    now = datetime.now(UTC)
    zones = [(hours, now + timedelta(hours=hours)) for hours in range(-12, 15)]
    hours, local = min(zones, key=lambda zone: abs(zone[1].hour - 12))
    fixing = local + timedelta(seconds=35)
    today, yesterday = str(local.date()), str(local.date() - timedelta(days=1))
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "live.toml").write_text(
        f'id = "LIVE"\nname = "Live"\nmethod = "equity"\ncurrency = "USD"\nprice_currency = "USD"\nreturns = "price"\n'
        f'calendar = "DAILY"\nstart = {yesterday}\ntimezone = "Etc/GMT{-hours:+}"\nfixing = "{fixing:%H:%M:%S}"\n'
        '[selection]\nuniverse = ["A"]\n[ticks]\nopen = "01:00"\nbeat_seconds = 0\n'
    )
    run("--kafka", kafka.address, "--definitions", tmp_path / "own", "--index", "LIVE").ready()
    subscriber = subscribe(kafka)
    subscriber.send("market.quotes", *closes("A", yesterday, 10))
    assert subscriber.wait_for("index.ticks")[0]["status"] == "stale"
    for price in (11, 12, 10.5):
        subscriber.send("market.quotes", trade("A", datetime.now(UTC).isoformat(), price))
        subscriber.wait_for("index.ticks", level=f"{10 * price:.2f}", status="ok")
    subscriber.send("market.quotes", trade("A", (now + timedelta(hours=1)).isoformat(), 99))
    assert "in the future" in subscriber.wait_for("index.rejected")[0]["reason"]
    fixed = fixing.replace(microsecond=0) - timedelta(hours=hours)
    until(lambda: datetime.now(UTC) > fixed - timedelta(seconds=2))
    subscriber.send("market.quotes", trade("A", (fixed + timedelta(milliseconds=1)).isoformat(), 13))
    close = until(lambda: subscriber.messages("index.closes", date=today))[0]
    assert (close["level"], close["status"]) == ("105.00", "ok")
    [last] = subscriber.wait_for("index.ticks", time=fixed.isoformat(timespec="milliseconds"))
    assert last == subscriber.messages("index.ticks")[-1] and (last["level"], last["high"]) == ("105.00", "120.00")
    assert datetime.fromisoformat(close["published"]) >= fixed
