"""From the outboxes to everywhere that committed messages go."""

import asyncio
from collections.abc import Sequence
from typing import Protocol

from daemon.store.outbox import Outbox
from indexcalc.messages.outbound import Outbound

_AT_ONCE = 2_000


class Destination(Protocol):
    name: str

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Returns once they are delivered. After a crash the same messages may be given again."""


async def drain(destination: Destination, outboxes: Sequence[Outbox], arrival: asyncio.Event) -> None:
    while True:
        arrival.clear()
        for outbox in outboxes:
            if messages := outbox.unsent(destination.name, _AT_ONCE):
                await destination.deliver(messages)
                await outbox.mark_sent(destination.name, len(messages))
                arrival.set()
        await arrival.wait()
