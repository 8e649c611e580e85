"""Ten years of history beside one. The record is written straight into Redis, as an import would write it."""

import asyncio
import shutil
import sys
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import islice, pairwise
from random import Random
from statistics import median
from time import time

import msgspec

from benchmarks.bonds import INDICES
from benchmarks.calc import process_cost
from benchmarks.lifecycle import arrivals
from benchmarks.rig import Rig, cpu_seconds, megabytes, report, rig
from benchmarks.stages import Stages
from benchmarks.workload import Workload
from consumers.definitions import SHIPPED
from daemon.store import layout
from daemon.store.layout import Arrival, Entry, Keys
from indexcalc.messages.outbound import timestamp

_RESTARTS = 3
_BONDS = 3_000
_LAST_BOND_DAY = date(2025, 6, 12)


def _put_on_record(servers: Rig, messages: Iterable[dict]) -> None:
    client, facts, length, checksum = servers.valkey.client(), iter(messages), 0, 0
    while arrived := [Arrival("simulated", msgspec.Raw(msgspec.json.encode(each))) for each in islice(facts, 5_000)]:
        packed = Entry(timestamp(time()), checksum, arrived).pack()
        length, checksum = client.rpush(layout.ENTRIES, packed), layout.checksum(packed)
    head = {"length": length, "synced": length, "checksum": checksum, "synced_checksum": checksum}
    client.hset(Keys(layout.RECORD).head, mapping=head)
    client.hset(layout.META, mapping={"format": layout.FORMAT, "id": "years", "shards": 8, "seq_floor": 0})


def _shares(workload: Workload, days: int) -> Iterator[dict]:
    yield from workload.reference()
    for day in (workload.start + timedelta(n) for n in range(days)):
        yield from workload.actions(day) + workload.closes(day)


async def _restarts(stages: Stages) -> tuple[float, float]:
    """The median CPU seconds and megabytes from a start to the next close."""
    workload, costs = stages.workload, []
    _put_on_record(stages.servers, _shares(workload, workload.history_days - _RESTARTS))
    await stages.start_and_close(workload.today - timedelta(_RESTARTS + 1))
    await stages.until_quiet()
    for day in (workload.today - timedelta(_RESTARTS - n) for n in range(_RESTARTS)):
        await stages.stop()
        await stages.servers.send(workload.actions(day) + workload.closes(day))
        costs.append(await stages.start_and_close(day))
    await stages.stop()
    return median(cost.cpu for cost in costs), median(cost.memory for cost in costs)


async def _look_back(stages: Stages, size: str) -> None:
    """A correction of the first day, and then the commands, while another index ticks every second."""
    servers, workload, times = stages.servers, stages.workload, []
    other = workload.definition("OTHER", workload.names[:50:5], "USD", stages.at(workload.today, 17))
    (servers.definitions / "OTHER.toml").write_text(
        other.replace(str(workload.start), str(workload.today - timedelta(1)))
    )
    watching = asyncio.create_task(arrivals(servers, "index.ticks", b"OTHER", times))
    await stages.cost(stages.start("wall"), "index.ticks")
    restating, peak, since = asyncio.create_task(stages.restate()), 0.0, time()
    while not restating.done():
        peak = max(peak, megabytes(stages.daemon))
        await asyncio.sleep(0.05)
    report(f"{size}: a correction of the first day", f"{restating.result().cpu:.1f} s, {peak:.0f} MB")
    for command in (("explain", "I000000", workload.today - timedelta(1)), ("verify",), ("export",)):
        arguments = sys.executable, "-m", "daemon", *command, "--redis", servers.valkey.url
        cost = await asyncio.to_thread(process_cost, servers.directory / "output", *arguments)
        report(f"{size}: {command[0]}", f"{cost[0]:.1f} s, {cost[1]:.0f} MB")
    watching.cancel()
    gap = max(
        later - earlier for earlier, later in pairwise([since, *(each for each in times if each > since), time()])
    )
    report(f"{size}: longest gap in ticks meanwhile", f"{gap:.1f} s")


def _compare(title: str, costs: dict[int, tuple[float, float]]) -> None:
    (cpu, memory), (first_cpu, first_memory) = costs[10], costs[1]
    beside = f"one year: {first_cpu:.2f} s, {first_memory:.0f} MB; "
    beside += f"{cpu / first_cpu:.2f} and {memory / first_memory:.2f} times as much"
    report(title, f"{cpu:.2f} s, {memory:.0f} MB", beside)


async def measure() -> None:
    costs = {}
    for years in (1, 10):
        async with rig() as servers:
            stages = Stages(servers, Workload(indices=10, instruments=1_000, history_days=252 * years))
            costs[years] = await _restarts(stages)
            await _look_back(stages, f"1,000 shares, {252 * years:,} days")
    _compare("restart to the next close, ten years of 1,000 shares", costs)


def _bonds(years: int) -> Iterator[dict]:
    """Each bond is replaced when it matures. To save time, months before the last two have one day of evaluations."""
    random, first = Random(1), _LAST_BOND_DAY - timedelta(365 * years)
    alive: dict[int, tuple[str, date]] = {}
    for day in (first + timedelta(n) for n in range((_LAST_BOND_DAY - first).days + 1)):
        if day.weekday() > 4 or ((_LAST_BOND_DAY - day).days > 43 and (day.day > 7 or day.weekday() != 2)):
            continue
        for place in range(_BONDS):
            if place not in alive or alive[place][1] <= day:
                name, maturity = alive[place] = f"B{place}-{day}", day + timedelta(random.randrange(400, 5_000))
                terms = {"issuer": f"Issuer {place // 6}", "sector": "corporate" if place // 6 % 3 else "provincial"}
                terms |= {"currency": "CAD", "coupon": 4, "amount": 1e9, "rating_sp": "A", "maturity": maturity}
                yield {"type": "bond", "instrument": name, "date": day, "issue_date": day, **terms}
            bid = round(random.uniform(99, 101), 3)
            yield {"type": "evaluation", "instrument": alive[place][0], "date": day, "bid": bid, "ask": bid + 0.1}


async def bonds() -> None:
    costs, eve = {}, _LAST_BOND_DAY - timedelta(1)
    chosen = [part for index in INDICES for part in ("--index", index)]
    for years in (1, 10):
        async with rig() as servers:
            shutil.copy(SHIPPED / f"{INDICES[0]}.toml", servers.definitions)  # the folder may not be empty
            _put_on_record(servers, _bonds(years))
            for day in (eve, _LAST_BOND_DAY):
                await servers.send([{"type": "clock", "time": f"{day}T23:00:00Z", "ticks": False}])
                daemon = await servers.start("--clock", "feed", "--start", str(eve - timedelta(1)), *chosen)
                await asyncio.to_thread(daemon.wait_for, "close", len(INDICES), date=str(day))
                costs[years] = cpu_seconds(daemon), megabytes(daemon)
                await asyncio.to_thread(daemon.stop)
    _compare(f"restart to the next close, ten years of {_BONDS:,} bonds", costs)
