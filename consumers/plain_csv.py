"""The closes of a large, plain CSV file straight into arrays, with no object for a row.

It decides nothing about what a file means. The general reader in files/ gets every row that is not a bare close, and
of the bare closes a sample with every name and every date in it. If that reader has anything to say of them, or reads
one differently, it gets the whole file instead.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from consumers.files import Hints, Reader, Source
from indexcalc import limits
from indexcalc.arrays import Floats, Places
from indexcalc.book.columns import Closes
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message
from indexcalc.messages.market import Close

_LEAST_BYTES, _BLOCK_BYTES = 100_000, 1_000_000
_BARE = frozenset({"type", "instrument", "date", "price"})
_WIDEST_CELL = 64
_ROWS_AT_EACH_END = 20  # a reader looks hardest at the first and last rows
_LOW_BYTES = np.array([256**count - 1 for count in range(9)], "<u8")


class _NotPlain(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _NotPlain


def _give_up(_complaint: object) -> None:
    raise _NotPlain


class _Rows:
    """Some whole lines, each with as many cells as the header."""

    def __init__(self, text: bytes, width: int) -> None:
        self.text, self._letters = text, np.frombuffer(text + bytes(_WIDEST_CELL), np.uint8)
        ends = np.flatnonzero((self._letters == ord(",")) | (self._letters == ord("\n")))
        _require(
            len(ends) == width * text.count(b"\n") and (self._letters[ends[width - 1 :: width]] == ord("\n")).all()
        )
        self.ends = ends.reshape(-1, width)
        self.starts = np.concatenate(([0], ends[:-1] + 1)).reshape(-1, width)

    def cells(self, rows: Places | slice, column: int) -> NDArray[np.uint64]:
        """A row of eight-byte words for each, filled up with zeros."""
        starts = self.starts[rows, column]
        lengths = self.ends[rows, column] - starts
        longest = int(lengths.max(initial=1))
        _require(longest <= _WIDEST_CELL)
        words = sliding_window_view(self._letters, 8).view("<u8")[:, 0]
        parts = [words[starts + at] & _LOW_BYTES[(lengths - at).clip(0, 8)] for at in range(0, longest, 8)]
        return np.stack(parts, axis=1)

    def lines(self, rows: Places) -> list[bytes]:
        places = zip(self.starts[rows, 0].tolist(), self.ends[rows, -1].tolist(), strict=True)
        return [self.text[start:end] for start, end in places]


def _texts(cells: NDArray[np.uint64]) -> NDArray[np.bytes_]:
    return cells.view(f"S{8 * cells.shape[1]}")[:, 0]


class _Numbering(dict[bytes, int]):
    """The distinct texts of a column."""

    def __missing__(self, text: bytes) -> int:
        number = self[text] = len(self)
        return number

    def number(self, cells: NDArray[np.uint64]) -> tuple[NDArray[np.int32], Places]:
        """Each cell's number, and a row for each text that is new."""
        keys = cells[:, 0]
        for word in cells.T[1:]:
            keys = keys * np.uint64(0x9E3779B97F4A7C15) + word
        distinct, kinds = np.unique(keys, return_inverse=True)
        examples = np.empty(len(distinct), np.intp)
        examples[kinds] = np.arange(len(keys))
        _require(cells.shape[1] == 1 or (cells == cells[examples[kinds]]).all())
        known = len(self)
        numbers = np.fromiter(map(self.__getitem__, _texts(cells[examples]).tolist()), np.int32)
        return numbers[kinds], examples[numbers >= known]


def _prices(cells: NDArray[np.uint64]) -> Floats:
    _require(not cells.tobytes().translate(None, b"0123456789.\0"))
    if cells.shape[1] > 1:
        prices = _texts(cells).astype(float)
    else:  # Up to eight digits and a power of ten are exact as floats, so their quotient is the number as written.
        digits, unit, points = (
            np.zeros(len(cells), np.int32),
            np.ones(len(cells), np.int32),
            np.zeros(len(cells), np.uint8),
        )
        for letters in np.ascontiguousarray(cells.view(np.uint8).T):
            is_digit = letters >= ord("0")
            factor = is_digit * np.uint8(9) + np.uint8(1)
            digits = digits * factor + (letters & 15) * is_digit
            points += letters == ord(".")
            unit *= np.where(points, factor, 1)
        _require((points <= 1).all())
        prices = digits / unit
    _require(((prices >= limits.SMALLEST_PRICE) & (prices <= limits.LARGEST_PRICE)).all())
    return prices


def _blocks(text: bytes, start: int) -> Iterator[bytes]:
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
        yield text[start:end] if text.endswith(b"\n", 0, end) else text[start:end] + b"\n"
        start = end


class PlainFile(NamedTuple):
    closes: Closes
    others: list[Message]  # none is a close
    close_lines: Places
    other_lines: list[int]

    def show(self, source: Source, names: set[str], days: set[date]) -> None:
        """Give the checks across files what they need: the other messages, the first close of each day, and the closes
        that may clash with another file's, which has closes of these names and days."""
        instruments, dates, name_of, day_of, prices = self.closes
        is_shown = np.array([each in names for each in instruments])[name_of]
        is_shown &= np.array([each in days for each in dates])[day_of]
        firsts = np.empty(len(dates), np.intp)
        firsts[day_of[::-1]] = np.arange(len(day_of))[::-1]
        is_shown[firsts] = True
        rows = zip(*(each[is_shown].tolist() for each in (self.close_lines, name_of, day_of, prices)), strict=True)
        shown: dict[int, Message] = dict(zip(self.other_lines, self.others, strict=True))
        shown |= {
            line: Close(type="close", instrument=instruments[n], date=dates[d], price=p) for line, n, d, p in rows
        }
        source.lines = sorted(shown)
        source.messages = [shown[line] for line in source.lines]


def _read(path: Path, hints: Hints) -> PlainFile:
    text = path.read_bytes()
    _require(b'"' not in text and b"\0" not in text)
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n")
        _require(b"\r" not in text)
    header = text[: text.find(b"\n")]
    titles = header.decode("utf-8-sig").split(",")
    _require(_BARE.issubset(titles))
    place = {title: titles.index(title) for title in _BARE}
    further = [column for column in range(len(titles)) if column not in place.values()]
    names, days, columns, sample = _Numbering(), _Numbering(), [], [header]
    expected: list[tuple[int, int, float]] = []  # the bare closes in the sample
    close_lines, sample_lines, done = [], [0, 1], 1
    for block in _blocks(text, len(header) + 1):
        rows = _Rows(block, len(titles))
        is_bare = (rows.starts[:, further] == rows.ends[:, further]).all(axis=1)
        is_bare &= rows.cells(slice(None), place["type"])[:, 0] == int.from_bytes(b"close", "little")
        bare, is_shown = np.flatnonzero(is_bare), ~is_bare
        name_numbers, new_names = names.number(rows.cells(bare, place["instrument"]))
        day_numbers, new_days = days.number(rows.cells(bare, place["date"]))
        prices = _prices(rows.cells(bare, place["price"]))
        columns.append((name_numbers, day_numbers, prices))
        is_shown[bare[new_names]] = is_shown[bare[new_days]] = True
        is_shown[:_ROWS_AT_EACH_END] = is_shown[-_ROWS_AT_EACH_END:] = True
        sample += rows.lines(np.flatnonzero(is_shown))
        close_lines.append(bare + done + 1)
        sample_lines += (np.flatnonzero(is_shown) + done + 1).tolist()
        done += len(is_shown)
        expected += zip(*(each[is_shown[bare]].tolist() for each in columns[-1]), strict=True)
    _require(expected)

    instruments, dates = [each.decode() for each in names], [date.fromisoformat(each.decode()) for each in days]
    closes = Closes(instruments, dates, *map(np.concatenate, zip(*columns, strict=True)))
    cells = np.sort(closes.day_of.astype(np.int64) * len(names) + closes.name_of)
    _require(len(set(dates)) == len(dates) and (cells[1:] != cells[:-1]).all())

    reader = Reader(replace(hints), _give_up, _give_up)
    messages = list(reader.extract(path, b"\n".join(sample) + b"\n" * text.endswith(b"\n")))
    found = [each for each in messages if isinstance(each, Fact) and each.type == "close"]
    _require(found == [Close(type="close", instrument=instruments[n], date=dates[d], price=p) for n, d, p in expected])
    lines = [sample_lines[n] for n, each in zip(reader.sources[0].lines, messages, strict=True) if each.type != "close"]
    return PlainFile(closes, [each for each in messages if each.type != "close"], np.concatenate(close_lines), lines)


def read_plain(path: Path, hints: Hints) -> PlainFile | None:
    """What `read_messages` would give, with no warning. None if the file needs that reader."""
    try:
        # A pipe could not be read a second time.
        _require(path.suffix.lower() == ".csv" and path.is_file() and path.stat().st_size >= _LEAST_BYTES)
        _require(not hints.columns and hints.value("decimal", path) != "comma")
        return _read(path, hints)
    except (_NotPlain, OSError, ValueError):
        return None


def show_to_checks(reader: Reader, plain: dict[int, PlainFile]) -> None:
    """`plain` has the files that were read here, by their places among the reader's sources."""
    closes = [each for source in reader.sources for each in source.messages if isinstance(each, Close)]
    for place, file in plain.items():
        others = [each.closes for each in plain.values() if each is not file]
        names = {each.instrument for each in closes}.union(*(each[0] for each in others))
        file.show(reader.sources[place], names, {each.date for each in closes}.union(*(each[1] for each in others)))
