"""Runs the world of one seed, and checks it."""

import asyncio
import random

from tests.simulation.checks import check
from tests.simulation.deployment import Deployment
from tests.simulation.processes import in_this_process
from tests.simulation.virtual_time import virtual_time
from tests.simulation.world import World

# A whole deployment costs some thirty times as much as the stepped parts of one worker.
DEPLOYMENT_EVERY = 100


async def _checked(world):
    await world.run()
    return await check(world)


def simulate(client, seed, **faults):
    """Returns how often each thing of interest happened."""
    if seed % DEPLOYMENT_EVERY:
        return asyncio.run(_checked(World(client, seed, **faults)))
    random.seed(seed)  # for the pauses between retries
    with virtual_time() as (clocks, runner), in_this_process(runner.get_loop()):
        return runner.run(_checked(Deployment(client, seed, clocks)))
