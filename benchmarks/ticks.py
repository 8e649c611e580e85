"""Ticks a second with 100,000 indices on a beat of one second, beside a bare producer of the same bytes."""

import asyncio
import json
import sys
from collections import Counter
from datetime import datetime
from statistics import median
from time import perf_counter

from benchmarks.rig import cpu_seconds, megabytes, report, rig, run_peer, spread
from benchmarks.workload import Workload

SECONDS, ROUNDS = 12, 3


async def measure(indices: int = 100_000) -> None:
    workload = Workload(indices, history_days=1)
    async with rig() as servers:
        daemon = await servers.in_session(workload, INDEXD_KAFKA_SESSION_SECONDS="60")
        trading = asyncio.create_task(servers.trade(workload, 10_000, SECONDS + 10))
        await asyncio.sleep(3)
        consumer = await servers.follow("index.ticks")
        used, began = cpu_seconds(daemon), perf_counter()
        await asyncio.sleep(SECONDS)
        busy, memory = (cpu_seconds(daemon) - used) / (perf_counter() - began), megabytes(daemon)
        trading.cancel()
        daemon.kill()
        # They are read afterwards, so that the reader takes no core from the worker.
        by_second, sample = Counter(), b""
        while fetched := await consumer.getmany(timeout_ms=2000):
            for records in fetched.values():
                by_second.update(each.value.partition(b'"time":"')[2][:19] for each in records)
                sample = records[-1].value
        assert json.loads(sample)["status"] == "ok"
        await servers.create("peer.ticks")
        peer = sys.executable, "-m", "benchmarks.peers.bare_produce", servers.kafka.address, "peer.ticks", 2 * indices
        bare = [float(await run_peer(*peer, sample.decode())) for _ in range(ROUNDS)]
    # The first second and the last may be partial. One in which nothing was published counts as none.
    first, *whole, last = sorted(by_second)
    seconds = (_moment(last) - _moment(first)).total_seconds() - 1
    ours = sum(by_second[each] for each in whole) / seconds
    report(
        f"ticks a second, {indices:,} indices on a one-second beat",
        f"{ours:,.0f}",
        f"bare producer {spread(bare, ',.0f')}: {ours / median(bare):.0%} of it",
    )
    report("the worker meanwhile, at 10,000 trades a second", f"{busy:.0%} of a core", f"{memory:,.0f} MB")


def _moment(text: bytes) -> datetime:
    return datetime.fromisoformat(text.decode())
