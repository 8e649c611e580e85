"""Whatever the definitions, the order of the input and the crashes, the closes are `calc`'s and no `seq` is reused.

SIMULATION_SEEDS=10000 runs more seeds, and SIMULATION_SEEDS=4711:4712 runs one again.
"""

import os
from collections import Counter

import pytest
from redis import Redis

from tests.simulation.checks import check
from tests.simulation.world import World

SEEDS, PARTS = range(*map(int, os.environ.get("SIMULATION_SEEDS", "300").split(":"))), 4


@pytest.fixture
def client(valkey):
    with Redis.from_url(valkey.url, single_connection_client=True) as client:
        yield client


async def simulate(client, seed, **faults):
    world = World(client, seed, **faults)
    await world.run()
    return world, await check(world)


@pytest.mark.parametrize("part", range(PARTS))
async def test_random_faults(client, part):
    """A failure does not end the run, so that a long one tells of every seed that fails."""
    seen, failures, seeds = Counter(), [], SEEDS[part::PARTS]
    for seed in seeds:
        try:
            seen += (await simulate(client, seed, chance=0.015))[1]
        except Exception as failure:
            failure.add_note(f"seed {seed}")
            print(f"seed {seed}: {failure!r:.200}", flush=True)
            failures = [*failures, failure][:3]
    print(f"{len(seeds)} seeds: {dict(seen)}")
    if failures:
        raise ExceptionGroup("the first seeds that failed", failures)
    crashes = {"crash before a commit", "crash after a commit", "crash while publishing"}
    assert len(seeds) < 100 or crashes | {"lost reply", "restated", "withdrawn", "stale", "ticks"} <= set(seen)


async def test_a_crash_at_every_step(client):
    world, _ = await simulate(client, 1)
    assert world.store.steps > 30
    for step in range(1, world.store.steps + 1):
        await simulate(client, 1, crash_at=step)
