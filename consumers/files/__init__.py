"""Messages from files as people have them. docs/files.md says what is read and what is refused."""

from collections.abc import Callable, Iterator
from pathlib import Path

from consumers.files import json_lines, layouts, tables
from consumers.files.grid import Grid, Table
from consumers.files.hints import Hints
from consumers.files.source import Source
from consumers.files.text import UnknownEncoding, read_text
from indexcalc.errors import BadInput
from indexcalc.messages.codec import Message

__all__ = ["Hints", "read_messages", "read_table", "read_text"]


def _ascii_tables(source: Source, error: UnknownEncoding) -> tuple[Grid, list[Table]]:
    """The code page does not matter if it shows only in text that no message takes."""
    text = error.ascii_part()
    if json_lines.is_json(source.path, text):
        raise error
    try:
        grid, found = layouts.read(source, text)
    except BadInput:
        raise error from None
    columns = [grid.sheet.header.titles, *(cells for table in found for cells in table.columns.values())]
    if grid.faults or any("\ufffd" in "".join(cells) for cells in columns):
        raise error
    return grid, found


def read_messages(
    path: Path,
    hints: Hints,
    warn: Callable[[str], None],
    refuse: Callable[[BadInput], None] | None = None,
) -> Iterator[Message]:
    """The file's messages in order. A bad row goes to `refuse`, or is raised; a bad file is always raised."""
    source = Source(path, hints, warn, refuse)
    try:
        text = read_text(path, source.hint("encoding"), remedy="give --encoding, such as --encoding cp1252")
    except UnknownEncoding as error:
        yield from tables.messages(source, *_ascii_tables(source, error))
        return
    if not text.strip():
        raise source.error("the file is empty")
    if json_lines.is_json(path, text):
        yield from json_lines.messages(source, text)
    else:
        yield from tables.messages(source, *layouts.read(source, text))


def read_table(
    name: str,
    text: str,
    hints: Hints,
    warn: Callable[[str], None],
    refuse: Callable[[BadInput], None] | None = None,
) -> Iterator[Message]:
    """The messages of CSV text in memory, which is called `name` wherever a file's name would stand."""
    source = Source(Path(name), hints, warn, refuse)
    yield from tables.messages(source, *layouts.read(source, text.replace("\r\n", "\n")))
