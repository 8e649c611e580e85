"""The worker's CPU time and memory as the work grows tenfold. A beat of a minute keeps ticks out of the figures."""

import asyncio
from datetime import UTC, datetime, timedelta
from time import time

from benchmarks.rig import cpu_seconds, megabytes, report, rig
from benchmarks.workload import Workload


async def _costs(workload: Workload, seconds_to_fixing: int) -> dict[str, float]:
    async with rig() as servers:
        fixing = (datetime.now(UTC) + timedelta(seconds=seconds_to_fixing)).replace(microsecond=0)
        await servers.send(workload.history() + workload.closes(workload.today))
        workload.write_definitions(servers.definitions, fixing, beat=60)
        yesterday = f'"date":"{workload.today - timedelta(1)}"'.encode()
        closing = await servers.every_index("index.closes", workload.indices, yesterday)
        daemon = await servers.start()
        await asyncio.wait_for(closing, fixing.timestamp() - time() - 3)
        backfill, memory = cpu_seconds(daemon), megabytes(daemon)
        closing = await servers.every_index("index.closes", workload.indices)
        await asyncio.sleep(fixing.timestamp() - time())
        before = cpu_seconds(daemon)
        await closing
        return {"backfill, CPU s": backfill, "close, CPU s": cpu_seconds(daemon) - before, "memory, MB": memory}


async def measure() -> None:
    base = await _costs(Workload(history_days=1), 40)
    for name, cost in base.items():
        report(f"10,000 indices, 1 day: {name}", f"{cost:,.1f}")
    for title, workload, seconds_to_fixing in (
        ("10,000 indices, 10 days", Workload(history_days=10), 110),
        ("100,000 indices, 1 day", Workload(100_000, history_days=1), 230),
    ):
        for name, cost in (await _costs(workload, seconds_to_fixing)).items():
            report(f"{title}: {name}", f"{cost:,.1f}", f"{cost / base[name]:.1f} times the first")
