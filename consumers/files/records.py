"""From delimited text to a header and the records around it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from io import StringIO
from typing import Any

from consumers.files.header import Header, is_heading
from consumers.files.source import Source

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*\n', re.IGNORECASE)
_HEADER_WITHIN = 1000


@dataclass
class Records:
    """Rows of cells with the line on which each begins, and why any other line could not be split."""

    rows: list[list[str]]
    lines: Sequence[int]
    faults: dict[int, str]


def split(lines: Sequence[str], separator: str, first: int = 0) -> Records:
    """The records from `lines[first]` on. A broken quote costs its own line only."""

    def reader(start: int) -> Any:
        rest = map(lines.__getitem__, range(start, len(lines)))
        return csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)

    try:
        rows = list(reader(first))
        if len(rows) == len(lines) - first:
            return Records(rows, range(first + 1, len(lines) + 1), {})
    except csv.Error:
        pass
    rows, numbers, faults, done = [], [], {}, first
    while done < len(lines):
        start, records = done, reader(done)
        try:
            for row in records:
                rows.append(row)
                numbers.append(done + 1)
                done = start + records.line_num
        except csv.Error as error:
            done += 1
            faults[done] = f"a quotation mark is out of place or not closed ({error})"
    return Records(rows, numbers, faults)


def _header_in(rows: list[list[str]]) -> int | None:
    """The first row that is sure to be a header; failing that, the first that heads dated rows."""
    likely = None
    for number, row in enumerate(rows):
        if len(row) > 1 and any(map(is_heading, row)):
            header = Header(row)
            if header.is_certain():
                return number if likely is None or len(row) > len(rows[likely]) else likely
            below = (other for other in rows[number + 1 : number + 4] if len(other) > 1)
            if likely is None and any(map(header.heads, below)):
                likely = number
    return likely


@dataclass
class Sheet:
    """All of a file but the records below its header."""

    separator: str
    above: Records
    header: Header
    header_line: int
    ends_in_newline: bool


def find_sheet(source: Source, text: str) -> tuple[Sheet, Records]:
    """Split the text with the separator that shows a header soonest."""
    lines = StringIO(text).readlines()
    declared = _DECLARED.match(text)
    for depth in (8, _HEADER_WITHIN):
        found = []
        for separator in dict.fromkeys((declared[1] if declared else "") + _SEPARATORS):
            top = split(lines[:depth], separator)
            at = _header_in(top.rows)
            if at is not None and (depth == _HEADER_WITHIN or Header(top.rows[at]).is_certain()):
                found.append((top.lines[at], -len(top.rows[at]), separator, at, top))
        if found:
            line, _, separator, at, top = min(found, key=lambda candidate: candidate[:2])
            above = Records(top.rows[:at], top.lines[:at], {})
            body = split(lines, separator, line + sum(cell.count("\n") for cell in top.rows[at]))
            return Sheet(separator, above, Header(top.rows[at]), line, text.endswith("\n")), body
    number, first = next(((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()), (1, ""))
    what = "a web page, not a table" if first.startswith("<") else "no header row"
    raise source.error(
        f"{what}: a row should name the columns, such as type,instrument,date,price (got {first!r:.80})",
        number,
    )
