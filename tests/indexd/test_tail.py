"""`indexd tail`."""

import json
import signal
import subprocess

import pytest

from tests.clients import COMMAND, indexd
from tests.daemon.delivery.support import ISIN, closes, define, evening, send


@pytest.fixture
def tail(stack, tmp_path):
    def start(*arguments):
        process = subprocess.Popen(
            [*COMMAND, "tail", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=tmp_path,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    return start


def listening(*processes):
    for process in processes:
        assert "listening to" in process.stderr.readline()


def lines(process):
    assert process.wait(60) == 0
    assert "Traceback" not in process.stderr.read()
    return process.stdout.read().splitlines()


def test_on_kafka(tmp_path, valkey, kafka, run, subscribe, tail):
    where = "--kafka", kafka.address
    run("--redis", valkey.url, *where, "--clock", "feed", *define(tmp_path), *define(tmp_path, "TWO", "")).ready()
    client = subscribe(kafka)
    send(client, closes("2024-01-29"), evening("2024-01-29"))
    client.wait_for("index.closes", 2)
    new = tail("index.closes", *where, "--index", "TWO", "--count", 1)
    whole = tail("index.closes", *where, "--index", "TWO", "--count", 2, "--from-start")
    interrupted, missing = tail("index.ticks", *where), tail("vendor.nobody", *where)
    listening(new, interrupted)
    send(client, closes("2024-01-30"), evening("2024-01-30"))
    assert [json.loads(line) for line in lines(whole)] == client.wait_for("index.closes", 2, index="TWO")
    assert [json.loads(line)["date"] for line in lines(new)] == ["2024-01-30"]
    interrupted.send_signal(signal.SIGINT)
    assert lines(interrupted) == []
    assert missing.wait(60) == 2 and "no topic vendor.nobody" in missing.stderr.read()


def test_on_the_embedded_broker(tmp_path, run, subscribe, tail):
    client = subscribe(run("--clock", "feed", *define(tmp_path)).ready().broker())
    fix = tail("vendor/fix", *define(tmp_path), "--count", 1)
    rejected, unread = tail("index.rejected", "--count", 1), tail("index.closes")
    listening(fix, rejected, unread)
    unread.stdout.close()
    send(client, closes("2024-01-29"), evening("2024-01-29"), {"type": "nonsense"})
    [line] = lines(fix)
    assert line.startswith("8=FIX.4.4|") and f"|48={ISIN}|" in line and "|270=100.00|" in line
    assert "nonsense" in json.loads(lines(rejected)[0])["reason"]
    assert unread.wait(60) == 0 and unread.stderr.read() == ""


def test_what_it_refuses(mosquitto):
    assert "not an outbound topic" in indexd("tail", "market.quotes", "--mqtt", mosquitto.url, code=2).stderr
    mosquitto.kill()
    assert "cannot reach" in indexd("tail", "index.ticks", "--mqtt", mosquitto.url, code=3).stderr
