"""Archives, workbooks and Parquet files."""

import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal
from io import BytesIO

import openpyxl
import pandas
import pyarrow
import pyarrow.parquet
import pytest

from indexcalc import limits
from indexcalc.errors import BadInput

TEXT = b"Date,Close\n2024-03-13,1.125\n"
ROWS = [["Date", "Close"], [date(2024, 3, 13), 1.125]]


def zipped(files):
    with zipfile.ZipFile(data := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(data := BytesIO())
    return data.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), data := BytesIO())
    return data.getvalue()


PACKED = {
    "A.csv.gz": gzip.compress(TEXT, mtime=0),
    "A.csv.bz2": bz2.compress(TEXT),
    "A.csv.xz": lzma.compress(TEXT),
    "A.zip": zipped({"prices.csv": TEXT}),
    "all.zip": zipped({"d/": "", "d/A.csv.gz": gzip.compress(TEXT), "README": "Hello", "__MACOSX/d/._A": bytes(99)}),
    "A.xlsx": workbook(Notes=[["Made up"]], Prices=[[], [None, "Title"], *([None, *row] for row in ROWS)], Empty=[]),
    "book.xlsx": workbook(A=ROWS, Empty=[]),
    "A.parquet": parquet(Date=[date(2024, 3, 13)], Close=[Decimal("1.125")]),
}


@pytest.mark.parametrize("name", PACKED)
def test_same_as_the_plain_file(read, name):
    reading = read(PACKED[name], name)
    assert (reading.messages, reading.refusals) == (read(TEXT, "A.csv").messages, [])


@pytest.mark.parametrize("name", PACKED)
def test_a_file_cut_short_is_refused(read, name):
    with pytest.raises(BadInput, match=f"{name}: .*cut short"):
        read(PACKED[name][:-12], name)


@pytest.mark.parametrize("name", PACKED)
def test_the_unpacked_size_is_limited(read, name, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 20)
    with pytest.raises(BadInput, match="over the size limit of 20 bytes"):
        read(PACKED[name], name)


def test_cells_and_nesting_are_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_CELLS", 10_000)
    sparse = workbook(lambda book: book["A"].cell(500, 500, 1), A=ROWS)
    for content in (sparse, parquet(price=[1] * 10_001), gzip.compress(zipped({"a": zipped({"b": PACKED["A.zip"]})}))):
        with pytest.raises(BadInput, match="limit"):
            read(content)


def test_every_sheet_is_read_unless_one_is_named_or_hidden(read):
    book = workbook(lambda book: setattr(book["C"], "sheet_state", "hidden"), A=ROWS, B=ROWS, C=ROWS)
    assert read(book, "book.xlsx").values("instrument") == ["A", "B"]
    assert read(book, "book.xlsx").warned("hidden sheet 'C'")
    assert read(book, "book.xlsx", sheet="C").values("instrument") == ["C"]
    assert read(book, "book.xlsx", instrument="book.xlsx/A=X,book.xlsx=Y").values("instrument") == ["X", "Y"]
    with pytest.raises(BadInput, match=r"Summary.*--sheet NAME"):
        read(workbook(A=ROWS, Summary=[["Date", "Mean"], ROWS[1]]))
    with pytest.raises(BadInput, match="'D' is not among A, B, C"):
        read(book, sheet="D")


def test_a_cell_means_what_the_sheet_shows(read):
    def as_percent(book):
        book["A"]["D2"].number_format = "0.0%"

    rows = [["rate", "R", datetime(2024, 3, 13), figure] for figure in (0.0531, 1.125, "#DIV/0!")]
    reading = read(workbook(as_percent, A=[["type", "series", "date", "percent"], *rows]), decimal="comma")
    assert reading.values("percent") == [5.31, 1.125]
    assert "line 4: percent: '#DIV/0!'" in reading.refusals[0]
    with pytest.raises(BadInput, match="formula in B3 has no value"):
        read(workbook(A=[*ROWS, [date(2024, 3, 14), "=B2*2"]]))


@pytest.mark.parametrize("method", ["to_excel", "to_parquet"])
@pytest.mark.parametrize("index_name", [None, "Date"])
def test_a_frame_with_two_levels_of_columns(read, method, index_name):
    columns = pandas.MultiIndex.from_product([["Close", "Volume"], ["A", "B"]], names=["Price", "Ticker"])
    days = pandas.DatetimeIndex(["2024-03-13"], name=index_name)
    getattr(pandas.DataFrame([[1.5, 2.5, 9, 9]], days, columns), method)(data := BytesIO())
    found = read(data.getvalue()).values("instrument", "date", "price")
    assert found == [("A", "2024-03-13", 1.5), ("B", "2024-03-13", 2.5)]


def test_parquet_keeps_zones_nulls_and_short_floats(read):
    moments = pyarrow.array([1706711400_250_000_999] * 2, pyarrow.timestamp("ns", "Asia/Tokyo"))
    names, prices = pyarrow.array(["007", "B"]).dictionary_encode(), pyarrow.array([0.1, None], pyarrow.float32())
    reading = read(parquet(type=["trade"] * 2, instrument=names, time=moments, price=prices, tags=[[1], None]))
    assert reading.values("instrument", "time", "price") == [("007", "2024-01-31T23:30:00.250000+09:00", 0.1)]
    assert "row 2: " in reading.refusals[0]


def test_no_library_is_imported_for_a_plain_file(write):
    code = "import sys, pathlib, consumers.files as f; list(f.read_messages(pathlib.Path(sys.argv[1]), f.Hints(), str))"
    code += "; print(*sys.modules.keys() & {'openpyxl', 'pyarrow', 'numpy', 'pandas'})"
    assert subprocess.check_output([sys.executable, "-c", code, write(TEXT, "A.csv")]).split() == []
