"""Which records below a header are data, and which of those do not fit it."""

import re
from itertools import pairwise

from consumers.files import dates
from consumers.files.cells import tidy
from consumers.files.header import Header, is_heading, unit_is_harmless
from consumers.files.records import Records, Sheet
from consumers.files.source import Source
from consumers.files.vocabulary import keyword
from indexcalc.messages.codec import MODELS

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|average):?", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d]+[,.:]? [^\W\d]+[,.:]? [^\W\d]+|^(source|note)s?:", re.IGNORECASE)
# Not a spreadsheet's error value, such as #REF! or #N/A.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?\Z)")
_SPLIT_NUMBER = re.compile(r"\$?-?[0-9.]+,[0-9]+(\.[0-9]+)?")


def _is_note(cell: str) -> bool:
    """Words, and not a row of data with another separator."""
    return bool(_PROSE.search(cell)) and not re.search(r"[;\t|].*[;\t|]|,\S.*,\S.*,\S|^\d", cell)


class _Sorter:
    def __init__(self, source: Source, sheet: Sheet, body: Records) -> None:
        self.body = body
        self.source, self.sheet, self.titles = source, sheet, sheet.header.titles
        self.fields = sheet.header.fields()
        self.named = max(column for column, title in enumerate(self.titles) if title) + 1
        keys: list[str] = [name for name in ("date", "time") if name in self.fields] or ["instrument"]
        self.keys = [self.fields[name] for name in keys if name in self.fields]

    def is_aside(self, cells: list[str], line: int, *, first: bool) -> bool:
        """Whether the row is empty, a comment, the header again, units, a total or a footnote."""
        filled = [cell for cell in cells if cell]
        if not filled or cells[: self.named] == self.titles[: self.named]:
            return True
        if _COMMENT.match(cells[0]) and (len(filled) == 1 or self.fields.get("type") == 0):
            return True
        if is_heading(filled[0]) and not any(map(dates.is_date, filled)) and Header(cells).is_certain():
            raise self.source.error("a second table with other columns; give each its own file", line)
        if first and all(
            unit_is_harmless(c.strip("()[]").lower(), t) for c, t in zip(cells, self.titles, strict=False)
        ):
            return len(cells) <= len(self.titles)
        label = next(filter(_TOTAL.fullmatch, filled), None)
        if label and all(cell in ("", label) for column, cell in enumerate(cells) if column in self.keys):
            self.source.warn(f"skipped the row of totals, {label!r}", line)
            return True
        if len(filled) == 1 and _is_note(filled[0]):
            self.source.warn(f"skipped the note {filled[0]!r:.60}", line)
            return True
        return False

    def misfit(self, cells: list[str], line: int) -> str | None:
        """Why the cells may not be under their headings."""
        counts = f"{len(cells)} cells under {self.named} headings"
        is_long = len(cells) > len(self.titles) and self.sheet.separator == ","
        if any(cells[self.named :]) or (is_long and any(map(_SPLIT_NUMBER.fullmatch, map(",".join, pairwise(cells))))):
            return f"{counts}; a cell with {self.sheet.separator!r} in it needs quotation marks"
        if len(cells) >= self.named:
            return None
        # People who type messages leave off the empty cells at the end. Programs do not.
        if "type" not in self.fields or len(cells) == 1:
            return f"only {counts}"
        body = self.body
        is_last = line == body.lines[-1] and len(body.rows) > 1 and not self.sheet.ends_in_newline
        if is_last and all(len(row) >= self.named for row in body.rows[:-1] if row):
            return f"only {counts}, and no line end: the file seems cut short"
        return None


def _may_be_aside(first_cell: str) -> bool:
    cell = tidy(first_cell)
    if cell[:1].isdigit() or keyword("type", cell) in MODELS:
        return False
    return cell[:1] in ("", "#") or is_heading(cell) or bool(_TOTAL.fullmatch(cell) or _PROSE.search(cell))


def data_rows(source: Source, sheet: Sheet, body: Records) -> Records:
    """The rows of data, each as wide as the headings."""
    sorter = _Sorter(source, sheet, body)
    for row, line in zip(sheet.above.rows, sheet.above.lines, strict=True):
        if sum(map(bool, row)) >= max(sorter.named // 3, 3) and any(dates.is_date(tidy(cell)) for cell in row):
            source.warn(f"skipped a row that looks like data, above the header on line {sheet.header_line}", line)
            break
    width, rows = sorter.named, list(body.rows)
    suspects = set(filter(_may_be_aside, {row[0] for row in rows if row}))
    odd = {n for n, row in enumerate(rows) if len(row) != width or row[0] in suspects}
    # Units come first and a total or a note last, whatever their first cell.
    odd.update(range(len(rows))[:1], range(len(rows))[-1:])
    faults, dropped = dict(body.faults), set[int]()
    for number in sorted(odd):
        cells, line = [tidy(cell) for cell in rows[number]], body.lines[number]
        if sorter.is_aside(cells, line, first=len(dropped) == number):
            dropped.add(number)
        elif cause := sorter.misfit(cells, line):
            dropped.add(number)
            faults[line] = cause
        else:
            rows[number] = cells[:width] + [""] * (width - len(cells))
    if not dropped:
        return Records(rows, body.lines, faults)
    kept = [number for number in range(len(rows)) if number not in dropped]
    return Records([rows[n] for n in kept], [body.lines[n] for n in kept], faults)
