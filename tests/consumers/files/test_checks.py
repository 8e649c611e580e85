"""Warnings that take all of a command's files to see, and `indexd inspect`."""

from datetime import date, timedelta

import pytest
from typer.testing import CliRunner

from consumers import plain_csv
from consumers.files import Hints
from indexd.cli import app
from indexd.sources import read_in_bulk, read_sources
from tests.consumers.test_plain_csv import Listener


def closes(*days, price=1, more=""):
    rows = (f"close,A,{date(2024, 1, 1) + timedelta(day)},{price}{more.partition('=')[2]}\n" for day in days)
    return f"type,instrument,date,price{more.partition('=')[0]}\n" + "".join(rows)


@pytest.fixture(params=[read_sources, read_in_bulk])
def heard(request, write, monkeypatch):
    def heard(*texts):
        listener, paths = Listener(), [write(text, f"{number}.csv") for number, text in enumerate(texts, 1)]
        request.param(paths, Hints(), listener)
        return [text.replace(f"{paths[0].parent}/", "") for text in listener.heard]

    monkeypatch.setattr(plain_csv, "_LEAST_BYTES", 0)
    return heard


def test_two_rows_that_are_one_fact_are_both_named(heard):
    [within] = heard(closes(0, 1) + "close,A,2024-01-01,2\n")
    assert within.startswith("1.csv: line 2 and line 4 are one fact, close A 2024-01-01, with price 1.0 and 2.0")
    [across] = heard(closes(0, 1, 2), closes(2, price=2))
    assert across.startswith("2.csv: line 4 of 1.csv and line 2 are one fact")
    assert heard(closes(*range(30)), closes(*range(30), price=2))[10:] == [
        "20 more facts have two rows with different values"
    ]


@pytest.mark.parametrize("more", [",as_of=,2024-02-01T00:00:00Z", ",id=,x", ",cancelled=,true"])
def test_a_repeat_or_a_deliberate_version_is_no_clash(heard, more):
    assert heard(closes(0, 1), closes(0), closes(1, price=2, more=more)) == []


@pytest.mark.parametrize("typed", [True, False])
def test_a_currency_beside_a_close_is_checked_since_it_is_not_read(heard, typed):
    def about_currency(*currencies, reference=()):
        rows = [f"{'close,' * typed}S{n},2024-01-02,100,{each}\n" for n, each in enumerate(currencies)]
        shares = [f"equity,S{n},2024-01-01,{each},1,1,Banks,true\n" for n, each in enumerate(reference)]
        texts = [
            f"{'type,' * typed}ticker,date,close,ccy\n".replace("close", "price" if typed else "close") + "".join(rows)
        ]
        texts += ["type,instrument,date,currency,market_cap,adv,industry,in_parent\n" + "".join(shares)] * bool(shares)
        return [text for text in heard(*texts) if "equity message" in text]

    assert about_currency("USD", "usd", "") == about_currency("GBX", "USD", reference=["GBp", "USD"]) == []
    [mixed] = about_currency("USD", "USD", "GBp")
    assert mixed.startswith("1.csv, line 4: S2 is in GBp and S0 in USD, but")
    [contradicted] = about_currency("USD", "GBp", reference=["USD", "GBP"])
    assert contradicted.startswith("1.csv, line 3: S1 is in GBp here, but its equity message says GBP")


def test_a_price_far_ahead_of_the_rest_is_named(heard):
    [within] = heard(closes(0, 1, 6575, 2, 3))
    assert within.startswith("1.csv, line 4: the close of 2042-01-01 is far ahead of the rest, which end on 2024-01-04")
    [across] = heard(closes(0, 1), "type,instrument,time,price\ntrade,A,2024-02-02T15:00:00Z,1\n")
    assert across.startswith("2.csv, line 2: the trade of 2024-02-02")


@pytest.mark.parametrize("days", [(0, 1, 2, 12), (0, 31, 60, 91), (0, 400, 401, 402), (*range(9), *range(99, 105))])
def test_holidays_monthly_prices_and_old_gaps_are_not(heard, days):
    assert heard(closes(*days), "type,instrument,date,amount\ndividend,A,2042-01-01,1\n") == []


def test_inspect_says_how_a_file_is_read(write):
    path = write("date,open,close,divCash,splitFactor\n2024-03-13,9,5,0,1\n2024-03-14,9,,0.5,1\n", "A.csv")
    result = CliRunner().invoke(app, ["inspect", str(path), "--first", "1"])
    assert result.exit_code == 0
    assert result.stdout.replace(str(path), "A.csv").splitlines()[:12] == [
        "file      A.csv",
        "layout    Tiingo",
        "columns   date -> date",
        "          close -> price",
        "          divCash -> dividend",
        "          splitFactor -> split",
        "left out  open",
        "messages  1 close, 2024-03-13 to 2024-03-13, of A",
        "          1 dividend, 2024-03-14 to 2024-03-14, of A",
        'first     {"type":"close","date":"2024-03-13","instrument":"A","price":5.0}',
        "",
        "notes     A.csv: read close as the close of A",
    ]
    assert "line 3: skipped 1 with no close" in result.stdout


def test_inspect_shows_the_headings_of_a_file_that_is_refused(write):
    result = CliRunner().invoke(app, ["inspect", str(write("Date,Symbol,Px\n2024-03-13,A,1\n")), "--type", "close"])
    assert result.exit_code == 2
    assert "headings  Date, Symbol, Px" in result.stdout and "--column price=HEADING" in result.stdout
