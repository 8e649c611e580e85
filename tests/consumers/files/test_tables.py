"""CSV whose header names the fields, however it was saved."""

import gzip

import pytest

from consumers.files import Hints, read_messages
from indexcalc.errors import BadInput

HEADER = "type,instrument,date,price,currency,market_cap,adv,industry,in_parent\n"
ROWS = "equity,NA,2024-01-15,,CAD,3000000,1500,Société de crédit,true\nclose,007,2024-01-16,12.5,,,,,\n"
CLEAN = HEADER + ROWS
CLOSES = "type,instrument,date,price\nclose,A,2024-01-15,1.5\n{}\nclose,C,2024-01-17,3.5\n"

SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")},
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "headings as words": HEADER.replace("_", " ").title() + ROWS,
    "other headings": CLEAN.replace("instrument", "Ticker").replace("market_cap", "MarketCap (USD)"),
    "keywords in capitals": CLEAN.replace("close", "CLOSE").replace("true", "Yes").replace("CAD", "cad"),
    "title rows": "Bank report,,\nDate,2024-02-01\nType,Daily\n\n# exported\n" + CLEAN,
    "empty rows": HEADER + ",,,,,,,,\n \n" + ROWS + ",,,\n",
    "comment": CLEAN + "#close,X,2024-01-17,1,,,,,\n",
    "units": HEADER + ",,,$,,(USD),-,,\n" + ROWS,
    "total": CLEAN + "Total,,,12.5,,3000000,1500,,\n",
    "footnote": CLEAN + "\nPrices are for information only\n",
    "header again": HEADER + ROWS.replace("\n", "\n\ufeff" + HEADER, 1),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "short row": CLEAN.replace(",,,,,\n", "\n"),
    "trailing separator on rows only": HEADER + "equity,NA,2024-01-15,,CAD,3e6,1500,Société de crédit,true,\n"
    "close,007,2024-01-16,12.5,,,,,,\n",
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "marked empty cells": CLEAN.replace("12.5,,,", "12.5,,NA,null"),
}


def test_a_clean_file_keeps_its_text_and_gives_no_warning(read):
    reading = read(CLEAN)
    assert reading.values("type", "instrument", "price", "industry", "in_parent") == [
        ("equity", "NA", None, "Société de crédit", True),
        ("close", "007", 12.5, None, None),
    ]
    assert reading.warnings == reading.refusals == []


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(read, name):
    reading = read(SAME[name])
    assert (reading.messages, reading.refusals) == (read(CLEAN).messages, [])


def test_flags_change_nothing_that_a_file_says(read):
    text = "type,instrument,date,ratio\nsplit,É,2024-01-02,1.125\n"
    flags = {"type": "rate", "instrument": "B", "date_order": "dmy", "decimal": "comma", "encoding": "gbk"}
    assert read(text, **flags).messages == read(text).messages


def test_a_code_page_is_needed_only_where_it_shows(read):
    with pytest.raises(BadInput, match=r"data.csv, line 2: byte 0xe9 .* --encoding"):
        read(CLEAN.encode("cp1252"))
    assert read(CLEAN.encode("cp1252"), encoding="cp1252").messages == read(CLEAN).messages
    french = "Relevé\ntype;instrument;date;price;nom\nclose;A;2024-01-15;1\xa0234,5;Crédit\n"
    assert read(french.encode("cp1252")).values("price") == [1234.5]


def test_a_bonds_keywords(read):
    reading = read(
        "type,instrument,date,issuer,sector,ccy,Cpn (%),Issue Date,amount,features,day_count,coupon_type\n"
        'Bond,B1,2024-01-15,Acme,Corporate,CAD,4.5%,2020-01-15,1e9,"NVCC, First Mortgage",act/365,Step-Up\n'
    )
    assert reading.values("sector", "coupon", "features", "day_count", "coupon_type") == [
        ("corporate", 4.5, ["nvcc", "first_mortgage"], "ACT/365", "step_up")
    ]


def test_only_a_contract_is_put_in_capitals(read):
    text = "type,instrument,date,price\nsettlement,tyh2031,2024-01-15,99\nclose,abh2031,2024-01-15,9\n"
    assert read(text).values("instrument") == ["TYH2031", "abh2031"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("close,B,2024-01-16,", "price: Field required"),
        ("close,B,2024-01-16,#DIV/0!", "price: '#DIV/0!' is not a number"),
        ("close,B,2024-01-16,1,234.5", "5 cells under 4 headings"),
        ("close,B,2024-01-16,2,5,", "6 cells under 4 headings"),
        ("close,B,2024-02-30,2", "2024-02-30"),
        ("close,B,soon,2", "date: 'soon' is not a date"),
        ('close,"B,2024-01-16,2', "quotation mark"),
        ("close;B;2024-01-16;2", "only 1 cells"),
        ("#REF!,B,2024-01-16,2", "unknown type '#REF!'"),
        (",B,2024-01-16,2", "type: Field required"),
        ("close,B\x1b,2024-01-16,2", r"B\x1b"),
    ],
)
def test_a_bad_row_costs_only_itself(read, row, cause):
    reading = read(CLOSES.format(row), type="close")
    [refusal] = reading.refusals
    assert "data.csv, line 3: " in refusal and cause in refusal
    assert reading.values("instrument") == ["A", "C"]


def test_a_bad_row_is_raised_in_its_turn_if_nobody_takes_it(write):
    messages = read_messages(write(CLOSES.format("close,B,2024-01-16,1,2")), Hints(), pytest.fail)
    assert next(messages).instrument == "A"
    with pytest.raises(BadInput, match="line 3"):
        next(messages)


def test_lines_are_counted_through_titles_and_quoted_line_ends(read):
    text = 'Title\n\ntype,instrument,date,price,note\nclose,A,2024-01-15,1,"two\nlines"\nclose,B,2024-01-15,x,\n'
    assert "line 6: price" in read(text).refusals[0]


def test_a_file_cut_short_loses_its_last_row(read):
    reading = read("type,instrument,date,amount,currency\ndividend,A,2024-01-15,1,USD\ndividend,B,2024-01-15,1.")
    assert reading.values("instrument") == ["A"]
    assert "cut short" in reading.refusals[0]


@pytest.mark.parametrize("heading", ["adv (millions)", "adv (%)", "adv (CAD)"])
def test_a_heading_with_another_scale_is_not_the_field(read, heading):
    reading = read(CLEAN.replace("adv", heading))
    assert "adv: Field required" in reading.refusals[0]
    assert reading.warned(f"ignored the column {heading!r}")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLOSES.format("close,a,2024-01-16,2"), "'A' and 'a' look alike"),
        ("type,instrument,date,amount,ratio\ndividend,A,2024-01-15,0,05\n", "line 2: a dividend has no ratio"),
        ("type,index,date,untill\ndisruption,X,2024-01-15,2024-01-16\n", "if it is until"),
        ("type,index,date,until\ndisruption,X,2024-01-15,n/a\n", "read 'n/a' under until as an empty cell"),
        ("close,B,2024-01-16,2\n" + CLOSES.format(""), "line 1: skipped a row that looks like data"),
        (HEADER, "no rows below the header"),
    ],
)
def test_warnings(read, text, warning):
    assert read(text).warned(warning)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (" \n", "the file is empty"),
        (b"PK\x03\x04rest", "Excel workbook"),
        (b"\xd0\xcf\x11\xe0rest", "Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip"),
        (bytes(range(8)) * 40, "binary"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"\xa0", "--encoding"),
        (ROWS, "line 1: no header row"),
        ("<!DOCTYPE html>\n<p>Sign in</p>", "a web page"),
        ("type,instrument,price\nclose,A,1\n", "no column is headed date"),
        ("type,instrument,date,price,Price\n", "more than one column is headed 'price'"),
        (CLOSES.format("type,date,instrument,amount"), "line 3: a second table"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_raised_even_if_refusals_are_taken(read, content, cause):
    with pytest.raises(BadInput, match=f"data.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "No such file"), (".", "a directory")])
def test_no_file(tmp_path, name, cause):
    with pytest.raises(BadInput, match=cause):
        list(read_messages(tmp_path / name, Hints(), pytest.fail))


@pytest.mark.parametrize("flag", ["type", "date_order", "decimal", "encoding", "adjusted", "timezone", "column"])
def test_a_bad_flag_is_named(read, flag):
    with pytest.raises(BadInput, match="--" + flag.replace("_", "-")):
        read(CLEAN.encode("cp1252"), **{flag: "nonsense"})
