"""A worker's day under a steady market: backfill, ticks, restarts, the close, and its memory."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from time import time

from benchmarks.rig import Rig, cpu_seconds, megabytes, metric, report, rig
from benchmarks.workload import Workload

TRADES_PER_SECOND = 10_000
SECONDS_TO_FIXING = 120  # it is set beforehand, so this must leave room for all that comes before it


async def arrivals(servers: Rig, topic: str, marker: bytes, times: list[float]) -> None:
    consumer = await servers.follow(topic)
    while True:
        for records in (await consumer.getmany(timeout_ms=500)).values():
            if any(marker in record.value for record in records):
                times.append(time())


async def measure() -> None:
    workload = Workload()
    size = f"{workload.indices:,} indices, {workload.history_days} days:"
    async with rig() as servers:
        await servers.send(workload.history())
        fixing = (datetime.now(UTC) + timedelta(seconds=SECONDS_TO_FIXING)).replace(microsecond=0)
        workload.write_definitions(servers.definitions, fixing)
        other = workload.definition(
            "OTHER", workload.names[:100], "USD", fixing + timedelta(hours=1), more='ric = ".OTHER"\n'
        )
        (servers.definitions / "OTHER.toml").write_text(other)
        settings = servers.directory / "settings.toml"
        settings.write_text('[[vendor]]\nname = "watch"\nstyle = "reuters"\nheartbeat_seconds = 1\n')

        daemon = None
        for title, stop in (
            ("backfill to every index ticking", None),
            ("restart after SIGTERM", "stop"),
            ("restart after kill -9", "kill"),
        ):
            if stop:
                await asyncio.to_thread(getattr(daemon, stop))
            ticking = await servers.every_index("index.ticks", workload.indices)
            began, daemon = time(), await servers.start("--config", str(settings))
            first, last = await asyncio.wait_for(ticking, fixing.timestamp() - time())
            report(
                f"{size} {title}", f"{last - began:.1f} s", f"first tick after {first - began:.1f} s" if stop else ""
            )
            if not stop:
                report(f"{size} memory after the backfill", f"{megabytes(daemon):,.0f} MB")

        # Idle ticks would only fill the broker's memory, so a long wait for the fixing is spent stopped.
        if (spare := fixing.timestamp() - time() - 2 * (last - began) - 30) > 20:
            await asyncio.to_thread(daemon.stop)
            await asyncio.sleep(spare - 10)
            ticking = await servers.every_index("index.ticks", workload.indices)
            daemon = await servers.start("--config", str(settings))
            await ticking
        trading = asyncio.create_task(servers.trade(workload, TRADES_PER_SECOND, SECONDS_TO_FIXING + 300))
        await asyncio.sleep(3)
        ticks = 'indexd_published_total{broker="kafka",kind="tick"}'
        count, used, began = await asyncio.to_thread(metric, daemon, ticks), cpu_seconds(daemon), time()
        await asyncio.sleep(10)
        count, seconds = await asyncio.to_thread(metric, daemon, ticks) - count, time() - began
        report(
            f"{size} share of a core while ticking",
            f"{(cpu_seconds(daemon) - used) / seconds:.0%}",
            f"{count / seconds:,.0f} ticks a second",
        )
        await servers.send(workload.closes(workload.today))
        assert time() < fixing.timestamp() - 3, "the fixing came too soon for this machine"
        await asyncio.sleep(fixing.timestamp() - 3 - time())
        closing, others, heartbeats = await servers.every_index("index.closes", workload.indices), [], []
        watching = [
            asyncio.create_task(arrivals(servers, *what))
            for what in (("index.ticks", b"OTHER", others), ("vendor.watch", b"Heartbeat", heartbeats))
        ]
        _, closed = await closing
        await asyncio.sleep(2)
        for task in (trading, *watching):
            task.cancel()
        tick_gap, heartbeat_gap = (max(b - a for a, b in pairwise([*times, time()])) for times in (others, heartbeats))
        beside = f"longest gap: {tick_gap:.1f} s in another index's ticks, {heartbeat_gap:.1f} s in heartbeats"
        report(f"{size} fixing to the last close", f"{closed - fixing.timestamp():.1f} s", beside)
        report(
            f"{size} memory after the close",
            f"{megabytes(daemon):,.0f} MB",
            f"Redis {servers.valkey.client().info()['used_memory'] / 1e6:,.0f} MB",
        )


async def soak(minutes: int = 10) -> None:
    workload = Workload(history_days=1)
    async with rig() as servers:
        daemon = await servers.in_session(workload)
        await servers.trade(workload, TRADES_PER_SECOND, 10)
        sizes = []
        for minute in range(minutes + 1):
            await servers.trade(workload, TRADES_PER_SECOND, 60 if minute else 0)
            sizes.append((megabytes(daemon), servers.valkey.client().info()["used_memory"] / 1e6))
    for name, column in zip(("worker", "Redis"), zip(*sizes, strict=True), strict=True):
        report(
            f"{name} memory over {minutes} minutes",
            f"{column[0]:,.0f} to {column[-1]:,.0f} MB",
            " ".join(f"{each:.0f}" for each in column),
        )
