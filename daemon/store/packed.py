"""What an index has published is written loose, which is quick, and later packed, which is small.

Readers take both forms, so what format 1 wrote is simply not packed yet.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from itertools import islice

import msgspec

from daemon.store.layout import Published, day_field
from daemon.store.ledger import Ledger
from indexcalc.calendars import DAY
from indexcalc.errors import BadInput

BLOCK_MESSAGES = 64
# zlib's preset dictionary. Stored blocks cannot be read without it, so it must never change.
_USUAL_TEXT = (
    b'"carried":[{"name":"","date":""}],"cause":"withdrawn"stale"alert"selection"rebalance" members"effective":'
    b'"members":[],"additions":[],"deletions":[]"yield":,"duration":,"convexity":,"average_coupon":,"average_maturity":'
    b',"market_value":,"cash":,"member_count":}\n{"type":"notice","index":"","seq":,"date":"20","kind":"adjustment",'
    b'"text":"dividend ; dividend ","published":"20+00:00","instruments":[""]}\n{"type":"index_close","index":"","seq":'
    b',"date":"20","level":"","status":"ok","revision":0,"published":"20+00:00","record":}\n'
)
_decode_day = msgspec.msgpack.Decoder(Published).decode
_decode_quarter = msgspec.msgpack.Decoder(dict[int, Published]).decode


def deflate(plain: bytes) -> bytes:
    # A small window, since setting up a large one takes longer than compressing a block.
    compressor = zlib.compressobj(4, zlib.DEFLATED, 13, 6, zdict=_USUAL_TEXT)
    return compressor.compress(plain) + compressor.flush()


def is_packed(stored: bytes) -> bool:
    """No JSON object or MessagePack map begins as `deflate` does."""
    return stored.startswith(b"\x58")


def inflate(stored: bytes) -> bytes:
    if not is_packed(stored):
        return stored
    decompressor = zlib.decompressobj(13, _USUAL_TEXT)
    with suppress(zlib.error):
        plain = decompressor.decompress(stored)
        if decompressor.eof:
            return plain
    raise BadInput("Redis holds a damaged block of published messages or state; restore a backup")


def messages_in(elements: Iterable[bytes]) -> list[bytes]:
    """An element of a list of closes or notices has one message on each line, and may be compressed."""
    return [message for element in elements for message in inflate(element).split(b"\n")]


def repack(tail: Sequence[bytes]) -> tuple[int, list[bytes]]:
    """How many of a list's last elements to take off, and the blocks to put in their place."""
    first = next((place for place, element in enumerate(tail) if not is_packed(element)), len(tail))
    if first == len(tail):
        return 0, []
    messages = messages_in(tail[first:])
    if first and len(earlier := messages_in(tail[first - 1 : first])) < BLOCK_MESSAGES:
        first, messages = first - 1, earlier + messages
    starts = range(0, len(messages), BLOCK_MESSAGES)
    return len(tail) - first, [deflate(b"\n".join(messages[start : start + BLOCK_MESSAGES])) for start in starts]


@cache
def quarter_of(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def quarter_end(day: date) -> date:
    return quarter_of(quarter_of(day) + 92 * DAY) - DAY


def quarter_field(index: str, quarter: date) -> str:
    return f"{index} {quarter.year}Q{quarter.month // 3 + 1}"


def pack_quarter(quarter: date, days: Mapping[date, Published]) -> bytes:
    return deflate(msgspec.msgpack.encode({(day - quarter).days: days[day] for day in sorted(days)}))


def unpack_quarter(quarter: date, stored: bytes | None) -> dict[date, Published]:
    return {quarter + DAY * n: record for n, record in _decode_quarter(inflate(stored)).items()} if stored else {}


@lru_cache(maxsize=64)
def _calendar(first: date, last: date) -> tuple[list[date], list[str], list[date]]:
    days = [first + DAY * n for n in range((last - first).days + 1)]
    return days, [day_field("", day) for day in days], sorted(set(map(quarter_of, days)))


class Days:
    """Reads the `Published` of an index from one day through another. A loose day overrides its quarter's."""

    def __init__(self, index: str, first: date, last: date) -> None:
        self.last = last
        self._days, endings, self._quarters = _calendar(first, last)
        # Loose days come first, so that one that is packed while they are being read is still found.
        self.fields = [index + ending for ending in endings] + [quarter_field(index, each) for each in self._quarters]

    def loose(self, stored: Sequence[bytes | None]) -> dict[date, Published]:
        return {day: _decode_day(each) for day, each in zip(self._days, stored, strict=False) if each}

    def quarters(self, stored: Sequence[bytes | None]) -> Iterator[tuple[date, dict[date, Published]]]:
        for quarter, each in zip(self._quarters, stored[len(self._days) :], strict=True):
            yield quarter, unpack_quarter(quarter, each)

    def found(self, stored: Sequence[bytes | None]) -> dict[date, Published]:
        """In date order, given the values of `fields`."""
        records = {day: record for _, quarter in self.quarters(stored) for day, record in quarter.items()}
        records |= self.loose(stored)
        return {day: records[day] for day in self._days if day in records}


async def read_fields(ledger: Ledger, wanted: Sequence[Days]) -> list[list[bytes | None]]:
    stored = iter(await ledger.read(ledger.keys.days, [field for days in wanted for field in days.fields]))
    return [list(islice(stored, len(days.fields))) for days in wanted]


async def read_days(ledger: Ledger, *wanted: Days) -> list[dict[date, Published]]:
    return list(map(Days.found, wanted, await read_fields(ledger, wanted)))
