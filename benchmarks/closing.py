"""Closing many indices, beside the last release. The feed clock says when days end, so no time is spent waiting."""

import asyncio
from collections.abc import Awaitable
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import psutil

from benchmarks.rig import Rig, cpu_seconds, megabytes, report, rig
from benchmarks.workload import Workload
from tests import release
from tests.clients import Daemon

FIXING = time(17, tzinfo=UTC)


class Cost(NamedTuple):
    """CPU seconds of the worker and of Redis, seconds on the clock, and the worker's megabytes afterwards."""

    cpu: float
    redis: float
    seconds: float
    memory: float


class Session:
    """One daemon on a rig of its own. Each step is timed until the last index has published its result."""

    def __init__(self, servers: Rig, workload: Workload, env: dict[str, str]) -> None:
        self.servers, self.workload, self._env = servers, workload, env
        workload.write_definitions(servers.definitions, datetime.combine(workload.today, FIXING))
        self.daemon: Daemon | None = None

    async def start(self) -> None:
        self.daemon = await self.servers.start("--clock", "feed", **self._env)

    async def until_quiet(self) -> None:
        while True:
            before = cpu_seconds(self.daemon)
            await asyncio.sleep(0.5)
            if cpu_seconds(self.daemon) - before < 0.05:
                return

    async def load(self) -> None:
        await self.servers.send(self.workload.history())
        await self.start()
        await asyncio.to_thread(self.daemon.ready)
        await self.until_quiet()

    async def _cost(self, cause: Awaitable[None], topic: str, marker: str) -> Cost:
        published = await self.servers.every_index(topic, self.workload.indices, marker.encode())
        redis = psutil.Process(self.servers.valkey.process.pid)
        cpu, stored, began = self.daemon and cpu_seconds(self.daemon), sum(redis.cpu_times()[:2]), perf_counter()
        await cause
        await published
        cpu, stored = cpu_seconds(self.daemon) - (cpu or 0), sum(redis.cpu_times()[:2]) - stored
        return Cost(cpu, stored, perf_counter() - began, megabytes(self.daemon))

    async def close(self, day: date, restart: bool = False) -> Cost:
        """Every day through this one."""
        clock = {"type": "clock", "time": datetime.combine(day, FIXING) + timedelta(hours=1), "ticks": False}
        if restart:
            await self.stop()
            await self.servers.send([*self.workload.closes(day), clock])
        return await self._cost(self.start() if restart else self.servers.send([clock]), "index.closes", f'"{day}"')

    async def stop(self) -> None:
        await asyncio.to_thread(self.daemon.stop)
        self.daemon = None

    async def start_ticking(self) -> Cost:
        await self.stop()
        await self.servers.send(
            [{"type": "clock", "time": datetime.combine(self.workload.today, time(12, tzinfo=UTC))}]
        )
        return await self._cost(self.start(), "index.ticks", "")

    async def restate(self) -> Cost:
        """A wrong euro on the first day has given every index the wrong shares."""
        rate = {"type": "fx_close", "pair": "EURUSD", "date": self.workload.start, "rate": 1.2}
        return await self._cost(self.servers.send([rate]), "index.notices", '"restatement"')


def workload_of(indices: int, days: int, instruments: int = 5_000) -> Workload:
    """On fixed days, so that every run has the same work."""
    workload = Workload(indices, instruments=instruments, history_days=days)
    workload.offset, workload.today = 0, date(2025, 2, 25)
    workload.start = workload.today - timedelta(days)
    return workload


async def a_day(workload: Workload, env: dict[str, str]) -> dict[str, Cost]:
    async with rig() as servers:
        session, today = Session(servers, workload, env), workload.today
        await session.load()
        costs = {f"backfill of {workload.history_days} days": await session.close(today - timedelta(1))}
        await session.until_quiet()
        costs["start until all tick"] = await session.start_ticking()
        await servers.send(workload.closes(today))
        await session.until_quiet()
        return costs | {"close": await session.close(today)}


async def a_restatement(workload: Workload, env: dict[str, str]) -> dict[str, Cost]:
    async with rig() as servers:
        session = Session(servers, workload, env)
        await session.load()
        await session.close(workload.today - timedelta(1))
        await session.until_quiet()
        return {f"restatement of {workload.history_days} days": await session.restate()}


async def _compare(run, workload: Workload) -> None:
    with TemporaryDirectory() as folder:
        ours, theirs = await run(workload, {}), await run(workload, release.install(Path(folder)))
    for name, cost in ours.items():
        for unit, field in (("worker's CPU", "cpu"), ("Redis's CPU", "redis"), ("on the clock", "seconds")):
            new, old = getattr(cost, field), getattr(theirs[name], field)
            beside = f"{release.COMMIT}: {old:.2f} s, {old / max(new, 0.01):.1f} times as long"
            report(f"{workload.indices:,} indices, {name}: {unit}", f"{new:.2f} s", beside)


async def measure() -> None:
    await _compare(a_day, workload_of(10_000, 20))


async def restatement() -> None:
    await _compare(a_restatement, workload_of(250, 252, instruments=1_000))
