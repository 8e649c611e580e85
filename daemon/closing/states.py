"""What an index in the daemon is doing. Only `IndexCloser._enter` changes it."""

from enum import Enum, auto


class State(Enum):
    DUE = auto()
    """It has a day to calculate, or must find out whether it has. Every index begins here."""

    BEFORE_FIXING = auto()
    """It has closed every day that has ended, and becomes due at the next fixing."""

    IN_GRACE = auto()
    """The fixing has passed and prices are missing. It becomes due when a fact arrives or the grace ends."""

    HELD = auto()
    """Its next close moves too far. It becomes due when a fact or an approval arrives."""

    DELAYED = auto()
    """Late facts concern it. It becomes due once they have stopped coming, so that a burst makes one rerun."""

    STOPPED = auto()
    """It cannot go on, and has said why. Only a fact that concerns it makes it due again."""
