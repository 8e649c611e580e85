"""Backfill, start, close and restatement: beside the last release, and with ten times the work."""

from collections.abc import Awaitable, Callable
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rig import report, rig
from benchmarks.stages import Cost, Stages
from benchmarks.workload import Workload
from tests import release

Costs = dict[str, Cost]


def workload_of(indices: int, days: int, instruments: int = 5_000) -> Workload:
    """On fixed days, so that every run has the same work."""
    workload = Workload(indices, instruments=instruments, history_days=days)
    workload.today = date(2025, 2, 25)
    workload.start = workload.today - timedelta(days)
    return workload


async def a_day(workload: Workload, env: dict[str, str]) -> Costs:
    async with rig() as servers:
        stages, today = Stages(servers, workload, env), workload.today
        await stages.load()
        costs = {"backfill": await stages.close(today - timedelta(1))}
        costs["backfill, until idle"] = costs["backfill"]._replace(
            cpu=costs["backfill"].cpu + await stages.until_quiet()
        )
        await stages.stop()
        costs["start until all tick"] = await stages.start_and_tick()
        await servers.send(workload.closes(today))
        await stages.until_quiet()
        return costs | {"close": await stages.close(today)}


async def a_restatement(workload: Workload, env: dict[str, str]) -> Costs:
    async with rig() as servers:
        stages = Stages(servers, workload, env)
        await stages.load()
        await stages.close(workload.today - timedelta(1))
        await stages.until_quiet()
        return {"restatement": await stages.restate()}


def _size(workload: Workload) -> str:
    return f"{workload.indices:,} indices, {workload.history_days} days"


async def _beside_the_release(run: Callable[[Workload, dict[str, str]], Awaitable[Costs]], workload: Workload) -> None:
    with TemporaryDirectory() as folder:
        env = release.install(Path(folder))
        ours, theirs = await run(workload, {}), await run(workload, env)
    for name, new in ours.items():
        old = theirs[name]
        beside = f"{release.COMMIT}: {old.cpu:.2f} s, {old.cpu / new.cpu:.1f} times as much"
        if "idle" not in name:
            beside += f"; Redis {new.redis:.2f} and {old.redis:.2f} s; clock {new.seconds:.1f} and {old.seconds:.1f} s"
        report(f"{_size(workload)}: {name}", f"{new.cpu:.2f} s of CPU", beside)


async def measure() -> None:
    await _beside_the_release(a_day, workload_of(10_000, 20))


async def restatement() -> None:
    await _beside_the_release(a_restatement, workload_of(200, 252, instruments=500))


async def growth() -> None:
    first: Costs = {}
    for workload in (workload_of(1_000, 10, 1_000), workload_of(10_000, 10, 1_000), workload_of(1_000, 100, 1_000)):
        costs = await a_day(workload, {})
        first = first or costs
        for name in ("backfill", "start until all tick", "close"):
            cost, base = costs[name], first[name]
            beside = f"{cost.cpu / base.cpu:.1f} and {cost.memory / base.memory:.1f} times the first"
            report(f"{_size(workload)}: {name}", f"{cost.cpu:.2f} s, {cost.memory:,.0f} MB", beside)


async def scale() -> None:
    workload = workload_of(100_000, 2)
    for name, cost in (await a_day(workload, {})).items():
        if "idle" not in name:
            beside = f"clock {cost.seconds:.1f} s"
            report(f"{_size(workload)}: {name}", f"{cost.cpu:.1f} s, {cost.memory:,.0f} MB", beside)
