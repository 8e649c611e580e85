"""From archives, workbooks and Parquet files to the text of their tables. Each library is imported when needed."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

from consumers.files.source import Source
from consumers.files.text import as_cell
from indexcalc import limits
from indexcalc.errors import BadInput

Part = tuple[Source, bytes]
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_INDEX = "__index_level_0__"
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def _cell(cell: Any) -> str:
    """The cell's full value. A percentage is stored as a fraction, so it gets back its sign."""
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format):
        return f"{cell.value * 100:.15g}%"
    return as_cell(cell.value).replace("\n", " ")


class Unpacker:
    """Unpacks one file, within limits that hold for all its parts together."""

    def __init__(self, source: Source) -> None:
        self._source, self._bytes, self._cells = source, 0, 0

    def _count(self, size: int = 0, cells: int = 0) -> None:
        self._bytes, self._cells = self._bytes + size, self._cells + cells
        if self._bytes > limits.UNPACKED_BYTES or self._cells > limits.UNPACKED_CELLS:
            most = f"{limits.UNPACKED_BYTES:,} bytes or {limits.UNPACKED_CELLS:,} cells"
            raise self._source.error(f"unpacked, it is over the size limit of {most}; split it, or give it as CSV")

    def parts(self, source: Source, data: bytes, depth: int = 0) -> list[Part]:
        source = replace(source, stems=(Path(re.sub(r"\.(gz|bz2|xz)$", "", source.path.name)).stem, *source.stems))
        module = next((module for start, module in _COMPRESSED.items() if re.match(start, data)), None)
        if not module and not data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PAR1")):
            return [(source, data)]
        if depth == limits.UNPACKED_DEPTH:
            raise source.error(f"archives are nested over the limit of {depth} levels")
        try:
            if module:
                stream = import_module(module).open(BytesIO(data))
                while chunk := stream.read(2**18):  # It is measured before any of it is kept.
                    self._count(len(chunk))
                return self.parts(source, import_module(module).decompress(data), depth + 1)
            return [self._parquet(source, data)] if data.startswith(b"PAR1") else list(self._zip(source, data, depth))
        except BadInput:
            raise
        except Exception as error:  # Each library has many exceptions for a damaged file, and no common one.
            what = module or ("Parquet" if data.startswith(b"PAR1") else "zip or Excel workbook")
            raise source.error(f"a damaged {what} file, or one cut short: {error!s:.200}") from None

    def _zip(self, source: Source, data: bytes, depth: int) -> Iterator[Part]:
        archive = import_module("zipfile").ZipFile(BytesIO(data))
        self._count(sum(each.file_size for each in archive.infolist()))  # zipfile never unpacks more than is stated
        if "xl/workbook.xml" in archive.namelist():
            sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            if formula := next(filter(None, map(_UNCALCULATED.search, sheets)), None):
                raise source.error(f"the formula in {formula[1].decode()} has no value yet; open and save the workbook")
            yield from self._workbook(source, data)
            return
        for each in archive.infolist():
            if not re.search(r"/$|(^|/)(\.[^./]|__MACOSX/)", each.filename):
                inner = replace(source, path=source.path / each.filename.lstrip("/"))
                yield from self.parts(inner, archive.read(each), depth + 1)

    def _workbook(self, source: Source, data: bytes) -> Iterator[Part]:
        book = import_module("openpyxl").load_workbook(BytesIO(data), read_only=True, data_only=True)
        names, wanted = [sheet.title for sheet in book.worksheets], source.hint("sheet") or ""
        if wanted and wanted not in names and len(names) > 1:
            raise source.error(f"--sheet: {wanted!r} is not among {', '.join(names):.300}")
        for name in [wanted] if wanted in names else names:
            if book[name].sheet_state != "visible" and name != wanted:
                source.warn(f"skipped the hidden sheet {name!r}")
                continue
            book[name].reset_dimensions()  # Some programs state them wrongly.
            rows, text = [], StringIO()
            for row in book[name].iter_rows():
                self._count(cells=len(row) + 1)
                rows.append(list(map(_cell, row)))
                self._count(sum(map(len, rows[-1])))
            width = max(map(len, rows), default=0)
            self._count(cells=width * len(rows) - sum(map(len, rows)))
            csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
            own = replace(source, path=source.path / name, stems=(name, *source.stems))
            yield replace(own if len(names) > 1 else source, is_typed=True), text.getvalue().encode()

    def _parquet(self, source: Source, data: bytes) -> Part:
        arrow, write = import_module("pyarrow"), import_module("pyarrow.csv")
        file, text = import_module("pyarrow.parquet").ParquetFile(arrow.BufferReader(data)), BytesIO()
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            self._count(group.total_byte_size, group.num_rows * group.num_columns)
        # pandas stores a frame's index last, and makes up a name for it if it has none.
        names = sorted(file.schema_arrow.names, key=lambda name: name != _INDEX)
        csv.writer(titles := StringIO()).writerow(name.replace(_INDEX, "") for name in names)
        for batch in file.iter_batches(1024):
            self._count(batch.nbytes)
            columns = batch.select(names).columns
            flat = [list(map(as_cell, each.to_pylist())) if each.type.num_fields else each for each in columns]
            write.write_csv(arrow.table(flat, names), text, write.WriteOptions(include_header=False))
        return replace(source, is_typed=True, top=1), titles.getvalue().encode() + text.getvalue()
