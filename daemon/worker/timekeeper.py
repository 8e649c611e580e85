"""What a worker asks of its clock: to say when days close, and when indices tick."""

from abc import abstractmethod
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from daemon.clock import Clock
from daemon.closing.record_reader import RecordReader
from daemon.delivery.broker_sender import BrokerSender
from daemon.intake.intake import Intake
from daemon.live.ticker import Ticker
from indexcalc.messages.outbound import Outbound


class Stages(NamedTuple):
    """The parts of a pipeline that a clock drives."""

    intake: Intake
    reader: RecordReader
    ticker: Ticker
    senders: Sequence[BrokerSender]
    publish_ticks: Callable[[Sequence[Outbound], float], None]  # also given the monotonic time of their cause
    commit_record: Callable[[], Coroutine[Any, Any, None]]


class Timekeeper(Clock):
    @abstractmethod
    def __init__(self, recorded: float, seen: float) -> None:
        """`recorded` is the time up to which the record is complete, and `seen` is the stored `Clock.seen`."""

    @abstractmethod
    def reading_backlog(self) -> AbstractContextManager[float]:
        """Gives the time up to which the record is complete, once the caller has read and committed the backlog."""

    @abstractmethod
    async def calculate(self, stages: Stages) -> bool:
        """Do one slice of the closes that are due. True if there may be more to do at once."""

    @abstractmethod
    async def tick(self, stages: Stages) -> None:
        """Runs for as long as the shards are owned, and confirms every second that they still are."""

    @abstractmethod
    def age(self, recorded: float) -> float:
        """Real seconds since the time that closes days was last right."""

    @abstractmethod
    def idle(self) -> float:
        """Real seconds for which `now` has stood still. They age every tick."""

    @staticmethod
    @abstractmethod
    def from_outside(recorded: float) -> tuple[float, float | None]:
        """The time, and the age of the record if that can be known, for a process that owns no shard."""
