"""Messages from files as people have them. docs/files.md says what is read and what is refused."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from consumers.files import checks, json_lines, layouts, tables
from consumers.files.containers import Unpacker
from consumers.files.grid import Grid, read_grid
from consumers.files.hints import Hints
from consumers.files.source import Source
from consumers.files.text import NoTable, UnknownEncoding, ascii_part, decode, read_bytes, read_text
from indexcalc.errors import BadInput
from indexcalc.messages.codec import Message

__all__ = ["Hints", "Reader", "Source", "read_messages", "read_text"]


def _messages(source: Source, data: bytes) -> Iterator[tuple[int, Message]]:
    """An unknown code page does not matter if it shows only in text that no message takes."""
    unknown = None
    try:
        text = decode(source.path, data, source.hint("encoding"), "give --encoding, such as --encoding cp1252")
    except UnknownEncoding as error:
        text, unknown = ascii_part(data), error
    try:
        if not text.strip(", \t\n"):
            raise source.error("the file is empty", kind=NoTable)
        is_json = json_lines.is_json(source.path, text)
        if is_json and unknown:
            raise unknown
        if not isinstance(read := (json_lines.read if is_json else read_grid)(source, text), Grid):
            return read
        grid, found = layouts.read(read)
    except BadInput as error:
        raise unknown or error from None
    texts = (grid.header.titles, *(cells for table in found for cells in table.columns.values()))
    if unknown and (grid.faults or any("\ufffd" in "".join(cells) for cells in texts)):
        raise unknown
    source.layout = ", ".join(filter(None, (grid.header.layout.name, source.layout))) or "a message on each row"
    return tables.messages(grid, found)


@dataclass
class Reader:
    """Reads the files of one command. A bad row goes to `refuse`, or is raised; a bad file is always raised."""

    hints: Hints
    warn: Callable[[str], None]
    refuse: Callable[[BadInput], None] | None = None
    sources: list[Source] = field(default_factory=list)  # one for each table that was read

    def file(self, path: Path) -> Iterator[Message]:
        whole, before = Source(path, self.hints, self.warn, self.refuse), len(self.sources)
        parts = Unpacker(whole).parts(whole, read_bytes(path))
        for source, data in parts:
            try:
                yield from self._read(source, data)
            except NoTable as error:
                self.sources.pop()
                if len(parts) == 1:
                    raise
                self.warn(f"skipped {error}")
            except BadInput as error:
                is_sheet = len(parts) > 1 and source.is_typed
                raise type(error)(f"{error}" + "; or read only one sheet, with --sheet NAME" * is_sheet) from None
        if len(self.sources) == before:
            raise whole.error("holds no table")

    def table(self, name: str, text: str) -> Iterator[Message]:
        """The messages of a frame's CSV text, which is called `name` wherever a file's name would stand."""
        return self._read(Source(Path(name), self.hints, self.warn, self.refuse, is_typed=True, top=1), text.encode())

    def extract(self, path: Path, data: bytes) -> Iterator[Message]:
        """The messages of some lines of a text file, read as if they were all of it."""
        return self._read(Source(path, self.hints, self.warn, self.refuse), data)

    def _read(self, source: Source, data: bytes) -> Iterator[Message]:
        source = replace(source, flags_used=set(), messages=[], lines=[])
        self.sources.append(source)
        for line, message in _messages(source, data):
            source.lines.append(line)
            source.messages.append(message)
            yield message
        checks.look_alikes(source)

    def finish(self) -> None:
        """Check the files against each other and against the flags."""
        for _, role, heading in self.hints.columns:
            if not any((role, heading) in source.flags_used for source in self.sources):
                raise BadInput(f"--column {role}={heading}: no file has a column headed {heading!r}")
        checks.clashes(self.sources)
        checks.currencies(self.sources)
        checks.far_ahead(self.sources)


def read_messages(
    path: Path, hints: Hints, warn: Callable[[str], None], refuse: Callable[[BadInput], None] | None = None
) -> Iterator[Message]:
    """The messages of a file that is read on its own."""
    reader = Reader(hints, warn, refuse)
    yield from reader.file(path)
    reader.finish()
