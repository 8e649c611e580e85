"""What the daemon asks of a consumer. A consumer connects once; the daemon retries and logs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

Positions = dict[str, list[int]]


class Record(Protocol):
    offset: int


class Batch(NamedTuple):
    """Messages of one topic, in order. `topic` has the Kafka spelling."""

    source: str
    topic: str
    payloads: Sequence[bytes]
    partition: int | None = None
    records: Sequence[Record] = ()  # one for each payload, where the broker has offsets
    is_reread: bool = False  # these may have been taken before


class Receiver(Protocol):
    def take(self, batches: Sequence[Batch]) -> None: ...

    def has_uncommitted(self) -> bool:
        """Whether anything taken must be committed before it is acknowledged."""

    async def room(self) -> None:
        """Returns when more may be taken."""

    def incident(self, code: str, text: str) -> None:
        """Input may have been lost."""

    def warn(self, code: str, text: str) -> None: ...

    async def recall(self) -> None:
        """To be awaited before a batch that `is_reread` is given."""


class Consumer(Protocol):
    name: str

    @property
    def lag(self) -> int:
        """Messages that are waiting to be taken."""

    @property
    def holdup(self) -> str | None:
        """Why they cannot be, if that is known."""

    async def run(self, receiver: Receiver, connected: Callable[[], None]) -> None:
        """Consume until the connection fails."""

    async def caught_up(self) -> None:
        """Returns once everything sent before this call has been taken, however long that takes."""

    def checkpoint(self) -> tuple[Positions, Callable[[], None]]:
        """Where to go on from after all that has been taken, and what to call once that is committed."""
