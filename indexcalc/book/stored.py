"""A period, and the summary of all periods, as bytes. docs/internals.md describes the form, which must stay readable.

Both are MessagePack, compressed with zlib. Arrays are little-endian, and a fact is the JSON of its message.
"""

import sys
import zlib
from array import array
from collections.abc import Iterable
from typing import Any, TypeVar, cast

import msgspec

from indexcalc.book.periods import Period
from indexcalc.book.sheet import WIDTH, Sheet
from indexcalc.messages.base import Fact, Subject
from indexcalc.messages.codec import encode, parse

T = TypeVar("T")


class _StoredSheet(msgspec.Struct):
    type: str
    subjects: list[Subject]
    days: bytes
    numbers: list[bytes]
    as_of: bytes
    offsets: bytes
    facts: list[bytes]


class StoredSeries(msgspec.Struct, array_like=True):
    type: str
    subject: Subject
    first: Period
    periods: bytes  # a bit for each from `first` on
    ends: list[bytes]


class Summary(msgspec.Struct):
    periods: list[Period]
    series: list[StoredSeries]
    lasting: list[bytes]


def pack(value: object) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(value), 1)


def unpack(packed: bytes, form: type[T]) -> T:
    return msgspec.msgpack.decode(zlib.decompress(packed), type=form)


def fact_of(text: bytes) -> Fact:
    return cast(Fact, parse(msgspec.json.decode(text)))


def facts_of(sheet: Sheet) -> list[bytes]:
    """Those that it holds as objects."""
    return [encode(fact) for versions in sheet.versions.values() for fact in versions.values()]


def _little_endian(values: "array[Any]") -> "array[Any]":
    if sys.byteorder == "big":
        values = values[:]
        values.byteswap()
    return values


def pack_period(sheets: Iterable[Sheet]) -> bytes:
    stored = []
    for sheet in sheets:
        arrays: tuple[array[Any], ...] = (sheet.days, sheet.as_of, sheet.offsets, *sheet.numbers)
        days, as_of, offsets, *numbers = (_little_endian(values).tobytes() for values in arrays)
        stored.append(_StoredSheet(sheet.kind, list(sheet.rows), days, numbers, as_of, offsets, facts_of(sheet)))
    return pack(stored)


def unpack_period(packed: bytes) -> dict[str, Sheet]:
    sheets = {}
    for stored in unpack(packed, list[_StoredSheet]):
        sheet = sheets[stored.type] = Sheet(stored.type)
        sheet.rows = {subject: row for row, subject in enumerate(stored.subjects)}
        sheet.days = _little_endian(array("I", stored.days))
        sheet.numbers = [_little_endian(array("d", column)) for column in stored.numbers]
        sheet.as_of = _little_endian(array("q", stored.as_of))
        sheet.offsets = _little_endian(array("i", stored.offsets))
        for fact in map(fact_of, stored.facts):
            cell = sheet.rows[fact.subject] * WIDTH + fact.date.day - 1
            sheet.versions.setdefault(cell, {})[fact.variant] = fact
    return sheets
