"""`indexd run` with no settings, and the packaged product."""

import subprocess
import sys

import psutil
import pytest

from tests.clients import indexd, write_messages
from tests.servers import until
from tests.support import ROOT

PRICES = [{"type": "settlement", "instrument": "CGBH2024", "date": f"2024-01-0{n}", "price": 98 + n} for n in (2, 3, 4)]


def test_embedded_servers_are_on_loopback_and_outlast_a_kill(run, subscribe, tmp_path):
    arguments = ("--clock", "feed", "--start", "2024-01-02")
    daemon = run(*arguments).ready()
    url = daemon.addresses["mqtt"]
    assert url in daemon.log_path.with_suffix(".out").read_text()
    children = psutil.Process(daemon.process.pid).children()
    sockets = [each for child in children for each in child.net_connections() if each.status == "LISTEN"]
    assert [each.laddr.ip for each in sockets] == ["127.0.0.1"] * 2
    assert "in use by another indexd" in run().wait_for("fatal")["error"]
    indexd("feed", write_messages(tmp_path / "first.jsonl", PRICES[:2]), cwd=tmp_path)
    daemon.wait_for("close", 2)
    daemon.kill()
    until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))

    daemon = run(*arguments).ready()
    assert daemon.addresses["mqtt"] == url
    subscriber = subscribe(daemon.broker())
    indexd("feed", write_messages(tmp_path / "second.jsonl", PRICES[2:]), cwd=tmp_path)
    assert subscriber.wait_for("index.closes", date="2024-01-04")[0]["seq"] == 3
    running = indexd("history", "CIBCCATB", cwd=tmp_path).stdout
    assert daemon.stop() == 0
    assert indexd("history", "CIBCCATB", cwd=tmp_path).stdout == running
    assert running.splitlines()[-1] == "2024-01-04,CIBCCATB,102.0000,ok"


def test_a_new_subscriber_gets_only_the_retained_messages_that_it_asked_for(run, subscribe):
    broker = run("--clock", "feed").ready().broker()
    first = subscribe(broker, "own.a")
    for topic in ("own.a", "own.b"):
        first.send(f"{topic}.key", {}, retain=True)
    second = subscribe(broker, "own.b")
    until(lambda: second.raw("own.b"))
    assert {topic for topic, _, _ in second.received} == {"own.b"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(source, tmp_path):
    def call(*command, cwd=tmp_path):
        done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        [target] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    pip = (sys.executable, "-m", "pip", "--python", "env/bin/python")
    call(*pip, "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", target)
    lines = call(tmp_path / "env" / "bin" / "indexd", "demo").splitlines()
    assert len({line.split()[1] for line in lines if line.startswith("close")}) == 10
    assert sum(line.startswith("tick") for line in lines) >= 13
    assert any("dividend BIRCH" in line and "split WILLOW" in line for line in lines)
