"""Levels that index providers published, from prices and announcements; and the alerts that real data raises."""

from decimal import Decimal

import pytest

from tests.cases import command
from tests.clients import table
from tests.support import data, rows


def errors(folder, index):
    """How far `calc` is from each published level, in date order. None of these inputs raises an alert."""
    inputs = [path for path in data(f"official/{folder}").glob("*.csv") if path.name != "official.csv"]
    done = command("calc", *inputs, "--definitions", inputs[0].parent, "--index", index)
    assert not done.stderr
    found = {row["date"]: Decimal(row["level"]) for row in table(done) if row["status"] == "ok"}
    official = {row["date"]: Decimal(row["level"]) for row in rows(f"official/{folder}/official.csv")}
    assert [when for when in found if min(official) <= when <= max(official)] == list(official)
    return [abs(found[when] - level) for when, level in official.items()]


def test_the_dow():
    found = errors("dow", "DOW30")
    assert (len(found), found.count(0), found[-1], max(found)) == (2633, 2402, 0, Decimal("6.85"))


def test_the_nifty_50_equal_weight():
    found = errors("nifty-equal-weight", "NIFTYEW")
    assert len(found) == 315 and max(found) <= Decimal("0.06")


def test_the_sofr_index():
    assert errors("sofr-index", "SOFRINDEX") == [0] * 1250


BANK_ALERTS = [
    "2016-05-27: alert: STI has a dividend of 0.24 on both",  # the source lists it twice
    "2020-03-16: alert: the level moved",  # the pandemic crash
    "2023-03-09: alert: SIVB moved",  # the run on Silicon Valley Bank
    *(f"2023-{when}: alert: FRC moved" for when in ("03-13", "03-17", "03-20", "04-25", "04-28")),  # First Republic
]


@pytest.mark.parametrize(
    ("index", "files", "span", "alerts"),
    [
        ("SOLBKSEW", "banks/closes banks/actions banks/fx banks/reference", "2010-03-19 2024-12-31", BANK_ALERTS),
        ("SOLUS10T2", "futures/ty futures/rates", "2000-01-03 2017-07-31", []),
        ("CIBCCATB", "futures/cgb", "2009-06-22 2015-01-30", []),
    ],
    ids=["banks", "ty", "cgb"],
)
def test_every_alert_on_real_data_has_a_known_cause(index, files, span, alerts):
    start, to = span.split()
    done = command(
        "calc", *(data(f"{name}.csv") for name in files.split()), "--index", index, "--start", start, "--to", to
    )
    lines = done.stderr.splitlines()
    assert len(lines) == len(alerts) and all(alert in line for alert, line in zip(alerts, lines, strict=True)), lines
