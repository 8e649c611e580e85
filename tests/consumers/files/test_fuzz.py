"""Whatever comes in, only messages, refusals and BadInput come out."""

import csv
import io
import json
import os
import re
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

import pytest
import rtoml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from consumers.definitions import SHIPPED
from consumers.files import Hints
from consumers.files.vocabulary import KINDS
from indexcalc import catalog
from indexcalc.definition import Definition
from indexcalc.errors import BadInput
from indexcalc.messages import codec
from tests.consumers.files import test_containers, test_json_lines, test_layouts, test_tables, test_vendors
from tests.consumers.files.conftest import read_path

fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

CELLS = [
    *("", " ", "-", "N/A", "Total", "A", "TYH2031", "USDCAD", "true", "nvcc", "CAD", "NYSE", "#REF!", '"', "\0"),
    *("1", "0", "1.5", "1,5", "1,250", "1.250", "$2", "5%", "1e999", "45322", "9" * 70, "2024-01-15"),
    *("02/03/2024", "13/03/24", "3/14/2024", "0000-00-00", "1 Jan 0000", "09:30Z", "2024-01-15T09:30:00Z"),
    *("1/2/2024 25:61 pm +99", "9999-12-31T23:59:59-23:59", "as of 2024-01-15"),
    *("2:1", "1:0", "0/0", "110'115", "99-16+", "1710359999", "1710359999123456789", "999999999999", "CGBM24"),
    *("202403131430", "0001-01-01 00:01+14", "9999-12-31 23:00-12", "Ticker", "Close", "0.0"),
]
HEADINGS = [*KINDS, "Close", "Settle", "Adj Close", "Dividends", "ISIN", "DEXCAUS", "USD", "2024-01-15", ""]
HEADINGS += ["Date.1", "Split", "A.Close", "A Dividend", "Value", "Ex Date", "PX_LAST", "split_to", "Frequency"]
SAMPLES = [
    *(test_tables.CLEAN, test_layouts.BARS, test_layouts.SETTLES, test_layouts.HOLDINGS),
    *("DATE,DEXCAUS,SOFR\n2024-01-15,1.3,.\n", "ISIN,Cpn,Maturity,1/15/2024,1/16/2024\nX,2,1/1/2030,99,98\n"),
    *(test_vendors.UNKNOWN, test_vendors.with_events("Date:d,Symbol:n,Close:c,Adj Close:a,Dividend:v,Split:s")),
    "Price,Close,Close,Dividends,Dividends\nTicker,A,B,A,B\nDate,,,,\n" + test_vendors.VOLUMES,
    "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n3/13/2024,1,,3/14/2024,2\n",
    "ticker,execution_date,split_from,split_to\nA,2024-03-13,2,3\n",
    *("Date,Symbol,Settle\n2024-03-13,TYM24,110'115\n", '[{"date": "2024-03-13", "close": 1, "divCash": 0.5}]'),
    *(json.dumps(test_json_lines.ITEMS, indent=1), f"{test_json_lines.FIRST}\n[{test_json_lines.SECOND}]"),
]
DEFINITIONS = [path.read_text("utf-8") for path in sorted(SHIPPED.glob("*.toml"))]

words = st.sampled_from([*CELLS, *codec.MODELS])
scalars = words | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text(max_size=5)
values = scalars | st.lists(scalars, max_size=2) | st.dictionaries(words, scalars, max_size=2)
hints = st.builds(
    Hints,
    type=st.none() | st.sampled_from(list(codec.MODELS)),
    instrument=st.sampled_from([None, "A", "TYH2031"]),
    date_order=st.sampled_from([None, "dmy", "mdy"]),
    decimal=st.sampled_from([None, "point", "comma"]),
    encoding=st.sampled_from([None, "cp1252", "utf-16", "hex", "unicode_escape", "idna"]),
    adjusted=st.sampled_from([None, "no", "all"]),
    timezone=st.sampled_from([None, "Asia/Tokyo"]),
    column=st.sampled_from([None] * 5 + [["price=Close"], ["ignore=date"], ["date=Close"], ["dividend=date"]]),
)


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples))
    content = content if isinstance(content, bytes) else content.encode()
    patches = st.binary(max_size=3) | st.sampled_from([*CELLS, *HEADINGS, *',;\n"[]{}=']).map(str.encode)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(patches) + content[at + draw(st.integers(0, 12)) :]
    return content


@st.composite
def tables(draw):
    start = draw(st.sampled_from([["type", "date"], ["date"], ["time"], ["instrument"]]))
    headings = start + draw(st.lists(st.sampled_from(HEADINGS), max_size=6))
    rows = draw(st.lists(st.lists(words, min_size=len(headings), max_size=len(headings)), max_size=4))
    return "\n".join(map(draw(st.sampled_from(",;")).join, [headings, *rows])).encode()


@st.composite
def payloads(draw):
    item = test_json_lines.ITEMS[0] | {"type": draw(st.sampled_from(list(codec.MODELS)))}
    item |= draw(st.dictionaries(st.sampled_from(list(KINDS)), values | st.none(), max_size=4))
    return json.dumps(draw(st.sampled_from([item, [item, item]]))).encode()


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
@pytest.mark.parametrize(
    "contents",
    [damaged(SAMPLES), damaged([*test_containers.PACKED.values()]), tables(), payloads() | st.binary()],
    ids=["damaged", "packed", "tables", "json"],
)
@fuzz
@given(data=st.data(), flags=hints)
def test_files(write, contents, data, flags):
    path = write(data.draw(contents))
    try:
        reading = read_path(path, flags)
    except BadInput as error:
        assert str(error).startswith((str(path), "--column"))
    else:
        assert all(isinstance(message, codec.Message) for message in reading.messages)
        assert all(re.match(rf"{re.escape(str(path))}.*, (line|row) \d", refusal) for refusal in reading.refusals)


@fuzz
@given(
    rows=st.lists(st.tuples(st.dates(date(1970, 1, 1), date(2069, 1, 1)), st.integers(1, 10**10)), max_size=4),
    style=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y"]),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    decimals=st.integers(0, 4),
    separator=st.sampled_from(";\t"),
)
def test_a_local_spelling_is_read_rightly_or_not_at_all(read, rows, style, marks, decimals, separator):
    expected = [(day, units / 10**decimals) for day, units in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["type", "instrument", "date", "price"])
    for day, price in expected:
        number = f"{price:,.{decimals}f}".translate({ord(","): marks[0], ord("."): marks[1]})
        writer.writerow(["close", "A", day.strftime(style), number])
    try:
        reading = read(text.getvalue())
    except BadInput as error:
        assert "--date-order" in str(error) or "--decimal" in str(error)
    else:
        assert [(message.date, message.price) for message in reading.messages] == expected


@fuzz
@given(st.datetimes(datetime(1974, 1, 1), datetime(2098, 1, 1), timezones=st.just(UTC)), st.sampled_from([0, 3, 6, 9]))
def test_a_time_since_1970_is_read_in_any_unit(read, moment, digits):
    moment -= timedelta(microseconds=moment.microsecond % 10 ** max(0, 6 - digits))
    count = (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 10**digits // 10**6
    reading = read(f"type,instrument,time,price\ntrade,A,{count},1\n")
    # Milliseconds of 1976 look like 202401311430, a date and time that needs its zone.
    assert [each.time for each in reading.messages] == [moment] or (moment.year == 1976 and reading.refusals)


@fuzz
@given(st.integers(10 * 256, 200 * 256), st.sampled_from("'-"))
def test_a_price_in_32nds_is_exact(read, ticks, mark):
    whole, thirty_seconds, part = ticks // 256, ticks // 8 % 32, Fraction(ticks % 8, 8)
    future, bond = (f"{whole}{mark}{thirty_seconds:02}{int(part * base)}" for base in (10, 8))
    text = f"type,instrument,date,price,bid,ask\nsettlement,TYM24,2024-03-13,{future},,\n"
    reading = read(f"{text}evaluation,B,2024-03-13,,{bond},{bond}\n")
    assert reading.values("price", "bid") == [(ticks / 256, None), (None, ticks / 256)]


@fuzz
@given(payloads() | damaged(SAMPLES[-2:]) | st.binary())
def test_decode(payload):
    for result in codec.decode(payload):
        if not isinstance(result, codec.Refusal):
            assert codec.decode(codec.encode(result)) == [result]


@st.composite
def changed_definitions(draw):
    root = table = rtoml.loads(draw(st.sampled_from(DEFINITIONS)))
    while isinstance(table[key := draw(st.sampled_from(list(table)))], dict) and draw(st.booleans()):
        table = table[key]
    table[key] = draw(scalars | st.lists(scalars, max_size=2) | st.dates() | st.times())
    return rtoml.dumps(root)


@fuzz
@given(changed_definitions() | damaged(DEFINITIONS).map(lambda content: content.decode(errors="replace")))
def test_definitions(text):
    try:
        assert isinstance(catalog.from_toml(text), Definition)
    except BadInput as error:
        assert str(error)
