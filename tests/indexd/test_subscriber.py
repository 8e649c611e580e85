"""examples/subscriber.py, against the daemon."""

import subprocess
import sys

import pytest

from tests.daemon.delivery.support import close, closes, define, evening, send
from tests.servers import until
from tests.support import ROOT


@pytest.mark.parametrize("broker", ["kafka", "mosquitto"])
def test_repeats_gaps_leaps_and_corrections(broker, request, tmp_path, valkey, run, subscribe, stack):
    """MQTT retains only the last close, so there the first two are a gap."""
    server = request.getfixturevalue(broker)
    flag, where = ("--kafka", server.address) if broker == "kafka" else ("--mqtt", server.url)
    daemon = run("--redis", valkey.url, flag, where, "--clock", "feed", *define(tmp_path)).ready()
    client = subscribe(server)
    send(client, closes("2024-01-29"), closes("2024-01-30", 104), closes("2024-01-31", 108), evening("2024-01-31"))
    first, *_ = client.wait_for("index.closes", 3)

    output, http = tmp_path / "subscriber.out", daemon.addresses["http"].removeprefix("http://")
    command = [sys.executable, ROOT / "examples" / "subscriber.py", flag, server.address, "--http", http]
    process = stack.enter_context(subprocess.Popen(command, stdout=stack.enter_context(output.open("w"))))
    stack.callback(process.kill)
    wanted = []

    def prints(*lines):
        wanted.extend(lines)
        until(lambda: output.read_text().count("\n") >= len(wanted) or process.poll() is not None, output.read_text)
        assert output.read_text().splitlines() == wanted

    prints("close SIM 2024-01-29 100.00 ok", "close SIM 2024-01-30 102.00 ok", "close SIM 2024-01-31 104.00 ok")
    topic = "index.closes" if broker == "kafka" else "index.closes.SIM"
    client.send(topic, first)
    send(client, close("A", "2024-01-30", 90))
    prints("corrected SIM 2024-01-30 95.00 ok")
    send(client, {"type": "disruption", "index": "SIM", "date": "2024-01-31"})
    prints("withdrawn SIM 2024-01-31")
    client.send(topic, first | {"seq": 10**15, "date": "2024-02-01"})
    prints("close SIM 2024-02-01 100.00 ok")
