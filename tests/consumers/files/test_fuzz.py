"""Whatever comes in, only messages, refusals and BadInput come out."""

import csv
import io
import json
import os
from datetime import date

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
from tests.consumers.files import test_json_lines, test_layouts, test_tables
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
]
HEADINGS = [*KINDS, "Close", "Settle", "Adj Close", "Dividends", "ISIN", "DEXCAUS", "USD", "2024-01-15", ""]
SAMPLES = [
    *(test_tables.CLEAN, test_layouts.BARS, test_layouts.SETTLES, test_layouts.HOLDINGS),
    *("DATE,DEXCAUS,SOFR\n2024-01-15,1.3,.\n", "ISIN,Cpn,Maturity,1/15/2024,1/16/2024\nX,2,1/1/2030,99,98\n"),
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
)


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples)).encode()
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


@pytest.mark.parametrize(
    "contents", [damaged(SAMPLES), tables(), payloads() | st.binary()], ids=["damaged", "tables", "json"]
)
@fuzz
@given(data=st.data(), flags=hints)
def test_files(write, contents, data, flags):
    path = write(data.draw(contents))
    try:
        reading = read_path(path, flags)
    except BadInput as error:
        assert str(error).startswith(str(path))
    else:
        assert all(isinstance(message, codec.Message) for message in reading.messages)
        assert all(refusal.startswith(f"{path}, line ") for refusal in reading.refusals)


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
