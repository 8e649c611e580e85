"""Whatever the definitions, the order of the input and the faults, the closes are `calc`'s and no `seq` is reused.

`python -m tests.simulation` runs more seeds, or one again.
"""

from collections import Counter
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.simulation.faults import Client
from tests.simulation.world import simulate

SEEDS = 600
FAULTS = {
    *("crash before a commit", "crash after a commit", "crash while publishing", "lost reply"),
    *("Redis demoted", "Redis full", "Redis restricted", "restore", "rewind"),
}
OUTCOMES = {
    "restated",
    "withdrawn",
    "stale",
    "ticks",
    "held fact",
    "held close",
    "approval",
    "refusal",
    "tick set aside",
}


@pytest.fixture(scope="module")
def client():
    # A socket's path must be short, which pytest's own folders are not.
    with TemporaryDirectory() as folder, Client.of_new_server(Path(folder)) as client:
        yield client


async def test_random_faults(client):
    seen = Counter()
    for seed in range(SEEDS):
        try:
            seen += await simulate(client, seed)
        except Exception as failure:
            failure.add_note(f"to run it again: python -m tests.simulation {seed}")
            raise
    assert sorted((FAULTS | OUTCOMES) - set(seen)) == []


async def test_a_crash_at_every_step(client):
    for seed in count():
        seen = await simulate(client, seed, chance=0)
        if seen["restated"] and 30 < seen["steps"] < 100:
            break
    for step in range(1, seen["steps"] + 1):
        await simulate(client, seed, crash_at=step, chance=0)
