"""What the stages of the service ask of a clock. The two clocks themselves are in daemon/worker."""

from abc import ABC, abstractmethod


class Clock(ABC):
    """Times are in seconds since the epoch."""

    # The time of the latest `clock` message that counted. It is stored with the live prices.
    seen = 0.0

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def latest_tick_time(self) -> float:
        """A tick that is stamped later than this is refused."""

    @abstractmethod
    def take(self, moment: float, beats: bool) -> bool:
        """Take a `clock` message. Returns whether it counted."""

    @abstractmethod
    def objection_to(self, moment: float) -> str | None:
        """Why an operator cannot rewind to that time."""

    @abstractmethod
    def set_back(self, moment: float) -> None: ...

    @property
    @abstractmethod
    def is_full(self) -> bool:
        """Whether input must wait until some `clock` messages have been played."""

    @property
    @abstractmethod
    def replays_ticks(self) -> bool:
        """Whether ticks are as durable as facts, and so are committed before they are acknowledged."""

    def closed_at(self, fixing: float, published: float) -> float:
        """When a close counts as published. A vendor feed's delay runs from then."""
        return published
