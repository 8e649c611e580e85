"""Vendor feeds and end-of-day files, as destinations of the outbox and listeners to ticks."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from daemon.context import Context
from daemon.delivery import Destination
from daemon.desk import Desk
from indexcalc.messages.outbound import Outbound


class Distribution:
    def __init__(self, context: Context) -> None:
        self.destinations: list[Destination] = []
        self.listeners: list[Callable[[Sequence[Outbound]], None]] = []
        self.delayed: set[str] = set()

    async def loops(self, desk: Desk, now: Callable[[], float]) -> list[Coroutine[Any, Any, None]]:
        return []
