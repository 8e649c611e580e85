"""`indexd.subscribe`, and the functions that read Redis, from inside an event loop as in a notebook."""

import asyncio
import subprocess
import sys
from contextlib import aclosing

import pytest

import indexd
from daemon.embedded.servers import free_port
from indexd.subscription import _InOrder
from tests import clients
from tests.daemon.delivery.support import close, closes, define, evening, send
from tests.proxy import Proxy
from tests.support import ROOT
from tests.test_docs import blocks, text


async def take(subscription, count):
    async with asyncio.timeout(120):
        return [(each["date"], each["level"]) for each in [await anext(subscription) for _ in range(count)]]


@pytest.mark.filterwarnings("ignore::indexd.InputWarning")
async def test_closes_of_an_outage_are_fetched_and_history_agrees(valkey, mosquitto, run, subscribe, tmp_path, stack):
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", *define(tmp_path)).ready()
    client, relay = subscribe(mosquitto), Proxy(mosquitto.port)
    stack.callback(relay.close)
    send(client, closes("2024-01-29"), closes("2024-01-30", 104), evening("2024-01-30"))
    client.wait_for("index.closes", 2)
    where = {"mqtt": f"mqtt://{relay.address}", "http": daemon.addresses["http"]}
    async with aclosing(indexd.subscribe(index="SIM", after={"SIM": 1}, **where)) as subscription:
        assert await take(subscription, 1) == [("2024-01-30", "102.00")]
        relay.cut()
        send(client, close("A", "2024-01-29", 80))  # sent while the subscriber is cut off
        client.wait_for("index.closes", revision=1)
        relay.is_cut = False
        assert await take(subscription, 1) == [("2024-01-30", "115.00")]

    assert [str(each.level) for each in indexd.history("SIM", redis=valkey.url)] == ["100.00", "115.00"]
    last = indexd.history("SIM", revisions=True, redis=valkey.url)[-1]
    assert (last.revision, last.seq) == (1, 3) and "close" in last.cause
    assert [each.instrument for each in indexd.members("SIM", "2024-01-30", redis=valkey.url)] == ["A", "B"]


async def test_servers_that_do_not_answer():
    with pytest.raises(indexd.Unreachable):
        await anext(indexd.subscribe(mqtt=f"mqtt://127.0.0.1:{free_port()}"))
    with pytest.raises(indexd.Unreachable):
        indexd.history("SIM", redis=f"redis://127.0.0.1:{free_port()}")
    with pytest.raises(indexd.BadInput, match="not an outbound topic"):
        indexd.subscribe("market.quotes", kafka="127.0.0.1:1")


def test_the_subscriber_of_the_manual(run, tmp_path, stack):
    run("--clock", "feed", "--index", "CIBCCATB", "--start", "2024-02-22").ready()
    [script] = blocks(text("docs/python.md"), "python")
    process = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.kill)
    clients.indexd("feed", ROOT / "examples" / "simulated.csv", cwd=tmp_path)
    assert "2024-02-27 99.9618 ok\n" in process.stdout


async def test_a_notice_that_was_refused_at_first_is_passed_on_late_and_once():
    order, payloads = _InOrder("index.notices", None, {}, True), (b'{"seq":%d}' % n for n in (1, 4, 5, 3, 3, 4, 2, 1))
    assert [message["seq"] for payload in payloads async for message in order.take(payload)] == [1, 4, 5, 3, 2]
