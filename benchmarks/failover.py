"""How long ticks stop when one of two workers is killed."""

import asyncio
from datetime import UTC, datetime, timedelta
from time import time

from benchmarks.rig import report, rig, until
from benchmarks.workload import Workload


async def measure() -> None:
    for indices, session in ((100, 6), (10_000, 6), (10_000, 3)):
        workload = Workload(indices, history_days=1)
        async with rig() as servers:
            workload.write_definitions(servers.definitions, datetime.now(UTC) + timedelta(hours=6))
            await servers.send(workload.history())
            workers = [await servers.start(INDEXD_KAFKA_SESSION_SECONDS=str(session)) for _ in range(2)]

            def shards(worker):
                return [event["shards"] for event in worker.events("assigned")][-1:]

            await until(lambda workers=workers: [len(each) for worker in workers for each in shards(worker)] == [4, 4])
            await (await servers.every_index("index.ticks", indices))
            trading = asyncio.create_task(servers.trade(workload, 5_000, 60))
            await asyncio.sleep(3)
            next(worker for worker in workers if 0 in shards(worker)[0]).kill()
            killed = time()
            await asyncio.sleep(0.5)
            _, resumed = await (await servers.every_index("index.ticks", indices))
            trading.cancel()
            report(
                f"kill -9 of a worker to all {indices:,} indices ticking",
                f"{resumed - killed:.1f} s",
                f"with a Kafka session of {session} s",
            )
