"""Rows for CSV that a spreadsheet opens safely."""

import re
from collections.abc import Iterable, Sequence

from indexcalc.method import Member

_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def cells(row: Iterable[object]) -> list[object]:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return [
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
        else cell
        for cell in row
    ]


def member_table(members: Sequence[Member]) -> tuple[list[str], list[list[object]]]:
    """The header and the rows."""
    columns = list(members[0].details) if members else []
    rows = [[each.instrument, f"{each.weight:.12f}", *(each.details[column] for column in columns)] for each in members]
    return ["instrument", "weight", *columns], rows
