"""Warnings about input that is valid but may not mean what was intended."""

import unicodedata
from collections.abc import Iterable
from itertools import compress

from consumers.files.grid import Table
from consumers.files.source import Source
from consumers.files.vocabulary import fields_of, kinds
from indexcalc.messages.codec import MODELS


def look_alikes(source: Source, names: Iterable[str]) -> None:
    """Names are taken as they are, so `BAC` and `bac` are two instruments."""
    seen: dict[str, str] = {}
    for name in sorted(names):
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            source.warn(f"{other!r} and {name!r} look alike, but are read as two different names")
            return


def stray_numbers(source: Source, table: Table) -> None:
    """A number in a column of another type is often the rest of an unquoted `0,05`."""
    types = table.columns["type"]
    present = set(types) & MODELS.keys()
    for name, cells in table.columns.items():
        strangers = {kind for kind in present if name not in fields_of(kind)}
        if kinds()[name] == "number" and strangers and not strangers.isdisjoint(compress(types, cells)):
            row = next(row for row, kind in enumerate(types) if cells[row] and kind in strangers)
            source.warn(f"a {types[row]} has no {name}, so {cells[row]!r:.60} is ignored", table.lines[row])


def repeated_dates(source: Source, table: Table) -> None:
    """Histories of two instruments pasted into one file would pass for corrections of the first."""
    seen: dict[str, int] = {}
    for day, line in zip(table.columns.get("date", ()), table.lines, strict=False):
        if day and seen.setdefault(day, line) != line:
            source.warn(f"{day} is on line {seen[day]} too, and the later row wins; is this one instrument?", line)
            return
