"""Input records a second, while every index ticks, beside a bare consumer and Quix Streams."""

import asyncio
import sys
from datetime import UTC, datetime, timedelta
from signal import SIGCONT, SIGSTOP
from statistics import median
from time import perf_counter

from benchmarks.rig import PEERS, QUOTES, metric, report, rig, run_peer
from benchmarks.workload import Workload

RECORDS, PEER_RECORDS, ROUNDS = 1_500_000, 400_000, 5
_READ, _TICKS = "indexd_input_records_total", 'indexd_published_total{broker="kafka",kind="tick"}'


async def measure() -> None:
    workload = Workload(history_days=1)
    async with rig() as servers:
        daemon = await servers.in_session(workload, INDEXD_KAFKA_SESSION_SECONDS="30")
        await servers.trade(workload, 10_000, 2)
        rates, beats, rejections = [], [], await servers.follow("index.rejected")
        bares, quixes, backlog = [], [], (servers.kafka.address, "peer.quotes")
        await servers.create("peer.quotes", "quix.ticks")
        await servers.send_batches("peer.quotes", servers.batches(workload.trades(RECORDS, datetime.now(UTC), 4)))
        for _ in range(ROUNDS):
            batches = servers.batches(workload.trades(RECORDS, datetime.now(UTC) + timedelta(seconds=4), 4))
            await asyncio.sleep(1)
            read, ticks = metric(daemon, _READ), metric(daemon, _TICKS)
            # Frozen while they are sent, so that it reads a backlog as the peers do, with no sender on its cores.
            daemon.process.send_signal(SIGSTOP)
            await servers.send_batches(QUOTES, batches)
            # A bad message goes last. Its rejection comes out once all before it are taken and committed.
            await servers.producer.send(QUOTES, b"the end", partition=0)
            began = perf_counter()
            daemon.process.send_signal(SIGCONT)
            await asyncio.wait_for(rejections.getone(), 120)
            seconds = perf_counter() - began
            assert metric(daemon, _READ) == read + RECORDS + 1
            rates.append(RECORDS / seconds)
            beats.append((metric(daemon, _TICKS) - ticks) / seconds)
            # The peers run straight after each round, since a shared machine's speed drifts.
            bares.append(float(await run_peer(sys.executable, "-m", "benchmarks.peers.bare_count", *backlog, RECORDS)))
            quixes.append(float(await run_peer(PEERS, "-m", "benchmarks.peers.quix_levels", *backlog, PEER_RECORDS)))
        assert metric(daemon, "indexd_rejections_total") == ROUNDS
    bare, quix = median(bares), median(quixes)
    ours = median(rates)
    report("input records a second", f"{ours:,.0f}", f"bare aiokafka {bare:,.0f}: {ours / bare:.0%} of it")
    report("the same", "", f"Quix Streams {quix:,.0f}: {ours / quix:.1f} times it")
    report("ticks published a second meanwhile", f"{median(beats):,.0f}")
