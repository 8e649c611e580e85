"""From delimited text to columns under their headings, and the tables of message fields that are cut from those."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from io import StringIO
from itertools import chain, compress, pairwise

from consumers.files import dates
from consumers.files.header import Header, find_header, is_heading, unit_is_harmless
from consumers.files.source import Source
from consumers.files.text import NoTable, tidy
from consumers.files.vocabulary import keyword
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS

NO_VALUE = frozenset({"", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nd", "null", "none"})
# Vendors mark a day without a price so too. In a file of messages it is a formula that failed.
NO_QUOTE = NO_VALUE | {"nan", "nat", "#n/a", "#n/a n/a", "#n/a field not applicable", "bank holiday"}
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*\n', re.IGNORECASE)
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|average):?", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d]+[,.:]? [^\W\d]+[,.:]? [^\W\d]+|^(source|note)s?:", re.IGNORECASE)
_OTHER_SEPARATOR = re.compile(r"[;\t|].*[;\t|]|,\S.*,\S.*,\S|^\d")
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?\Z)")  # not a spreadsheet's error value, such as #REF! or #N/A
_SPLIT_NUMBER = re.compile(r"\$?-?[0-9.]+,[0-9]+(\.[0-9]+)?")


@dataclass
class Table:
    """One message a row: a column of text for each field, and the line of the file for each row."""

    columns: dict[str, list[str]]
    lines: Sequence[int]
    is_bars: bool = False  # a vendor's rows, whose dates may come with a time of day

    def fill(self, **texts: str) -> "Table":
        self.columns |= {name: [text] * len(self.lines) for name, text in texts.items()}
        return self

    def keep(self, flags: Sequence[bool], source: Source | None = None, others: str = "") -> None:
        """With a source, the user is told of the `others`."""
        if not all(flags):
            if source:
                source.warn(f"skipped {flags.count(False)} {others}, the first here", self.lines[flags.index(False)])
            self.columns = {name: list(compress(cells, flags)) for name, cells in self.columns.items()}
            self.lines = list(compress(self.lines, flags))

    def drop_blanks(self, source: Source, name: str, what: str) -> None:
        if blanks := {cell for cell in set(self.columns[name]) if tidy(cell).lower() in NO_QUOTE}:
            self.keep([cell not in blanks for cell in self.columns[name]], source, f"with no {what}")


@dataclass
class Grid:
    source: Source
    header: Header
    line: int  # the header's
    separator: str
    notes: dict[int, list[str]]  # the filled cells of each line above the header
    columns: list[list[str]] = field(default_factory=list)
    lines: Sequence[int] = ()
    faults: dict[int, str] = field(default_factory=dict)  # why each line that is no row could not be split
    uses: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.source.flags_used.update(self.header.flags)
        self.source.titles, self.source.uses = self.header.titles, self.uses

    def error(self, cause: str) -> BadInput:
        return self.source.error(cause, self.line)

    def title(self, column: int) -> str:
        return self.header.titles[column]

    def add(self, role: str, title: str, cells: list[str]) -> None:
        self.header.chosen.setdefault(role, len(self.columns))
        self.header.titles.append(title)
        self.header.keys.append("")
        self.columns.append(cells)

    def table(self, columns: Mapping[str, int]) -> Table:
        for name, column in columns.items():
            if self.header.is_repeated(column):
                raise self.error(f"more than one column is headed {self.title(column)!r}")
            self.uses.setdefault(column, name)
        return Table({name: self.columns[column] for name, column in columns.items()}, self.lines)

    def melt(self, groups: Sequence[Mapping[str, int | str]]) -> Table:
        """For each row, one row of each group. A group gives each field as a column, or as one text for all rows."""
        table = Table({}, [line for line in self.lines for _ in groups], is_bars=True)
        for name in dict.fromkeys(chain.from_iterable(groups)):
            origins = [group.get(name, "") for group in groups]
            self.uses |= {each: name for each in origins if isinstance(each, int) and each not in self.uses}
            parts = (self.columns[each] if isinstance(each, int) else [each] * len(self.lines) for each in origins)
            table.columns[name] = list(chain.from_iterable(zip(*parts, strict=True)))
        return table

    def unused(self) -> list[int]:
        return [
            n for n, title in enumerate(self.header.titles) if title and n not in (*self.uses, *self.header.ignored)
        ]

    def spare_cells(self) -> Iterator[str]:
        """The cells that no message takes. They can still show how the file writes dates and numbers."""
        return (tidy(cell) for column in self.unused() for cell in set(self.columns[column]))


def _split(lines: list[str], separator: str, done: int = 0) -> tuple[list[list[str]], list[int], dict[int, str]]:
    """The rows after the lines that are done, the line of each, and the faults. A broken quote costs only its line."""
    rows, numbers, faults = [], [], {}
    while done < len(lines):
        start, rest = done, map(lines.__getitem__, range(done, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                rows.append(row)
                numbers.append(done + 1)
                done = start + reader.line_num
        except csv.Error as error:
            done += 1
            faults[done] = f"a quotation mark is out of place or not closed ({error})"
    return rows, numbers, faults


def _is_aside(grid: Grid, cells: list[str], line: int, width: int, *, first: bool) -> bool:
    """Whether the row is empty, a comment, the header again, units, a total or a footnote."""
    filled, header = [cell for cell in cells if cell], grid.header
    if not filled or cells[:width] == header.titles[:width]:
        return True
    if _COMMENT.match(cells[0]) and (len(filled) == 1 or header.find("type") == 0):
        return True
    if is_heading(filled[0]) and not any(map(dates.is_date, filled)) and Header(cells).is_certain():
        raise grid.source.error("a second table with other columns; give each its own file", line)
    if first and all(unit_is_harmless(c.strip("()[]").lower(), t) for c, t in zip(cells, header.titles, strict=False)):
        return len(cells) <= len(header.titles)
    keys = {header.find("date"), header.find("time")} - {None} or {header.find("instrument")}
    label = next(filter(_TOTAL.fullmatch, filled), None)
    if label and all(cell in ("", label) for column, cell in enumerate(cells) if column in keys):
        grid.source.warn(f"skipped the row of totals, {label!r}", line)
        return True
    if is_note := len(filled) == 1 and bool(_PROSE.search(filled[0])) and not _OTHER_SEPARATOR.search(filled[0]):
        grid.source.warn(f"skipped the note {filled[0]!r:.60}", line)
    return is_note


def _misfit(grid: Grid, cells: list[str], width: int, *, is_cut: bool) -> str | None:
    """Why the cells may not be under their headings."""
    counts = f"{len(cells)} cells under {width} headings"
    is_long = len(cells) > len(grid.header.titles) and grid.separator == ","
    if any(cells[width:]) or (is_long and any(map(_SPLIT_NUMBER.fullmatch, map(",".join, pairwise(cells))))):
        return f"{counts}; a cell with {grid.separator!r} in it needs quotation marks"
    # People who type messages leave off the empty cells at the end. So may series that differ in length.
    keys = grid.header.keys
    may_be_short = grid.header.has("type") or (keys[0] == "date" and "date" in keys[len(cells) :][:2])
    if len(cells) < width and (is_cut or len(cells) == 1 or not may_be_short):
        return f"only {counts}" + ", and no line end: the file seems cut short" * is_cut
    return None


def _may_be_aside(first_cell: str) -> bool:
    cell = tidy(first_cell)
    if cell[:1].isdigit() or keyword("type", cell) in MODELS:
        return False
    return cell[:1] in ("", "#") or is_heading(cell) or bool(_TOTAL.fullmatch(cell) or _PROSE.search(cell))


def _fill(grid: Grid, lines: list[str], done: int) -> Grid:
    """Put the rows of data under the headings."""
    rows, numbers, grid.faults = _split(lines, grid.separator, done)
    width = max(column for column, title in enumerate(grid.header.titles) if title) + 1
    above = (n for n, row in grid.notes.items() if len(row) >= max(width // 3, 3) and any(map(dates.is_date, row)))
    if stray := next(above, None):
        grid.source.warn(f"skipped a row that looks like data, above the header on line {grid.line}", stray)
    is_cut = len(rows) > 1 and not lines[-1].endswith("\n") and all(len(row) >= width for row in rows[:-1] if row)
    suspects = set(filter(_may_be_aside, {row[0] for row in rows if row}))
    odd = {n for n, row in enumerate(rows) if len(row) != width or row[0] in suspects}
    dropped: set[int] = set()
    # Units come first and a total or a note last, whatever their first cell.
    for number in sorted(odd.union(range(len(rows))[:1], range(len(rows))[-1:])):
        cells, line = [tidy(cell) for cell in rows[number]], numbers[number]
        rows[number] = cells[:width] + [""] * (width - len(cells))
        if _is_aside(grid, cells, line, width, first=len(dropped) == number):
            dropped.add(number)
        elif cause := _misfit(grid, cells, width, is_cut=is_cut):
            dropped.add(number)
            grid.faults[line] = cause
    kept = [number not in dropped for number in range(len(rows))]
    grid.lines, cells = list(compress(numbers, kept)), list(chain.from_iterable(compress(rows, kept)))
    grid.columns = [cells[n::width] if n < width else [""] * len(grid.lines) for n in range(len(grid.header.titles))]
    return grid


def read_grid(source: Source, text: str) -> Grid:
    """Split the text with the separator that shows a header soonest."""
    lines, declared, flags = StringIO(text).readlines(), _DECLARED.match(text), source.hints.columns_for(source.path)
    for depth in (20, 1000):
        found = []
        for separator in dict.fromkeys((declared[1] if declared else "") + ",;\t|"):
            rows, numbers, _ = _split(lines[:depth], separator)
            at, header = find_header(rows, flags) or (0, None)
            if header and (len(lines) <= depth or depth == 1000 or header.is_certain()):
                found.append((numbers[at], -len(header.titles), separator, header, at, rows, numbers))
        if found:
            line, _, separator, header, at, rows, numbers = min(found, key=lambda each: each[:2])
            notes = {numbers[n]: list(filter(None, map(tidy, rows[n]))) for n in range(at)}
            source.top = None if source.top is None else line
            done = line + sum(cell.count("\n") for cell in rows[at])
            return _fill(Grid(source, header, line, separator, notes), lines, done)
    number, first = next(((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()), (1, ""))
    what = "a web page, not a table" if re.match("<[!?h]", first, re.IGNORECASE) else "no header row"
    remedy = "a row should name the columns, such as type,instrument,date,price, or give --column FIELD=HEADING"
    raise source.error(f"{what}: {remedy} (got {first!r:.80})", number, NoTable)
