"""A daemon on the feed clock, taken through its work stage by stage, so that no time is spent waiting for a fixing."""

import asyncio
from collections.abc import Awaitable
from datetime import UTC, date, datetime, time, timedelta
from time import perf_counter
from typing import NamedTuple

import psutil

from benchmarks.rig import Rig, cpu_seconds, megabytes
from benchmarks.workload import Workload
from tests.clients import Daemon


class Cost(NamedTuple):
    """CPU seconds of the worker and of Redis, seconds on the clock, and the worker's megabytes afterwards."""

    cpu: float
    redis: float
    seconds: float
    memory: float


class Stages:
    """Each stage is timed until a subscriber has every index's message."""

    def __init__(self, servers: Rig, workload: Workload, env: dict[str, str] | None = None) -> None:
        self.servers, self.workload, self._env = servers, workload, env or {}
        self.daemon: Daemon | None = None
        workload.write_definitions(servers.definitions, self.at(workload.today, 17))

    def at(self, day: date, hour: int) -> datetime:
        """In the indices' own time zone."""
        return datetime.combine(day, time(hour), UTC) - timedelta(hours=self.workload.offset)

    def evening(self, day: date) -> dict:
        return {"type": "clock", "time": self.at(day, 18), "ticks": False}

    async def start(self, clock: str = "feed") -> None:
        self.daemon = await self.servers.start("--clock", clock, **self._env)

    async def stop(self) -> None:
        await asyncio.to_thread(self.daemon.stop)
        self.daemon = None

    async def until_quiet(self) -> float:
        """Returns the CPU seconds that the worker used meanwhile."""
        began = used = cpu_seconds(self.daemon)
        while True:
            await asyncio.sleep(1)
            before, used = used, cpu_seconds(self.daemon)
            if used - before < 0.15:
                return before - began

    async def load(self) -> None:
        await self.servers.send(self.workload.history())
        await self.start()
        await asyncio.to_thread(self.daemon.ready)
        await self.until_quiet()

    async def cost(self, cause: Awaitable[None], topic: str, marker: str = "") -> Cost:
        published = await self.servers.every_index(topic, self.workload.indices, marker.encode())
        redis = psutil.Process(self.servers.valkey.process.pid)
        cpu, stored = cpu_seconds(self.daemon) if self.daemon else 0.0, sum(redis.cpu_times()[:2])
        began = perf_counter()
        await cause
        await published
        cpu, stored = cpu_seconds(self.daemon) - cpu, sum(redis.cpu_times()[:2]) - stored
        return Cost(cpu, stored, perf_counter() - began, megabytes(self.daemon))

    async def close(self, day: date) -> Cost:
        """Every day through this one."""
        return await self.cost(self.servers.send([self.evening(day)]), "index.closes", f'"date":"{day}"')

    async def start_and_close(self, day: date) -> Cost:
        await self.servers.send([self.evening(day)])
        return await self.cost(self.start(), "index.closes", f'"date":"{day}"')

    async def start_and_tick(self) -> Cost:
        await self.servers.send([{"type": "clock", "time": self.at(self.workload.today, 12)}])
        return await self.cost(self.start(), "index.ticks")

    async def restate(self) -> Cost:
        """A wrong euro on the first day has given every index the wrong shares."""
        rate = {"type": "fx_close", "pair": "EURUSD", "date": self.workload.start, "rate": 1.2}
        return await self.cost(self.servers.send([rate]), "index.notices", '"restatement"')
