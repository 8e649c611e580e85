"""What the vendor feeds show once closes have been withdrawn."""

from tests.clients import indexd, table
from tests.daemon.delivery.support import RIC, closes, configure, define, evening, send, wait_for_record

LIVE, DELAYED = {"name": "live", "style": "reuters"}, {"name": "late", "style": "reuters", "delay_seconds": 900}


def test_the_feeds_go_on_after_a_rewind_and_after_an_earlier_end(tmp_path, valkey, mosquitto, run, subscribe):
    feeds = configure(tmp_path, LIVE, DELAYED)
    arguments = ("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *feeds, *define(tmp_path))
    daemon, client = run(*arguments).ready(), subscribe(mosquitto, "vendor.live", "vendor.late")

    def shown(feed, **fields):
        return wait_for_record(client, f"vendor.{feed}", RIC, "reuters", **fields)

    send(client, closes("2024-01-29"), closes("2024-01-30", a=104), evening("2024-02-06"))
    shown("live", Type="Refresh", TRADE_DATE="2024-02-06")
    send(client, {"type": "rewind", "time": "2024-01-30T23:00:00Z", "by": "Bob", "reason": "a wrong date"})
    send(client, closes("2024-01-31", a=112), evening("2024-01-31"))
    image = shown("live", Type="Refresh", TRDPRC_1="106.00")
    assert (image.get("HST_CLOSE"), image.get("NETCHNG_1")) == ("102.00", "4.00")

    daemon.kill()
    definition = tmp_path / "definitions" / "SIM.toml"
    definition.write_text("end = 2024-01-30" + definition.read_text(encoding="utf-8"), encoding="utf-8")
    daemon = run(*arguments, "--restate", "SIM").ready()
    send(client, evening("2024-02-07"))
    for feed in ("live", "late"):
        shown(feed, Type="Refresh", TRADE_DATE="2024-01-31", Revision=3)
    servers = ("--redis", valkey.url, "--http", daemon.events("ready")[0]["http"].removeprefix("http://"))
    for where in (servers[:2], servers[2:]):
        [row] = table(indexd("status", *where, "--clock", "feed"))
        assert (row["status"], row["level"]) == ("ended", "")
    assert table(indexd("pending", *servers)) == []
