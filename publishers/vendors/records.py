"""What a feed has to say, before a style spells it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from indexcalc.messages.outbound import IndexClose
from publishers.vendors.config import VendorFeed

Status = Literal["ok", "stale", "withdrawn"]


@dataclass(frozen=True, slots=True, order=True)
class Listing:
    """An index on one feed. `key` is its RIC, ticker or ISIN."""

    index: str
    key: str
    name: str
    currency: str


class Value(NamedTuple):
    """An index's current value, whole. With a `seq` it is an update, which is one tick; without, a refresh."""

    time: str
    date: str
    status: Status
    level: str | None = None  # None if withdrawn
    open: str | None = None
    high: str | None = None
    low: str | None = None
    previous_close: str | None = None
    change: str | None = None
    change_percent: str | None = None
    revision: int | None = None  # None unless the level is a close
    seq: int | None = None


class Page(NamedTuple):
    """Part of a list of indices that may be too long for one message."""

    listings: Sequence[Listing]
    part: int
    parts: int
    total: int


class Style(Protocol):
    """Each style is a module. `now` is the wall clock."""

    IDENTIFIER: str  # the key of a definition that names an index in this style

    def value(self, feed: VendorFeed, listing: Listing, value: Value, now: float) -> bytes: ...

    def close(self, feed: VendorFeed, listing: Listing, close: IndexClose) -> bytes:
        """Depends on nothing but its arguments, so a repeat is identical."""

    def heartbeat(self, feed: VendorFeed, page: Page, now: float) -> bytes: ...

    def directory(self, feed: VendorFeed, page: Page, now: float) -> bytes: ...


def event_of(close: IndexClose) -> Literal["close", "correction", "withdrawal"]:
    return "withdrawal" if close["status"] == "withdrawn" else "correction" if close["revision"] else "close"
