"""Every command of docs/runbook.md, in its order, against one daemon on embedded servers."""

import csv
import re
import shlex
import signal

from typer.testing import CliRunner

from indexd.cli import app
from tests.clients import levels_of
from tests.controls import DEFINITION, HOLDING, evening, history, prices, write_definition
from tests.daemon.web.support import port_of
from tests.equities import action, clock, trade
from tests.servers import until
from tests.support import ROOT

RUNBOOK = (ROOT / "docs" / "runbook.md").read_text()


class Operator:
    """Types the runbook's next command. It runs in this process, which saves a second each time."""

    def __init__(self, daemon):
        self.daemon, self.ref = daemon, None
        self.lines = "".join(re.findall(r"^```sh\n(.*?)^```", RUNBOOK, re.S | re.M)).splitlines()

    def types(self, start):
        line = self.lines.pop(0)
        assert line.startswith(start)
        if line == "kill -HUP PID":
            return self.reloads("definitions_reloaded")
        done = CliRunner().invoke(app, shlex.split(line.replace("REF", str(self.ref)))[1:], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        self.printed, rows = done.stdout, list(csv.DictReader(done.stdout.splitlines()))
        self.ref = next((row["ref"] for row in rows if row.get("ref")), self.ref)
        return rows

    def reloads(self, event):
        count = len(self.daemon.events(event))
        self.daemon.process.send_signal(signal.SIGHUP)
        return self.daemon.wait_for(event, count + 1)


def test_the_runbook(tmp_path, run, subscribe, monkeypatch):
    monkeypatch.chdir(tmp_path)
    definition = HOLDING + '\n[ticks]\nopen = "09:30"\n'
    mine, settings = write_definition(tmp_path / "mine", definition), tmp_path / "indexd.toml"
    settings.write_text(base := 'definitions = "mine"\nclock = "feed"\napprove_after_days = 5\nindex = ["PAIR"]\n')
    monkeypatch.setenv("INDEXD_CONFIG", str(settings))
    daemon = run("--config", settings, "--files-dir", "files").ready()
    operator, client, port = Operator(daemon), subscribe(daemon.broker()), port_of(daemon)

    def market(*messages):
        client.send("market.quotes", list(messages))

    def closed(when, **fields):
        return client.wait_for("index.closes", date=when, **{"index": "PAIR"} | fields)[-1]

    def filed(when, status):
        return any(
            f",{status}," in path.read_text() for path in (tmp_path / "files" / "PAIR" / when).glob("level*.csv")
        )

    def tick(time):
        market(clock(time))
        return client.wait_for("index.ticks", time=time.replace("Z", ".000+00:00"))[0]["level"]

    market(action("dividend", "BIRCH", "2024-03-11", amount=5), *history("2024-03-14"))
    before = closed("2024-03-14")["level"]

    # A bad print
    market(trade("ALDER", "2024-03-15T19:59:00Z", 218))
    assert float(tick("2024-03-15T19:59:00Z")) > 150
    assert operator.types("indexd send trade")[0]["outcome"] == "sent"
    assert tick("2024-03-15T19:59:30Z") == before
    market(*prices("2024-03-15", 218, 66), evening("2024-03-15"))
    port.wait_for("PAIR", lambda row: row["status"] == "held")
    assert [(row["type"], row["subject"]) for row in operator.types("indexd pending")] == [("index_close", "PAIR")]
    assert operator.types("indexd send close")[0]["outcome"] == "in_force"
    assert closed("2024-03-15")["revision"] == 0
    alerts = operator.types("indexd alerts")
    assert "BIRCH moved +32.0%" in alerts[0]["text"] and port.metrics()["indexd_open_alerts"] == len(alerts)
    for flags, code in (([], 0), (["--fail-on-alerts"], 1), (["--fail-on-alerts", "--http", port.address], 1)):
        done = CliRunner().invoke(app, ["status", *flags])
        assert done.exit_code == code and "price_jump" in done.stdout and operator.ref in done.stderr
    operator.types("indexd acknowledge")
    assert len(port.get("/api/indices/PAIR")["alerts"]) == port.metrics()["indexd_open_alerts"] == len(alerts) - 1

    # A missing close
    market(*prices("2024-03-18", 110), clock("2024-03-18T20:31:00Z"))
    port.wait_for("PAIR", lambda row: row["missing"] and row["missing"]["names"] == ["BIRCH"])
    assert "prices of BIRCH on 2024-03-18" in operator.types("indexd status")[0]["reason"]
    operator.types("indexd send close")
    assert closed("2024-03-18")["status"] == "ok"

    # A wrong dividend
    assert [(row["values"], row["stands"]) for row in operator.types("indexd facts")] == [
        ("price=50.0", "yes"),
        ("amount=5.0 special=false", "yes"),
    ]
    assert operator.types("indexd send dividend")[0]["outcome"] == "pending"
    assert port.metrics()["indexd_pending", "message"] == 1
    [effect] = operator.types("indexd preview")
    operator.types("indexd approve")
    assert client.wait_for("index.notices", kind="restatement")[0]["count"] == int(effect["closes"]) == 6
    operator.types("indexd explain")
    assert "approved by Bob: seen in the company's notice" in operator.printed

    # A market that shuts
    operator.types("indexd send disruption")
    market(evening("2024-03-19"))
    assert client.wait_for("index.notices", kind="disruption")[0]["by"] == "Alice"

    # A rule change, after two bad files
    change = re.search(r"^```toml\n(.*?)^```", RUNBOOK, re.S | re.M)[1]
    earlier = change.replace("2024-03-20", "2024-03-12")
    for bad, fault in ((change + earlier, "2024-03-12"), (change + 'currency = "CAD"\n', "currency")):
        write_definition(mine, definition + bad)
        error = operator.reloads("reload_failed")["error"]
        assert "pair.toml" in error and fault in error and port.metrics()["indexd_reload_failed"] == 1
    assert len(daemon.events("assigned")) == 1
    write_definition(mine, definition + change)
    operator.types("indexd list")
    assert operator.types("kill")["changed"] == ["PAIR"]
    market(action("dividend", "BIRCH", "2024-03-20", amount=1), *prices("2024-03-20", 110, 65), evening("2024-03-20"))
    assert float(closed("2024-03-20")["level"]) < float(closed("2024-03-18", revision=1)["level"])  # by the tax
    assert not operator.types("indexd alerts")
    write_definition(mine, definition + change.replace("2024-03-20", "2024-03-11"))
    operator.reloads("definitions_reloaded")
    daemon.wait_for("definition_changed")
    operator.types("indexd restate")
    assert "an order of Bob" in client.wait_for("index.notices", 2, kind="restatement")[1]["cause"]

    # A new index
    write_definition(mine, DEFINITION.replace("PAIR", "SOLO").replace(', "BIRCH"', ""), "solo")
    settings.write_text(base.replace('["PAIR"]', '["PAIR", "SOLO"]'))
    operator.types("indexd export")
    calculated = levels_of(operator.types("indexd calc"))
    assert operator.types("kill")["added"] == ["SOLO"]
    closed("2024-03-20", index="SOLO")
    assert levels_of(operator.types("indexd history")) == calculated

    # A mistyped year
    standing = client.closes()
    market(*prices("2042-03-21", 111), evening("2042-03-21"))
    for index in ("PAIR", "SOLO"):
        closed("2024-04-02", index=index)
    operator.types("indexd send close")
    assert operator.types("indexd rewind")[0]["outcome"] == "pending"
    operator.types("indexd approve")
    until(lambda: client.closes() == standing)
    until(lambda: filed("2024-04-02", "withdrawn") and filed("2024-03-21", "withdrawn"))
    market(*prices("2024-03-21", 111, 65), evening("2024-03-22"))
    until(lambda: filed("2024-03-21", "ok") and filed("2024-03-22", "stale"))
    assert closed("2024-03-21", status="ok")["revision"] == 2
    assert not operator.lines and not daemon.events("crashed")
