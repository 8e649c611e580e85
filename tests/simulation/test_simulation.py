"""Whatever the definitions, the order of the input and the faults, the closes are `calc`'s and no `seq` is reused.

`python -m tests.simulation` runs more seeds, or one again.
"""

from collections import Counter
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.simulation.faults import Client
from tests.simulation.seeds import DEPLOYMENT_EVERY, simulate

SEEDS, DEPLOYMENTS = 700, 50
FAULTS = {
    *("crash before a commit", "crash after a commit", "crash while publishing", "lost reply"),
    *("Redis demoted", "Redis full", "Redis restricted", "restore", "rewind"),
}
SERVER_FAULTS = {
    *("open transaction", "compaction", "lost tail", "new partition", "refused message", "Kafka hung up"),
    *("Redis restricted for a while", "Redis failover", "restore", "change of workers", "frozen worker", "reload"),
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


def run(client, seeds):
    seen = Counter()
    for seed in seeds:
        try:
            seen += simulate(client, seed)
        except Exception as failure:
            failure.add_note(f"to run it again: python -m tests.simulation {seed}")
            raise
    return seen


def test_the_parts_of_one_worker(client):
    seen = run(client, [seed for seed in range(SEEDS) if seed % DEPLOYMENT_EVERY])
    assert sorted((FAULTS | OUTCOMES) - set(seen)) == []


def test_whole_deployments(client):
    seen = run(client, range(0, DEPLOYMENTS * DEPLOYMENT_EVERY, DEPLOYMENT_EVERY))
    assert sorted(SERVER_FAULTS - set(seen)) == []


def test_a_worker_that_starts_after_another_has_caught_subscribers_up_leaves_nothing_to_do(client):
    assert run(client, [117_300, 210_900])["restore"] == 2


def test_a_crash_at_every_step(client):
    for seed in count(1):
        seen = simulate(client, seed, chance=0)
        if seen["restated"] and 30 < seen["steps"] < 100:
            break
    for step in range(1, seen["steps"] + 1):
        simulate(client, seed, crash_at=step, chance=0)
