"""Market events and a definition's changes in the running daemon, beside `calc`."""

import signal
from datetime import UTC, datetime
from random import Random

import rtoml

from tests.cases import command
from tests.clients import levels_of, table, write_messages
from tests.equities import clock, trade
from tests.indexcalc.equity.support import MONTHLY, PLAIN, event, july, prices, renamed
from tests.support import data, rows


def test_the_dow_through_a_broker_shuffled(valkey, mosquitto, run, subscribe):
    folder, names = data("official/dow"), ("closes.csv", "events.csv")
    index = ("--definitions", folder, "--index", "DOW30")
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *index).ready()
    wanted = levels_of(table(command("calc", *(folder / name for name in names), *index)))
    assert [when for _, when in wanted] == [row["date"] for row in rows("official/dow/official.csv")]

    facts = [{key: cell for key, cell in row.items() if cell} for name in names for row in rows(f"official/dow/{name}")]
    Random(1).shuffle(facts)
    arrays, client = [facts[first : first + 4000] for first in range(0, len(facts), 4000)], subscribe(mosquitto)
    client.send("market.quotes", *arrays[:-1], clock(f"{max(wanted)[1]}T23:59:00Z"))
    client.wait_for("index.closes")  # so the last facts come late, and restate what has been published
    client.send("market.quotes", arrays[-1])
    client.wait_for_closes(wanted)
    assert len(wanted) == 2633 and client.messages("index.closes", revision=1) and daemon.stop() == 0


def test_events_in_ticks_and_a_change_that_needs_no_restatement(valkey, mosquitto, run, subscribe, tmp_path):
    keys = PLAIN | {"calendar": "NYSE", "returns": "net", "withholding_tax": 0, "live_date": july(2)}
    keys |= {"selection": {"universe": ["A", "B", "TYPO"]}}
    keys |= {"ticks": {"open": "09:30", "market_hours": ["09:30", "16:00"]}}
    client, sent, index = subscribe(mosquitto), [], ("--definitions", tmp_path, "--index", "T")

    def start(**more):
        (tmp_path / "t.toml").write_text(rtoml.dumps(keys | more))
        return run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *index).ready()

    def close(number, *facts):
        sent.extend(facts)
        client.send("market.quotes", [*facts, clock(f"{july(number)}T17:00:00-04:00")])
        return client.wait_for("index.closes", date=july(number))[0]

    def tick(number, at, **trades):
        time = datetime.fromisoformat(f"{july(number)}T{at}-04:00")
        client.send("market.quotes", [*(trade(n, time.isoformat(), p) for n, p in trades.items()), clock(str(time))])
        found = client.wait_for("index.ticks", time=time.astimezone(UTC).isoformat(timespec="milliseconds"))[0]
        return found["level"], found["status"]

    def closes(number, **values):
        return [each for name, value in values.items() for each in prices(name, value, first=number)]

    daemon = start()
    coming = [renamed("A", "N", 2), event("spin_off", "B", 2, new_instrument="S", ratio=1, price=2)]
    coming += [event("dividend", "N", number, amount=4) for number in (3, 5)]
    coming.append({"type": "holiday", "calendar": "NYSE", "date": july(8), "closes_at": "12:00"})
    assert close(1, *closes(1, A=40, B=10), *coming)["back_test"] is True
    assert tick(2, "10:00:00", A=55, B=8) == ("100.0000", "ok")  # A is no longer the member's name
    assert tick(2, "11:00:00", N=44, S=3) == ("110.0000", "ok")
    assert "back_test" not in close(2, *closes(2, N=44, B=8, S=3))
    assert tick(3, "12:59:50", N=40) == tick(3, "15:00:00") == ("110.0000", "ok")  # the NYSE closes at 13:00
    close(3, *closes(3, N=40, B=8, S=3))
    assert daemon.stop() == 0

    daemon = start(end=july(8), changes=[{"from": july(5), "withholding_tax": 0.5, "decimals": 2}])
    assert tick(5, "12:59:50", N=36) == ("107.32", "ok")  # 110 x 100 / (105 - 2.5)
    assert tick(5, "15:00:00") == ("107.32", "stale")
    close(5, *closes(5, N=36, B=8, S=3))
    assert tick(8, "11:59:50", N=36) == tick(8, "15:00:00") == ("107.32", "ok")
    close(8, *closes(8, N=9, B=8, S=3), *closes(9, N=9, B=8, S=3))
    client.send("market.quotes", clock(f"{july(10)}T17:00:00-04:00"))

    done = command("calc", write_messages(tmp_path / "sent.jsonl", sent), *index)
    client.wait_for_closes(levels_of(table(done)))
    assert [each["revision"] for each in client.messages("index.closes")] == [0] * 5
    assert daemon.events("definition_adopted") and not daemon.events("definition_changed")
    alerts = client.wait_for("index.notices", 5, kind="alert")
    codes = ["never_priced", "price_jump", "repeated_dividend", "price_jump", "level_jump"]
    assert [each["alert"] for each in alerts] == codes and "4-for-1 split" in alerts[3]["text"]
    assert done.stderr.splitlines() == [f"indexd: T {each['date']}: alert: {each['text']}" for each in alerts]
    assert table(command("status", "--redis", valkey.url, "--clock", "feed"))[0]["status"] == "ended"
    explained = command("explain", "T", july(2), "--redis", valkey.url).stdout
    assert "A is now N" in explained and "S: 5.0 x 3.0 USD" in explained
    assert "5 closes compared, 0 differ" in command("verify", "--redis", valkey.url).stderr


def test_a_change_may_reach_back_over_days_with_no_level_but_not_to_a_close(
    valkey, mosquitto, run, subscribe, tmp_path
):
    def write(*changes):
        (tmp_path / "t.toml").write_text(rtoml.dumps(PLAIN | {"schedule": MONTHLY, "changes": list(changes)}))

    write()
    index = ("--definitions", tmp_path, "--index", "T")
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *index).ready()
    client, halt = subscribe(mosquitto), {"type": "disruption", "index": "T", "date": july(2), "until": july(3)}
    facts = [halt, *prices("A", *[40] * 6), *prices("B", *[10] * 6), *prices("C", 5, 5, 5, 5, 5, 6)]
    client.send("market.quotes", [*facts, clock(f"{july(4)}T00:00:00Z")])
    client.wait_for("index.notices", kind="selection", members=["A", "B"])

    write({"from": july(1), "selection": {"universe": ["C"]}})
    daemon.process.send_signal(signal.SIGHUP)
    assert "differs in selection from" in daemon.wait_for("definition_changed")["reason"]
    write({"from": july(2), "selection": {"universe": ["C"]}})
    daemon.process.send_signal(signal.SIGHUP)
    client.wait_for("index.notices", kind="selection", members=["C"])
    client.send("market.quotes", clock(f"{july(7)}T00:00:00Z"))
    closes = client.wait_for("index.closes", 4)
    assert [(float(each["level"]), each["revision"]) for each in closes] == [(100, 0), (100, 0), (100, 0), (120, 0)]
