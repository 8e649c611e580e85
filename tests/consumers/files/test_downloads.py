"""Vendors' files, untouched, against the same cells read naively and against the prepared inputs."""

import csv

import pytest

from consumers.files import Hints
from tests.consumers.files.conftest import read_path
from tests.support import data, messages


def download(name, instrument=None):
    reading = read_path(data(f"as-downloaded/{name}"), Hints(instrument=instrument))
    assert reading.refusals == []
    return reading


@pytest.mark.parametrize(
    ("name", "flag", "kind", "subject", "field", "heading", "count"),
    [
        ("yahoo_SIVB.csv", "SIVB", "close", "SIVB", "price", "Close", 40),
        ("nasdaq_AAPL_HistoricalQuotes.csv", "AAPL", "close", "AAPL", "price", " Close/Last", 40),
        ("investing_SP500_Historical_Data.csv", "SPX", "close", "SPX", "price", "Price", 40),
        ("TYH2015.csv", None, "settlement", "TYH2015", "price", "Settle", 60),
        ("fred_DEXCAUS_blanks.csv", None, "fx_close", "USDCAD", "rate", "DEXCAUS", 37),
        ("fred_DEXCAUS_dots.csv", None, "fx_close", "USDCAD", "rate", "DEXCAUS", 37),
        ("USD3MTD156N.csv", None, "rate", "USD_LIBOR_3M", "percent", "USD3MTD156N", 60),
        ("ecb_eurofxref-hist.csv", None, "fx_close", "EURCAD", "rate", "CAD", 40),
        ("boc_valet_FX_RATES_DAILY.csv", None, "fx_close", "USDCAD", "rate", "FXUSDCAD", 40),
    ],
)
def test_series(name, flag, kind, subject, field, heading, count):
    rows = list(csv.reader(data(f"as-downloaded/{name}").read_text("utf-8-sig").splitlines()))
    top = next(number for number, row in enumerate(rows) if heading in row[1:])
    expected = []
    for row in filter(None, rows[top + 1 :]):
        cell = row[rows[top].index(heading)].strip(" $").replace(",", "")
        day = f"{row[0][6:]}-{row[0][:2]}-{row[0][3:5]}" if "/" in row[0] else row[0]
        if cell not in ("", "."):
            expected.append((kind, day, float(cell)))
    found = [message for message in download(name, flag).messages if message.subject == subject]
    assert [(m.type, str(m.date), getattr(m, field)) for m in found] == expected
    assert len(found) == count


@pytest.mark.parametrize(
    ("name", "prepared", "count"),
    [
        ("CDNGovtBondPricesRaw.csv", "bonds/government-2022-01.csv", 429),
        ("XSB_holdings_2015-08-06.csv", "bonds/universe-2015-08-06.csv", 60),
    ],
)
def test_bond_prices_are_those_of_the_prepared_file(name, prepared, count):
    found = download(name).messages
    assert len(found) == count
    assert set(found) <= set(messages(prepared))
