"""Messages from files."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from indexcalc.errors import BadInput
from indexcalc.messages.codec import Message, parse


@dataclass(frozen=True)
class Hints:
    """What a file does not say about itself."""

    type: str | None = None
    instrument: str | None = None


def read_text(path: Path, encoding: str | None = None) -> str:
    return path.read_text(encoding or "utf-8-sig")


def read_messages(path: Path, hints: Hints, warn: Callable[[str], None]) -> Iterator[Message]:
    rows = csv.DictReader(read_text(path).splitlines())
    for row in rows:
        try:
            yield parse({key: value for key, value in row.items() if value})
        except BadInput as error:
            raise BadInput(f"{path}, line {rows.line_num}: {error}") from None
