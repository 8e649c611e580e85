"""Bond messages and bond definitions that are refused, and those that ship."""

import subprocess
import sys

import pytest

from indexcalc.catalog import engine_for, from_toml
from indexcalc.errors import BadInput
from indexcalc.messages.codec import parse
from tests.indexcalc.bonds.support import SELECT, START, bond, priced, prices
from tests.support import ROOT, book_of, engine, levels


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"maturity": "2014-01-01"}, "maturity 2014-01-01 is not after issue_date"),
        ({"frequency": 5}, "frequency"),
        ({"frequency": 0}, "frequency"),
        ({"frequency": True}, "frequency"),
        ({"stripped": 6e8, "central_bank": 5e8}, "more than amount"),
        ({"first_coupon": "2014-12-01"}, "first_coupon 2014-12-01 is not after issue_date"),
        ({"first_coupon": "2029-06-01"}, "after maturity"),
        ({"first_coupon": "2015-06-01", "end_of_month": True}, "not the last day of its month"),
        ({"next_call": "2014-06-01"}, "next_call"),
        ({"rating_sp": "Baa1"}, "rating_sp"),
        ({"rating_moodys": "BBB"}, "rating_moodys"),
        ({"rating_dbrs": "BBB-"}, "rating_dbrs"),
        ({"issuer": None}, "issuer"),
    ],
)
def test_contradictory_terms_are_refused_by_name(terms, reason):
    with pytest.raises(BadInput, match=f"^bond CA1: .*{reason}"):
        parse(bond("CA1", **terms))


@pytest.mark.parametrize(
    "terms",
    [
        {"frequency": 0, "coupon_type": "zero"},
        {"rating_dbrs": "AA(low)", "rating_moodys": "WR", "rating_sp": "NR"},
        {"maturity": "2028-08-31", "first_coupon": "2015-02-28"},
        {"maturity": None, "first_coupon": "2015-04-17"},
    ],
)
def test_unusual_terms_are_taken(terms):
    assert parse(bond("CA1", **terms)).instrument == "CA1"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"selection": {"rules": "select", "min_rating": "Baa3"}}, "min_rating"),
        ({"selection": {"rules": "select", "yield_points": [[0.2, 1], [0.1, 2]]}}, "rising"),
        ({"selection": {"rules": "select", "bucket_years": [10, 5]}}, "bucket_years"),
        ({"selection": {"rules": "select", "highest_limit": 2}}, "highest_minimum"),
        ({"selection": {"rules": "corporate", "buffer": 0.1}}, "buffer"),
        ({"part": "short"}, "listed under its part"),
        ({"siblings": {"universe": ["SOLHBB"], "short": ["SOLHBB"]}}, "twice"),
        ({"ticks": {"open": "09:00"}}, "closes only"),
        ({"price_decimals": 2}, "price_decimals"),
    ],
)
def test_bad_definitions(keys, reason):
    with pytest.raises(BadInput, match=reason):
        engine("SOLHBB", **keys)


def test_the_six_select_indices_are_one_family():
    assert {engine(index).definition.family for index in SELECT} == {"SOLHBB"}
    assert engine("SOLBCCTF").definition.family == "SOLBCCTF"


@pytest.mark.parametrize("index", [*SELECT, "SOLBCCTF"])
def test_isins_have_their_check_digits(index):
    digits = [int(digit) for letter in engine(index).definition.isin for digit in str(int(letter, 36))]
    assert sum(sum(divmod(digit * (1 + n % 2), 10)) for n, digit in enumerate(reversed(digits))) % 10 == 0


def test_the_method_loads_without_numpy():
    code = "import sys, indexcalc.bonds.method; print(sorted({'numpy', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"


def test_the_manuals_own_definition_runs():
    text = (ROOT / "docs" / "bonds.md").read_text().partition("```toml")[2].partition("```")[0]
    book = book_of(*priced("A"), *priced("P", sector="provincial"), *prices("P", 101, since="2024-02-01"))
    assert levels(engine_for(from_toml(text)), book, "2024-02-01") == {
        START: "100.00",
        "2024-02-01": "101.00",
    }
