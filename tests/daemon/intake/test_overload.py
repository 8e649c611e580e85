"""More input than the worker has read, and more ticks than the broker has taken."""

import asyncio
import json
import signal
import time
from datetime import UTC, datetime, timedelta

from benchmarks.workload import Workload, trade
from brokers.layout import Layout
from daemon.delivery.broker_sender import BrokerSender
from daemon.links import cancel
from daemon.logs import make_log
from daemon.metrics import Metrics
from indexcalc.messages.outbound import TICKS, Outbound
from publishers.kafka import KafkaPublisher
from tests.clients import indexd
from tests.servers import until


def test_a_backlog_is_reported_and_thinned_and_no_fact_is_dropped(kafka, run, subscribe, tmp_path):
    workload, own = Workload(instruments=1, history_days=1), tmp_path / "own"
    own.mkdir()
    fixing = datetime.now(UTC) + timedelta(hours=6)
    (own / "one.toml").write_text(workload.definition("ONE", workload.names, "USD", fixing, beat=0))
    daemon = run("--kafka", kafka.address, "--definitions", own, "--index", "ONE").ready()
    client = subscribe(kafka)
    history = workload.reference() + workload.closes(workload.start, spread=0)
    client.send("market.quotes", json.dumps(history, default=str).encode())
    client.wait_for(TICKS)

    daemon.process.send_signal(signal.SIGSTOP)
    frozen, facts = time.monotonic(), [f"OTHER{n}" for n in range(100)]
    for name in facts:
        flood = [trade(workload.names[0], datetime.now(UTC), 99 + n / 1000)[1] for n in range(500)]
        client.send("market.quotes", *flood, {"type": "close", "instrument": name, "date": "2024-01-02", "price": 1})
    client.send("market.quotes", trade(workload.names[0], datetime.now(UTC), 103)[1])
    time.sleep(max(0, frozen + 10.5 - time.monotonic()))  # lag is looked at every ten seconds
    daemon.process.send_signal(signal.SIGCONT)

    daemon.wait_for("lagging")
    client.wait_for(TICKS, level="103.00")
    assert len(client.messages(TICKS)) < 1_000
    assert daemon.stop() == 0
    exported = indexd("export", cwd=tmp_path).stdout
    assert [name for name in facts if f'"{name}"' not in exported] == []


async def test_a_sender_is_behind_until_a_large_beat_is_taken(kafka, subscribe):
    sender = BrokerSender(
        KafkaPublisher({"bootstrap_servers": kafka.address}, [TICKS], Layout()), Metrics(), make_log()
    )
    await sender.connect()
    sending = asyncio.create_task(sender.run())
    beat = [Outbound(TICKS, f"I{n}", b"%600d" % n, True) for n in range(3_000)]
    sender.offer(beat[:10])
    assert not sender.is_behind
    sender.offer(beat[10:])
    await asyncio.sleep(0)
    assert sender.is_behind
    await sender.drained()
    assert not sender.is_behind
    await cancel(sending)
    await sender.close()
    client = subscribe(kafka, TICKS)
    until(lambda: len(client.raw(TICKS)) == len(beat))
    assert [payload for _, payload in client.raw(TICKS)] == [tick.payload for tick in beat]
