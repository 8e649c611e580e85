"""The stored format: keys, and what they hold.

There is one ledger for the record of inputs and one for each shard. A ledger's keys share a hash tag, so one
script can write them all on Redis Cluster. No text from a message is ever part of a key.
"""

import zlib
from datetime import date, timedelta
from functools import cache
from typing import Any

import msgspec

FORMAT = 2
# Raise this in a release that calculates other closes from the same facts. See daemon/closing/upgrade.py.
READING = 1
RECORD = "record"
META = "indexd:{record}:meta"  # hash: format, id, shards, seq_floor, and `restored` until the brokers have been asked
DIRECTORY = "indexd:{record}:directory"  # hash: index -> shard
ENTRIES = "indexd:{record}:entries"  # list of Entry
PERIODS = "indexd:{record}:periods"  # hash: month -> the facts in force, behind a Stamp; CHECKPOINT -> Checkpoint
CHECKPOINT = "checkpoint"
REJECTIONS = "indexd:{record}:rejections"  # list of `rejected` messages
PENDING = "indexd:{record}:pending"  # hash: ref -> Held
RESTORED = "indexd:{record}:restored"  # hash: index -> Told
EVER_HELD = "indexd:{record}:ever_held"  # the same, decided or not, so that `explain` need not search the entries
DECIDED = "indexd:{record}:decided"  # hash: ref -> the order that decided it


class Keys:
    """One ledger's keys."""

    def __init__(self, ledger: str | int) -> None:
        self._prefix = f"indexd:{{{ledger}}}:"
        self.head = self._prefix + "head"  # hash: owner, commit, and the ledger's small values
        self.outbox = self._prefix + "outbox"  # list of Outbound
        self.indices = self._prefix + "indices"  # hash: index -> IndexHead
        self.snapshots = self._prefix + "snapshots"  # hash: index and day -> Cursor
        self.days = self._prefix + "days"  # hash: index and day -> Published; index and quarter -> those of its days

    def refused(self, broker: str) -> str:
        """A hash of the messages that a broker has refused, or that wait behind one: number -> Outbound."""
        return f"{self._prefix}refused:{broker}"

    def closes(self, index: str) -> str:
        """A list of every `index_close` published."""
        return f"{self._prefix}closes:{index}"

    def notices(self, index: str) -> str:
        """A list of every `notice` published."""
        return f"{self._prefix}notices:{index}"

    def definitions(self, index: str) -> str:
        """A list of Adopted. The last is in force."""
        return f"{self._prefix}definitions:{index}"


day_text = cache(date.isoformat)


def day_field(index: str, day: date) -> str:
    return f"{index} {day_text(day)}"


class Arrival(msgspec.Struct, array_like=True):
    """One version of a fact, and where it came from."""

    source: str
    fact: msgspec.Raw


class Held(msgspec.Struct):
    """A message that is on record, and waits for approval. Once approved, it arrives again in a later entry."""

    ref: str
    number: int  # gives the order of arrival
    received: str
    source: str
    message: msgspec.Raw


class Entry(msgspec.Struct):
    """What one commit added to the record. `previous` chains it to the entry before."""

    received: str
    previous: int
    facts: list[Arrival]
    incidents: list[tuple[str, str]] = []
    held: list[Held] = []
    orders: list[Arrival] = []

    def pack(self) -> bytes:
        return zlib.compress(msgspec.json.encode(self), 3)

    @staticmethod
    def unpack(packed: bytes) -> "Entry":
        return msgspec.json.decode(zlib.decompress(packed), type=Entry)


def checksum(packed: bytes) -> int:
    return zlib.crc32(packed)


class Stamp(msgspec.Struct, array_like=True):
    """The last entry of the record that had a fact of some month."""

    entry: int
    checksum: int

    def put_on(self, month: bytes) -> bytes:
        return b"%d %d %d " % (self.entry, self.checksum, checksum(month)) + month

    def take_off(self, stored: bytes | None) -> bytes | None:
        """None unless the stored month has this stamp, and is whole."""
        month = (stored or b"").split(b" ", 3)[-1]
        return month if self.put_on(month) == stored else None


class Checkpoint(msgspec.Struct):
    """The stored months hold the record up to this entry. `summary` is the book's."""

    position: int = 0
    checksum: int = 0
    stamps: dict[int, Stamp] = {}
    summary: bytes = b""


class Adopted(msgspec.Struct):
    since: str
    definition: dict[str, Any]


class Published(msgspec.Struct, array_like=True, omit_defaults=True):
    """What subscribers were last told about one day. A rerun publishes only what differs from it."""

    level: str | None = None
    status: str = ""
    revision: int = -1
    details: int = 0  # a checksum
    notices: list[int] = []  # checksums
    withheld: int | None = None  # a checksum of the other close that a corrected reading gives


class Restating(msgspec.Struct):
    cause: str
    count: int = 0
    first: date | None = None
    last: date | None = None


class LastClose(msgspec.Struct):
    date: date
    level: str
    status: str
    revision: int


class Told(msgspec.Struct):
    """What subscribers heard about an index after the backup was made, as far as the brokers show it."""

    closes: list[LastClose] = []
    is_complete: bool = True


class Missing(msgspec.Struct):
    """The prices that a close is waiting for within its grace."""

    date: date
    names: list[str]  # the first few; none if no member has a price
    count: int
    until: float

    @property
    def text(self) -> str:
        more = f" and {self.count - len(self.names)} more" if self.count > len(self.names) else ""
        return f"prices of {', '.join(self.names) or 'any member'}{more} on {self.date}, within the grace"


class HeldClose(msgspec.Struct):
    ref: str
    date: date
    level: str
    move: float
    senders: list[str]
    verdict: str | None = None  # the type of the order that decided it
    decided_by: str | None = None


class OpenAlert(msgspec.Struct):
    ref: str
    date: date
    code: str
    text: str
    of_facts: bool = False  # a calculation raised it, so the next of that day shows whether it is corrected
    acknowledged_by: str | None = None


class Packed(msgspec.Struct, array_like=True, frozen=True):
    """How far what an index has published is packed."""

    close_seq: int = 0
    notice_seq: int = 0
    through: date = date.min


class IndexHead(msgspec.Struct, omit_defaults=True):
    definition: str = ""  # a digest of the one in force
    first: date | None = None  # of the days that have been calculated or withdrawn
    through: date | None = None
    snapshots: list[date] = []  # the last is where the index stands
    close_seq: int = 0
    notice_seq: int = 0
    last_close: LastClose | None = None
    waiting: str | None = None
    restating: Restating | None = None
    alerted: list[int] = []  # checksums of recent live alerts
    reading: int = 0  # the READING of its snapshots
    outdated: bool = False  # closes of an earlier reading stand, until the operator restates them
    missing: Missing | None = None
    held: HeldClose | None = None
    alerts: list[OpenAlert] = []
    withdrawn_through: date | None = None  # the last day that was withdrawn because the clock was set back
    packed: Packed = Packed()

    @property
    def last_published(self) -> date:
        """The last day about which something may have been published."""
        return max(self.through or date.min, self.withdrawn_through or date.min)

    @property
    def closed_through(self) -> date:
        """`through`, unless late prices have given a day that had passed without a level a close that is held."""
        return min(self.through or date.min, self.held.date - timedelta(1) if self.held else date.max)

    def pack(self) -> bytes:
        """Not JSON, as in format 1, so that an earlier release could not even misread it."""
        return msgspec.msgpack.encode(self)

    @staticmethod
    def unpack(stored: bytes | None) -> "IndexHead":
        if not stored:
            return IndexHead()
        return msgspec.json.decode(stored, type=IndexHead) if stored.startswith(b"{") else _decode_head(stored)


_decode_head = msgspec.msgpack.Decoder(IndexHead).decode
