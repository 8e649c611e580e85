"""What the daemon asks of a publisher. A publisher tries once; the daemon retries and logs."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

from indexcalc.messages.outbound import NOTICES, REJECTED, Outbound


class Refused(NamedTuple):
    """A message that a working broker would not take, or that has to wait behind such a message."""

    message: Outbound
    reason: str


def lane(message: Outbound) -> Hashable:
    """No message overtakes a refused one of its lane. A notice or a rejection stands alone, and holds up no other."""
    return message if message.topic in (NOTICES, REJECTED) else message[:2]


class Publisher(Protocol):
    name: str
    caveat: str | None  # what this broker cannot do, once connected

    async def connect(self) -> None: ...

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> list[Refused]:
        """In order within a topic and key. If `confirmed`, returns only once the broker holds all but the refused."""

    async def close(self) -> None:
        """Safe to call in any state."""
