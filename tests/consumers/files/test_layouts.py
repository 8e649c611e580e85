"""Tables that have no type column."""

import pytest

from consumers.files import Hints
from indexcalc.errors import BadInput
from indexcalc.messages.codec import plain
from tests.consumers.files.conftest import read_path

BARS = "Date,Open,Close,Adj Close\n2024-01-15,9,10,8\n2024-01-16,null,null,null\n"
SETTLES = "Date,Last,Settle\n2024-01-15,99,100\n"
HOLDINGS = (
    'Some Fund\nHoldings as of,"Jan 15, 2024"\n\nTicker,ISIN,Asset Class,Price,Coupon,Maturity,Duration,Mod Duration\n'
    "ACME,X1,Fixed Income,99.5,2,2030-01-01,4,5\nCAD,-,Cash,100,0,-,0,0\n"
)


def one(heading, *values):
    return f"{heading}\n2024-01-15,{','.join(map(str, values))}\n"


@pytest.mark.parametrize(
    ("text", "name", "flags", "expected"),
    [
        (BARS, "y.csv", {"instrument": "A"}, [("close", "A", 10)]),
        (BARS, "BRK-B (1).csv", {}, [("close", "BRK-B", 10)]),
        (BARS, "y.csv", {"instrument": "CAD=X", "type": "dividend"}, [("close", "CAD=X", 10)]),
        (BARS, "y.csv", {"instrument": "usd/cad", "type": "fx_close"}, [("fx_close", "USDCAD", 10)]),
        (BARS, "TYH2031.csv", {"type": "settlement"}, [("settlement", "TYH2031", 10)]),
        (SETTLES, "CME-TYH2031.csv", {"type": "close", "instrument": "A"}, [("settlement", "TYH2031", 100)]),
        (one("timestamp,symbol,close", "A", 5), "d.csv", {}, [("close", "A", 5)]),
        (one("date,instrument,price", "A", 5), "d.csv", {"type": "close"}, [("close", "A", 5)]),
        (one("date,pair,rate", "EUR/USD", 1.1), "d.csv", {"type": "close"}, [("fx_close", "EURUSD", 1.1)]),
        (one("Date,Dividends", 0.5), "ABC.csv", {"instrument": "ABC"}, [("dividend", "ABC", 0.5)]),
        (one("Date,Value", 5), "d.csv", {"type": "rate", "instrument": "R"}, [("rate", "R", 5)]),
        (
            one("DATE,DEXUSEU,DEXJPUS", 1.1, 150),
            "d.csv",
            {},
            [("fx_close", "EURUSD", 1.1), ("fx_close", "USDJPY", 150)],
        ),
        (one("DATE,SOFR,USD12MD156N", 5, 6), "d.csv", {}, [("rate", "SOFR", 5), ("rate", "USD_LIBOR_12M", 6)]),
        (one("date,FXUSDCAD,CORRA", 1.3, 4), "d.csv", {}, [("fx_close", "USDCAD", 1.3), ("rate", "CORRA", 4)]),
        (one("Date,USD", 1.1), "eurofxref.csv", {}, [("fx_close", "EURUSD", 1.1)]),
        (one("Date,NA,b,Note", 1, 2, "x"), "d.csv", {"type": "close"}, [("close", "NA", 1), ("close", "b", 2)]),
        ("Ticker,2024-01-15,2024-01-16\nA,3,\n", "d.csv", {"type": "close"}, [("close", "A", 3)]),
        (HOLDINGS, "d.csv", {}, [("evaluation", "X1", 99.5)]),
    ],
)
def test_layout(read, text, name, flags, expected):
    reading = read(text, name, **flags)
    figures = [
        next(plain(message)[key] for key in ("price", "rate", "percent", "amount", "bid") if key in plain(message))
        for message in reading.messages
    ]
    assert [(m.type, m.subject, figure) for m, figure in zip(reading.messages, figures, strict=True)] == expected
    assert set(reading.values("date")) == {"2024-01-15"}
    assert reading.refusals == []


def test_the_user_is_told_what_was_chosen_and_skipped(read):
    reading = read(BARS, instrument="A")
    assert reading.warned("read Close as the close of A")
    assert reading.warned("split-adjusted")
    assert reading.warned("line 3: skipped 1 with no Close")
    assert read(BARS + BARS.replace(",10,", ",11,"), instrument="A").warned("line 2 and line 5 are one fact")


def test_holdings_give_the_modified_duration_and_no_terms(read):
    reading = read(HOLDINGS)
    assert reading.values("type", "ask", "duration") == [("evaluation", 99.5, 5)]
    assert reading.warned("gives no bond terms")


def test_complete_terms_hold_from_the_first_price(read):
    reading = read(
        "ISIN,Issuer,Sector,Currency,Coupon,Issue Date,Maturity,Amount Outstanding,11/1/2024,1/11/2024\n"
        "X1,Acme,Corporate,CAD,2,1/25/2020,1/25/2030,5000000,99,98\n"
    )
    assert reading.values("type", "date", "maturity", "bid") == [
        ("bond", "2024-01-11", "2030-01-25", None),
        ("evaluation", "2024-11-01", None, 99),
        ("evaluation", "2024-01-11", None, 98),
    ]


@pytest.mark.parametrize(
    ("text", "name", "flags", "cause"),
    [
        (BARS, "prices.csv", {}, "give --instrument"),
        (BARS, "ABC.csv", {"instrument": "XYZ"}, "name says ABC but --instrument says XYZ"),
        (SETTLES, "TYH2031.csv", {"instrument": "TYM2031"}, "name says TYH2031"),
        (BARS, "TYH2031.csv", {}, "give --type settlement"),
        (one("Date,Adj Close", 5), "d.csv", {"instrument": "A"}, "an adjusted close is not a price as traded"),
        (one("Date,Time,Close", "09:30", 5), "d.csv", {"instrument": "A"}, "the rows have times"),
        (one("date,instrument,price", "A", 5), "d.csv", {}, "give --type"),
        (one("DATE,DEXCAUS_PCH", 0.1), "d.csv", {}, "give --type"),
        (one("Date,USD,JPY", 1.1, 160), "d.csv", {"type": "fx_close"}, "head each column with its pair"),
        (one("Date,USDCAD,DEXCAUS", 1.3, 1.4), "d.csv", {}, "the same series"),
        (HOLDINGS.replace("as of", "since"), "d.csv", {}, "no date column"),
    ],
)
def test_what_is_missing_is_asked_for(read, text, name, flags, cause):
    with pytest.raises(BadInput, match=cause):
        read(text, name, **flags)


def test_one_instrument_does_not_go_to_two_files_unasked(write):
    first, second = write(BARS, "first.csv"), write(BARS, "second.csv")
    hints = Hints(instrument="A")
    assert read_path(first, hints).messages == read_path(first, hints).messages
    with pytest.raises(BadInput, match=r"first.csv was read as A too.*second.csv=NAME"):
        read_path(second, hints)


@pytest.mark.parametrize(
    ("flag", "expected"),
    [("a_2023.csv=X,a_2024.csv=CAD=X", ["X", "CAD=X"]), ("a_2024.csv=Y,X", ["X", "Y"]), ("A", ["A", "A"])],
)
def test_several_files_in_one_command(write, flag, expected):
    hints = Hints(instrument=flag)
    paths = [write(BARS, name) for name in ("a_2023.csv", "a_2024.csv")]
    assert [read_path(path, hints).messages[0].instrument for path in paths] == expected
