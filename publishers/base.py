"""What the daemon asks of a publisher. A publisher tries once; the daemon retries and logs."""

from collections.abc import Sequence
from typing import Protocol

from indexcalc.messages.outbound import Outbound


class Publisher(Protocol):
    name: str

    async def connect(self) -> None: ...

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> None:
        """In order within a topic and key. If `confirmed`, returns only once the broker holds them all."""

    async def close(self) -> None:
        """Safe to call in any state."""
