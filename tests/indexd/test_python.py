"""`indexd.calc`, `members` and `history`, and the manual's page about them."""

import csv
import doctest
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import numpy
import pandas
import polars
import pytest

import indexd
from tests import clients
from tests.daemon.delivery.support import close, closes, define
from tests.support import ROOT

FILE = ROOT / "examples" / "simulated.csv"
FUTURES = {"index": "CIBCCATB", "start": "2024-02-22"}
DAYS = ["2024-01-29", "2024-01-30", "2024-01-31"]
WIDE = {"A": [100.0, 104.0, 108.125], "B": [50.0, 50.0, 50.0], "C": [10.0, 10.0, 10.0]}


@pytest.fixture
def mine(tmp_path):
    return {"index": "SIM", "definitions": define(tmp_path)[1]}


def levels(rows):
    return [str(each.level) for each in rows]


def test_the_examples_of_the_manual(monkeypatch):
    monkeypatch.chdir(ROOT)
    failed, tried = doctest.testfile("docs/python.md", module_relative=False, optionflags=doctest.ELLIPSIS)
    assert tried and not failed


def test_importing_starts_nothing_and_loads_no_client():
    script = "import indexd, sys, threading; print(threading.active_count(), *sys.modules)"
    threads, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unwanted = {"aiokafka", "aiomqtt", "paho", "redis", "aiohttp", "amqtt", "pandas", "polars", "pyarrow", "typer"}
    assert threads == "1" and "indexd.functions" in modules and not unwanted.intersection(modules)


def test_the_command_prints_what_the_function_returns():
    printed = clients.table(clients.indexd("calc", FILE, "--index", "CIBCCATB", "--start", "2024-02-22"))
    assert [list(row.values()) for row in printed] == [list(map(str, row)) for row in indexd.calc(FILE, **FUTURES)]
    assert clients.indexd("--version").stdout == f"indexd {indexd.__version__}\n"


@pytest.mark.parametrize(
    "read",
    [
        str,
        lambda path: ({key: cell or None for key, cell in row.items()} for row in csv.DictReader(path.open())),
        lambda path: pandas.read_csv(path, parse_dates=["date"]).to_dict("records"),
        lambda path: pandas.read_csv(path, parse_dates=["date"]).sample(frac=1, random_state=1),
        lambda path: pandas.read_csv(path).set_index(["date", "instrument"]).convert_dtypes(),
        lambda path: polars.read_csv(path, try_parse_dates=True),
        lambda path: polars.scan_csv(path, try_parse_dates=True).cast({"date": polars.Datetime}),
    ],
)
def test_every_kind_of_source_gives_the_same_levels(read):
    assert indexd.calc(read(FILE), **FUTURES) == indexd.calc(FILE, **FUTURES) != []


@pytest.mark.filterwarnings("ignore:source 1. read A as close A")
@pytest.mark.parametrize(
    "frame",
    [
        pandas.DataFrame(WIDE, pandas.to_datetime(DAYS)),
        pandas.DataFrame(WIDE, pandas.to_datetime(DAYS).tz_localize("Asia/Tokyo"), dtype="float32"),
        pandas.concat({"Close": pandas.DataFrame(WIDE, pandas.to_datetime(DAYS))}, axis=1, names=["Price", "Ticker"]),
        polars.DataFrame({"date": map(date.fromisoformat, DAYS), **WIDE}),
    ],
)
def test_a_frame_with_a_column_for_each_share(frame, mine):
    assert levels(indexd.calc(frame, type="close", **mine)) == ["100.00", "102.00", "104.06"]


@pytest.mark.parametrize("kind", [pandas.DataFrame, polars.DataFrame])
def test_a_list_in_a_frame_is_read(kind):
    bond = {"type": "bond", "instrument": "B1", "date": "2024-01-02", "issuer": "X", "sector": "corporate"}
    bond |= {"currency": "CAD", "coupon": 3, "issue_date": "2020-01-02", "amount": 1e9, "features": ["abs", "odd"]}
    with pytest.warns(indexd.InputWarning, match="features.1.*'odd'"), pytest.raises(indexd.CannotGoOn):
        indexd.calc(kind([bond]), index="SOLHBB")


def test_values_of_python_and_numpy(mine):
    late = [close("A", numpy.datetime64("2024-01-30"), Decimal("104.5")), close("B", datetime(2024, 1, 30), 50)]
    found = indexd.calc(closes("2024-01-29"), late, close("C", date(2024, 1, 30), numpy.int64(10)), **mine)
    assert found[-1] == (date(2024, 1, 30), "SIM", Decimal("102.25"), "ok")
    assert found.to_polars().row(-1) == (date(2024, 1, 30), "SIM", 102.25, "ok")
    assert found.to_pandas().iloc[-1].tolist() == [pandas.Timestamp("2024-01-30"), "SIM", 102.25, "ok"]


@pytest.mark.parametrize("kind", [list, pandas.DataFrame, polars.DataFrame])
def test_an_error_names_the_source_the_row_and_the_cause(kind, mine):
    with pytest.raises(indexd.BadInput, match=r"source 2, row 3: .*price"):
        indexd.calc(closes("2024-01-29"), kind(closes("2024-01-30", c=-1)), **mine)


def test_an_index_that_stops_hands_over_its_levels():
    prices = pandas.read_csv(FILE).query("instrument != 'CGBM2024'")
    with pytest.raises(indexd.CannotGoOn, match="CGBM2024") as raised:
        indexd.calc(prices, **FUTURES)
    assert levels(raised.value.closes)[0] == "100.0000"


def test_doubts_and_alerts_are_warnings(mine):
    misspelt = close("A", "2024-01-30", 1000) | {"cancelld": True}
    with pytest.warns(indexd.InputWarning) as warned:
        indexd.calc(closes("2024-01-29"), closes("2024-01-30")[1:], [misspelt], **mine)
    texts = [str(each.message) for each in warned]
    assert "source 3, row 1" in texts[0] and "was cancelled meant" in texts[0] and "alert" in texts[1]


@pytest.mark.parametrize(
    ("sources", "flags", "cause"),
    [
        ([], {}, "needs a source"),
        ([3], {}, "source 1: should be a path"),
        ([["text"]], {}, "source 1, row 1"),
        (["absent.csv"], {}, "absent.csv"),
        ([FILE], {"index": "NOPE"}, "NOPE"),
        ([FILE], {"start": "soon"}, "start"),
    ],
)
def test_bad_arguments(sources, flags, cause):
    with pytest.raises(indexd.BadInput, match=cause):
        indexd.calc(*sources, **flags)


def test_members_as_a_frame(mine):
    found = indexd.members("SIM", date(2024, 1, 29), closes("2024-01-29"), definitions=mine["definitions"])
    assert found.to_pandas().set_index("instrument")["weight"].to_dict() == {"A": 0.5, "B": 0.5}
    assert found.to_polars()["shares"].to_list() == [each.details["shares"] for each in found]


@pytest.mark.parametrize("kind", [pandas.DataFrame, lambda rows: polars.from_pandas(pandas.DataFrame(rows))])
def test_a_whole_number_stays_a_name_in_a_column_with_gaps(kind, mine):
    rename = {"type": "rename", "instrument": "A", "date": DAYS[1], "new_instrument": 7203}
    frame = kind([*closes(DAYS[0]), rename, close("7203", DAYS[1], 110), close("B", DAYS[1], 50)])
    assert indexd.calc(frame, **mine)[-1][2:] == (Decimal("105.00"), "ok")


@pytest.mark.parametrize("kind", [pandas.DataFrame, lambda rows: pandas.DataFrame(rows).to_dict("records")])
def test_a_dividend_with_a_numeric_id_is_the_same_fact_in_a_frame(kind, mine):
    dividend = {"type": "dividend", "instrument": "A", "date": DAYS[1], "amount": 4, "id": 1}
    source = kind([*closes(DAYS[0]), *closes(DAYS[1], a=96), dividend])
    assert levels(indexd.calc(source, [dividend], **mine)) == ["100.00", "100.00"]


@pytest.mark.parametrize("kind", [pandas.DataFrame, polars.DataFrame])
def test_a_frame_of_no_messages_adds_nothing(kind, mine):
    assert levels(indexd.calc(closes(DAYS[0]), kind([]), **mine)) == ["100.00"]
