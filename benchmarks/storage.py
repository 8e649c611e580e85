"""What a year of history costs in Redis."""

import asyncio

from benchmarks.rig import report, rig
from benchmarks.workload import Workload
from daemon.store.layout import ENTRIES, PERIODS


async def measure() -> None:
    workload = Workload(indices=100, instruments=1_000, history_days=252)
    async with rig() as servers:
        daemon = await servers.in_session(workload)
        await asyncio.sleep(2)  # in which it packs what it has published
        await asyncio.to_thread(daemon.stop)
        client = servers.valkey.client()
        sizes = {key.decode(): client.memory_usage(key, samples=0) for key in client.scan_iter()}
    facts = sizes.pop(ENTRIES) + sizes.pop(PERIODS)
    report("Redis for 252 days of one instrument", f"{facts / workload.instruments / 1000:,.1f} kB")
    report("Redis for 252 days of one index of 100 members", f"{sum(sizes.values()) / workload.indices / 1000:,.0f} kB")
