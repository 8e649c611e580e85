"""One of two workers is killed: the group's wait, the survivor's takeover, and the beat of its own indices."""

import asyncio
from datetime import UTC, datetime, timedelta
from time import time

from benchmarks.rig import Rig, report, rig, until
from benchmarks.workload import Workload
from daemon.store.archive import shard_for
from tests.clients import Daemon

SESSION_SECONDS, SHARDS = 6, 8


def _shards(worker: Daemon) -> list[int]:
    return [shard for event in worker.events("assigned")[-1:] for shard in event["shards"]]


async def _watch(servers: Rig, heard: dict[bytes, float], gaps: dict[bytes, float]) -> None:
    """For each index, when its last tick was received, and the longest wait for one."""
    consumer = await servers.follow("index.ticks")
    while True:
        for records in (await consumer.getmany(timeout_ms=500)).values():
            now = time()
            for record in records:
                gaps[record.key] = max(gaps.get(record.key, 0.0), now - heard.get(record.key, now))
                heard[record.key] = now


async def _round(servers: Rig, workload: Workload, workers: list[Daemon], keeper_dies: bool) -> None:
    await until(lambda: [len(_shards(worker)) for worker in workers] == [SHARDS // 2] * 2)
    await (await servers.every_index("index.ticks", workload.indices))
    dying, survivor = sorted(workers, key=lambda worker: (0 in _shards(worker)) != keeper_dies)
    kept, heard, gaps = _shards(survivor), {}, {}
    tasks = asyncio.create_task(_watch(servers, heard, gaps)), asyncio.create_task(servers.trade(workload, 5_000, 900))
    await until(lambda: len(heard) == workload.indices)
    own = {key for key in heard if shard_for(key.decode(), SHARDS) in kept}
    gaps.clear()
    dying.kill()
    workers.remove(dying)
    killed = time()
    await until(lambda: len(survivor.events("shards_dealt")[-1]["shards"]) == SHARDS)
    dealt, waiting = (
        datetime.fromisoformat(survivor.events("shards_dealt")[-1]["timestamp"]).timestamp(),
        heard.keys() - own,
    )
    while waiting := {key for key in waiting if heard[key] < dealt}:
        await asyncio.sleep(0.02)
    resumed = time()
    await asyncio.sleep(3)
    for task in tasks:
        task.cancel()
    gap = max(max(gaps[key], time() - heard[key]) for key in own)
    which = "the record's keeper" if keeper_dies else "the other worker"
    report(
        f"kill -9 of {which}: its {len(heard) - len(own):,} indices tick again",
        f"{resumed - dealt:.1f} s",
        f"after the group's wait of {dealt - killed:.1f} s",
    )
    report(f"longest gap in the survivor's own {len(own):,}", f"{gap:.2f} s", "on a beat of 1 s")


async def measure(indices: int = 10_000) -> None:
    workload, workers = Workload(indices, history_days=1), []
    async with rig() as servers:
        workload.write_definitions(servers.definitions, datetime.now(UTC) + timedelta(hours=6))
        await servers.send(workload.history() + workload.rates())
        for keeper_dies in (True, False):
            while len(workers) < 2:
                workers.append(await servers.start(INDEXD_KAFKA_SESSION_SECONDS=str(SESSION_SECONDS)))
            await _round(servers, workload, workers, keeper_dies)
