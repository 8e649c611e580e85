"""The daemon's vendor feeds, through real brokers."""

import json

import pytest

from tests.clients import OUTPUT
from tests.daemon.delivery.support import (
    ISIN,
    RIC,
    TICKER,
    clock,
    close,
    closes,
    configure,
    define,
    entries,
    evening,
    fix_messages,
    records,
    send,
    trade,
    validator,
    wait_for_record,
)
from tests.servers import until

REUTERS, BLOOMBERG, FIX = VENDORS = "vendor.reuters", "vendor.bloomberg", "vendor.fix"
TWO_DAYS = [*closes("2024-01-29"), *closes("2024-01-30", a=104), evening("2024-01-30")]


def retained(subscribe, broker, topic=REUTERS, key=RIC):
    late = subscribe(broker, topic)
    return json.loads(until(lambda: [payload for _, each, payload in late.retained if each == key])[0])


@pytest.mark.parametrize("broker", ["kafka", "mosquitto"])
def test_a_session_in_three_styles(broker, request, tmp_path, valkey, run, subscribe):
    server = request.getfixturevalue(broker)
    where = ("--kafka", server.address) if broker == "kafka" else ("--mqtt", server.url)
    daemon = run("--redis", valkey.url, *where, "--clock", "feed", *define(tmp_path)).ready()
    client = subscribe(server, *OUTPUT, *VENDORS)
    prices = {"10:00:00": 106, "10:00:01": 110, "10:00:02": 102, "16:59:58": 108, "16:59:59": 107}
    send(client, TWO_DAYS, *(trade(f"2024-01-31T{time}", price) for time, price in prices.items()), {"type": "close"})
    last = wait_for_record(client, REUTERS, RIC, Type="Update", TRDPRC_1="103.50")
    assert last["Fields"] == {
        "TRDPRC_1": "103.50",
        "HST_CLOSE": "102.00",
        "NETCHNG_1": "1.50",
        "PCTCHNG": "1.4706",
        "OPEN_PRC": "103.00",
        "HIGH_1": "105.00",
        "LOW_1": "101.00",
        "TRADE_DATE": "2024-01-31",
        "VALUE_TS1": "2024-01-31T16:59:59.000+00:00",
    }
    send(client, closes("2024-01-31", a=112), evening("2024-01-31"))

    image = wait_for_record(client, REUTERS, RIC, Type="Refresh", TRDPRC_1="106.00")
    assert (image["Revision"], image["NETCHNG_1"], image["HIGH_1"], image["State"]) == (0, "4.00", "106.00", "Ok")
    ticks = [(tick["seq"], tick["level"]) for tick in client.wait_for("index.ticks", 5)]
    assert [(each["SeqNumber"], each["TRDPRC_1"]) for each in records(client, REUTERS, RIC, Type="Update")] == ticks
    days = [(each["SeqNumber"], each["OFF_CLOSE"]) for each in records(client, REUTERS, RIC, Type="Close")]
    assert days == [(1, "100.00"), (2, "102.00"), (3, "106.00")]

    wait_for_record(client, BLOOMBERG, TICKER, EVENT="CLOSE", PX_OFFICIAL_CLOSE="106.00", SECURITY="SIMX Index")
    assert [(each["SEQ"], each["LAST_PRICE"]) for each in records(client, BLOOMBERG, TICKER, EVENT="UPDATE")] == ticks

    until(lambda: len(fix_messages(client, ISIN, "X")) == 3)
    assert [entries(each) for each in fix_messages(client, ISIN, "X")] == [{"5": level} for _, level in days]
    updates = [entries(each) for each in fix_messages(client, ISIN, "W") if (50, "TICK") in each]
    # One every 15 seconds, and each that no other soon followed.
    assert [each["3"] for each in updates] == ["103.00", "101.00", "104.00", "103.50"]
    assert updates[-1] == {"3": "103.50", "4": "103.00", "7": "105.00", "8": "101.00", "5": "102.00"}

    [item] = wait_for_record(client, REUTERS, "@directory/1")["Items"]
    assert (item["RIC"], item["Index"], item["CURRENCY"]) == (RIC, "SIM", "USD")
    assert wait_for_record(client, BLOOMBERG, "@directory/1")["SECURITIES"][0]["TICKER"] == TICKER
    listed = dict(until(lambda: fix_messages(client, "@directory/1", "y"))[0])
    assert (listed[146], listed[48], listed[107]) == ("1", ISIN, "Simulated shares, equipondere")
    for topic in OUTPUT:
        for message in client.wait_for(topic):
            validator(topic).validate(message)
    assert daemon.stop() == 0


def test_corrections_withdrawals_and_silence_never_look_current(tmp_path, valkey, mosquitto, run, subscribe):
    arguments = "--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path)
    daemon = run(*arguments).ready()
    client = subscribe(mosquitto, *VENDORS)
    send(client, TWO_DAYS, closes("2024-01-31", a=108), evening("2024-01-31"), trade("2024-02-01T10:00:00", 120))
    wait_for_record(client, REUTERS, RIC, Type="Update", TRDPRC_1="110.00", State="Ok")

    send(client, close("A", "2024-01-30", 90))
    correction = wait_for_record(client, REUTERS, RIC, Type="Correction", Revision=1)
    assert correction["Fields"] == {"OFF_CLOSE": "95.00", "OFF_CLS_DT": "2024-01-30"}
    assert wait_for_record(client, BLOOMBERG, TICKER, EVENT="CORRECTION")["PX_CLOSE_DT"] == "2024-01-30"
    until(lambda: [each for each in fix_messages(client, ISIN, "X") if (279, "1") in each and (270, "95.00") in each])
    image = retained(subscribe, mosquitto)
    assert (image["Fields"]["TRDPRC_1"], image["State"]) == ("110.00", "Ok")

    send(client, clock("2024-02-01T10:05:00", ticks=False))
    wait_for_record(client, REUTERS, RIC, Type="Refresh", TRDPRC_1="110.00", State="Suspect")
    assert retained(subscribe, mosquitto)["State"] == "Suspect"

    send(client, closes("2024-02-01", a=116), evening("2024-02-01"))
    wait_for_record(client, REUTERS, RIC, Type="Refresh", TRDPRC_1="108.00", State="Ok")
    daemon.kill()
    seen = len(records(client, REUTERS, RIC, Type="Refresh"))
    run(*arguments).ready()
    image = until(lambda: records(client, REUTERS, RIC, Type="Refresh")[seen:])[-1]
    assert (image["TRDPRC_1"], image["HST_CLOSE"], image["State"]) == ("108.00", "104.00", "Ok")

    send(client, {"type": "disruption", "index": "SIM", "date": "2024-02-01"})
    assert wait_for_record(client, REUTERS, RIC, Type="Withdrawal", OFF_CLS_DT="2024-02-01")["OFF_CLOSE"] is None
    wait_for_record(client, REUTERS, RIC, Type="Refresh", State="Withdrawn")
    assert retained(subscribe, mosquitto)["Fields"]["TRDPRC_1"] is None
    wait_for_record(client, BLOOMBERG, TICKER, EVENT="CANCEL", PX_OFFICIAL_CLOSE=None)
    [deletion] = until(lambda: [each for each in fix_messages(client, ISIN, "X") if (279, "2") in each])[:1]
    assert 270 not in dict(deletion)
    assert entries(until(lambda: [m for m in fix_messages(client, ISIN, "W") if (20001, "WITHDRAWN") in m])[0]) == {}


def test_a_delayed_feed_shows_nothing_early_and_keeps_its_closes_in_a_crash(
    tmp_path, valkey, mosquitto, run, subscribe
):
    late = "vendor.late"
    feed = {"name": "late", "style": "reuters", "delay_seconds": 900, "heartbeat_seconds": 0.2, "refresh_seconds": 0.2}
    config = configure(tmp_path, feed, {"name": "reuters", "style": "reuters"})
    arguments = "--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path), *config
    daemon = run(*arguments).ready()
    client = subscribe(mosquitto, late, REUTERS)

    def levels_shown():
        """Once the feed has had time to show more."""
        beats = len(records(client, late, "@heartbeat", "reuters"))
        until(lambda: len(records(client, late, "@heartbeat", "reuters")) > beats + 2)
        return {each.get("TRDPRC_1") or each["OFF_CLOSE"] for each in records(client, late, RIC, "reuters")}

    send(client, closes("2024-01-29"), evening("2024-01-29"))
    wait_for_record(client, REUTERS, RIC, Type="Close")
    send(client, clock("2024-01-30T08:00:00", False))
    wait_for_record(client, late, RIC, "reuters", Type="Close", OFF_CLOSE="100.00")
    send(client, trade("2024-01-30T16:40:00", 102), trade("2024-01-30T16:54:59", 106))
    wait_for_record(client, REUTERS, RIC, TRDPRC_1="103.00")
    assert levels_shown() == {"100.00"}
    send(client, closes("2024-01-30", a=108), clock("2024-01-30T17:00:01", False))
    assert wait_for_record(client, late, RIC, "reuters", TRDPRC_1="101.00")["Delay"] == 900
    wait_for_record(client, REUTERS, RIC, OFF_CLOSE="104.00")
    assert levels_shown() == {"100.00", "101.00"}

    daemon.kill()
    daemon = run(*arguments).ready()
    send(client, clock("2024-01-30T17:14:59", False))
    assert levels_shown() == {"100.00", "101.00"}
    image = retained(subscribe, mosquitto, late)
    assert (image["Fields"]["TRDPRC_1"], image["State"]) == ("100.00", "Suspect")
    send(client, clock("2024-01-30T17:15:01", False))
    wait_for_record(client, late, RIC, "reuters", Type="Close", OFF_CLOSE="104.00", SeqNumber=2)
    wait_for_record(client, late, RIC, "reuters", Type="Refresh", TRDPRC_1="104.00", NETCHNG_1="4.00", State="Ok")
    assert daemon.stop() == 0
    assert not daemon.events("drain_incomplete")


def test_a_feed_goes_on_while_the_other_broker_is_away(tmp_path, valkey, kafka, mosquitto, run, subscribe):
    """Under the wall clock. The close is held by its delay until the broker has gone."""
    config = configure(tmp_path, {"name": "reuters", "style": "reuters", "delay_seconds": 2, "heartbeat_seconds": 0.2})
    brokers = "--kafka", kafka.address, "--mqtt", mosquitto.url
    daemon = run("--redis", valkey.url, *brokers, *define(tmp_path), *config).ready()
    on_kafka = subscribe(kafka, REUTERS, "index.closes")
    send(on_kafka, closes("2024-01-29"))
    on_kafka.wait_for("index.closes")
    mosquitto.kill()
    daemon.wait_for("disconnected", link="mqtt output")
    wait_for_record(on_kafka, REUTERS, RIC, Type="Close", OFF_CLS_DT="2024-01-29")
    beats = len(records(on_kafka, REUTERS, "@heartbeat", RICs=[RIC]))
    until(lambda: len(records(on_kafka, REUTERS, "@heartbeat", RICs=[RIC])) > beats + 2)

    mosquitto.start()  # with no retained message
    on_mqtt = subscribe(mosquitto, REUTERS)
    wait_for_record(on_mqtt, REUTERS, "@directory/1")
    wait_for_record(on_mqtt, REUTERS, RIC, Type="Refresh", TRDPRC_1="100.00", State="Suspect")


def test_two_workers_each_vouch_for_their_own_indices(tmp_path, valkey, kafka, run, subscribe):
    names = [f"SIM{number}" for number in range(8)]
    arguments = [part for name in names for part in define(tmp_path, name, f'ric = ".{name}"')]
    config = configure(tmp_path, {"name": "reuters", "style": "reuters", "heartbeat_seconds": 0.2})
    workers = [run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed", *arguments, *config)]
    workers[0].ready()
    workers.append(run("--redis", valkey.url, "--kafka", kafka.address, "--clock", "feed", *arguments, *config))
    client, rics = subscribe(kafka, REUTERS), [f".{name}" for name in names]

    def is_shared():
        served = {tuple(each["RICs"]) for each in records(client, REUTERS, "@heartbeat")[-6:]}
        return len(served) == 2 and sorted(ric for each in served for ric in each) == rics

    until(is_shared, workers[1].tail)
    send(client, TWO_DAYS)
    for ric in rics:
        wait_for_record(client, REUTERS, ric, Type="Close", OFF_CLOSE="102.00", SeqNumber=2)
    assert {len(each["Items"]) for each in records(client, REUTERS, "@directory/1")} == {8}


def test_a_bad_feed_stops_the_start(tmp_path, valkey, mosquitto, run):
    config = configure(tmp_path, {"name": "mine", "style": "fix", "indices": ["SOLBKSEX"]})
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, *config)
    assert daemon.process.wait(60) == 2
    assert "mine names the unknown index 'SOLBKSEX'" in daemon.wait_for("fatal")["error"]
    assert not daemon.events("ready")
