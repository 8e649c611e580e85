"""What an operator tells a running daemon. Orders are kept in the record, but no level is calculated from them."""

from typing import Annotated, Literal
from unicodedata import normalize

from pydantic import StringConstraints

from indexcalc import limits
from indexcalc.messages.base import message
from indexcalc.messages.fields import IndexId, Moment, Name

Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.TEXT_CHARACTERS)]


def is_same_person(one: str | None, other: str) -> bool:
    """Case and spacing do not make a second person."""
    names = {"".join(normalize("NFKC", name).casefold().split()) for name in (one or "", other)}
    return len(names) == 1


@message
class Order:
    """A repeat changes nothing, so `as_of` is what tells an order from an earlier one in the same words."""

    type: str
    by: Name
    reason: Reason
    as_of: Moment | None = None


@message
class Verdict(Order):
    """Decides what waits for approval under `ref`."""

    type: Literal["approval", "refusal"]
    ref: Name


@message
class Acknowledgement(Order):
    """Says that the open alert `ref` has been looked into."""

    type: Literal["acknowledgement"]
    ref: Name


@message
class Restate(Order):
    """Recalculates an index from its first day, under the definition that the daemon has last read."""

    type: Literal["restate"]
    index: IndexId


@message
class Rewind(Order):
    """Sets the feed clock back to `time`, and withdraws the closes whose fixing is later."""

    type: Literal["rewind"]
    time: Moment

    @property
    def label(self) -> str:
        return f"rewind to {self.time.isoformat()}"
