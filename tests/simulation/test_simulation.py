"""Whatever the order of the input and wherever the crash, the closes are `calc`'s and no `seq` is reused.

SIMULATION_SEEDS=10000 runs more seeds.
"""

import os
from collections import Counter

import pytest

from daemon.store.connection import connect
from tests.simulation.world import World

SEEDS, PARTS = int(os.environ.get("SIMULATION_SEEDS", 300)), 4


@pytest.fixture
async def client(valkey):
    client = connect(valkey.url)
    yield client
    await client.aclose()


async def simulate(client, seed, **faults):
    world = World(client, seed, **faults)
    try:
        await world.run()
        return world, await world.check()
    except AssertionError as failure:
        failure.add_note(f"seed {seed}, {faults}")
        raise


@pytest.mark.parametrize("part", range(PARTS))
async def test_random_faults(client, part):
    seen = Counter()
    for seed in range(part, SEEDS, PARTS):
        seen += (await simulate(client, seed, chance=0.015))[1]
    crashes = {"crash before a commit", "crash after a commit", "crash while publishing"}
    assert crashes | {"lost reply", "restated", "withdrawn", "stale"} <= set(seen)
    print(dict(seen))


async def test_a_crash_at_every_step(client):
    world, _ = await simulate(client, 1)
    assert world.store.steps > 30
    for step in range(1, world.store.steps + 1):
        await simulate(client, 1, crash_at=step)
