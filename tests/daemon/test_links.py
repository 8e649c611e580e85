import asyncio
from contextlib import suppress

import pytest

from daemon.links import cancel


async def test_a_task_that_swallows_a_cancellation_is_ended_even_if_its_owner_is_cancelled_meanwhile():
    swallowed = asyncio.Event()

    async def client():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        swallowed.set()
        await asyncio.Event().wait()

    task = asyncio.create_task(client())
    owner = asyncio.create_task(cancel(task))
    await swallowed.wait()
    owner.cancel()
    with pytest.raises(asyncio.CancelledError):
        await owner
    assert task.cancelled()
