"""A file's columns under their headings, and the tables of message fields that are cut from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, compress

from consumers.files.cells import has_no_quote, tidy
from consumers.files.records import Records, Sheet
from consumers.files.source import Source


@dataclass
class Table:
    """One message a row: a column of text for each field, and the line of the file for each row."""

    columns: dict[str, list[str]]
    lines: Sequence[int]
    # Whether the rows hold from the file's earliest date, which is known only once dates are read.
    from_first_date: bool = False

    def fill(self, name: str, text: str) -> None:
        self.columns[name] = [text] * len(self.lines)

    def keep(self, flags: Sequence[bool]) -> None:
        self.columns = {name: list(compress(cells, flags)) for name, cells in self.columns.items()}
        self.lines = list(compress(self.lines, flags))

    def drop_blanks(self, source: Source, name: str, what: str) -> None:
        """Skip the rows where a vendor has nothing for this field, and say so."""
        blanks = set(filter(has_no_quote, set(self.columns[name])))
        if blanks:
            flags = [cell not in blanks for cell in self.columns[name]]
            source.warn(f"skipped {flags.count(False)} with no {what}, the first here", self.lines[flags.index(False)])
            self.keep(flags)


class Grid:
    """The cells are kept in one list, since a list a row would burden the garbage collector."""

    def __init__(self, source: Source, sheet: Sheet, data: Records) -> None:
        self.source, self.sheet, self.lines, self.faults = source, sheet, data.lines, data.faults
        self.used: set[int] = set()
        self._cells = list(chain.from_iterable(data.rows))
        self._width = len(data.rows[0]) if data.rows else 1

    def error(self, cause: str) -> Exception:
        return self.source.error(cause, self.sheet.header_line)

    def title(self, column: int) -> str:
        return self.sheet.header.titles[column]

    def cells(self, column: int) -> list[str]:
        return self._cells[column :: self._width]

    def take(self, column: int) -> list[str]:
        if self.sheet.header.is_repeated(column):
            raise self.error(f"more than one column is headed {self.title(column)!r}")
        self.used.add(column)
        return self.cells(column)

    def table(self, columns: Mapping[str, int]) -> Table:
        return Table({name: self.take(column) for name, column in columns.items()}, self.lines)

    def melt(self, key: tuple[str, int], across: Mapping[int, Mapping[str, str]], value: str) -> Table:
        """A row for each cell of the `across` columns, with the fields that its heading stands for."""
        taken = [self.take(column) for column in across]
        columns = {
            key[0]: [cell for cell in self.take(key[1]) for _ in across],
            value: [cell for row in zip(*taken, strict=True) for cell in row],
        }
        for name in {name: None for fields in across.values() for name in fields}:
            columns[name] = [fields.get(name, "") for fields in across.values()] * len(self.lines)
        return Table(columns, [line for line in self.lines for _ in across])

    def unused(self) -> list[int]:
        return [n for n, title in enumerate(self.sheet.header.titles) if title and n not in self.used]

    def spare_cells(self) -> Iterator[str]:
        """The cells that no message takes. They can still show how the file writes dates and numbers."""
        return (tidy(cell) for column in self.unused() for cell in set(self.cells(column)))
