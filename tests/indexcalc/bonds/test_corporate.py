"""SOLBCCTF: who is eligible, and how it rebalances."""

import pytest
from pytest import approx

from indexcalc.errors import Waiting
from tests.indexcalc.bonds.support import START, Run, bond, disruption, fact, priced, prices
from tests.support import day


def run(*items, **keys):
    return Run("SOLBCCTF", *items, **keys)


@pytest.mark.parametrize(
    ("terms", "eligible"),
    [
        ({"sector": "agency"}, False),
        ({"currency": "USD"}, False),
        ({"amount": 200e6, "stripped": 30e6, "central_bank": 20e6}, True),
        ({"amount": 200e6, "stripped": 30e6, "central_bank": 20e6 + 1}, False),
        # A calendar year from the Rebalance Day, 29 February.
        ({"maturity": "2025-02-28"}, True),
        ({"maturity": "2025-02-27"}, False),
        ({"next_call": "2025-02-27"}, False),
        ({"next_put": "2025-02-27"}, False),
        ({"maturity": None, "coupon": 5}, True),
        ({"canadian_market": False}, False),
        ({"maple": True}, False),
        ({"maple": True, "canadian_underwriter": True}, True),
        ({"frequency": 4}, False),
        *(({"coupon_type": kind}, False) for kind in ("floating", "step_up", "zero", "fix_to_float")),
        ({"coupon_type": "fix_to_float", "reset_date": "2025-02-28"}, True),
        ({"coupon_type": "fix_to_variable", "reset_date": "2025-02-28"}, True),
        ({"coupon_type": "fix_to_variable", "reset_date": "2025-02-27"}, False),
        *(({"features": each}, False) for each in ("convertible", "abs", "mbs", "inflation_linked", "pik")),
        *(({"features": each}, False) for each in ("repackaged", "hybrid nvcc", "abs first_mortgage")),
        *(({"features": each}, True) for each in ("convertible nvcc", "mbs first_mortgage", "extendible")),
        ({"placement": "private"}, True),
        ({"rating_sp": None}, False),
        ({"rating_sp": "NR", "rating_dbrs": "BBB (low)"}, True),
        ({"rating_sp": "BBB-", "rating_moodys": "Ba1"}, False),
        ({"rating_sp": "BBB-", "rating_moodys": "Ba1", "rating_dbrs": "BBB (low)"}, True),
        ({"rating_sp": "BBB", "rating_dbrs": "BB (high)"}, True),
    ],
)
def test_eligibility(terms, eligible):
    index = run(priced("A"), priced("B"), bond("B", "2024-02-20", **terms), through="2024-02-29")
    assert ("B" in index.held("2024-02-29")) == eligible


@pytest.mark.parametrize(
    ("winner", "loser"),
    [
        (bond("CA2", placement="private"), bond("AU1", series="1A")),
        (bond("CA2", placement="144a"), bond("CA1", placement="private", series="1A")),
        (bond("CA2", placement="regs"), bond("CA1", placement="144a", series="1A")),
        (bond("CA2", series="1A"), bond("CA1", series="1")),
        (bond("CA2", series="7"), bond("CA1")),
        (bond("CA1", placement="regs"), bond("CA2")),
        (bond("US1"), bond("CA1", amount=1e6)),
    ],
)
def test_one_of_identical_bonds_is_kept(winner, loser):
    items = [[each | {"issuer": "X"}, *prices(each["instrument"])] for each in (loser, winner)]
    assert run(*items, through=START).held() == [winner["instrument"]]


def test_terms_and_amounts_are_read_on_selection_day():
    index = run(
        priced("A", stripped=1e8, central_bank=2e8),
        priced("B"),
        bond("B", "2024-02-20", amount=2e9),
        bond("B", "2024-02-21", amount=3e9, rating_sp="B"),
        [each for each in priced("C") if each["date"] != "2024-02-20"],
    )
    assert index.faces("2024-02-28") == {"A": 7e8, "B": 1e9, "C": 1e9}
    assert index.faces("2024-02-29") == {"A": 7e8, "B": 2e9}
    assert (index["2024-02-20"].status, index["2024-02-20"].carried) == ("stale", [("C", day("2024-02-19"))])


def turnover():
    return [
        *priced("STAYS", 99, 101),
        *priced("LEAVES", 88, 92),
        bond("LEAVES", "2024-02-01", rating_sp="BB"),
        *priced("ENTERS", 77, 83, date="2024-02-01"),
    ]


def test_leavers_at_bid_and_entrants_at_ask():
    index = run(turnover())
    assert index.level("2024-02-28") == approx(1000)
    assert index.level("2024-02-29") == approx(1000 * (100 + 88) / (100 + 90))
    assert index.growth("2024-02-29", "2024-03-01") == approx((100 + 80) / (100 + 83))
    assert index.weights("2024-02-29") == approx({"STAYS": 100 / 180, "ENTERS": 80 / 180})


def test_the_selection_is_announced_and_then_made():
    index, changes = run(turnover()), {"additions": ["ENTERS"], "deletions": ["LEAVES"]}
    assert index.notices("2024-02-20", "selection") == [{"effective": "2024-02-29", **changes}]
    assert index.weights("2024-02-21", "coming") == approx({"STAYS": 99 / 176, "ENTERS": 77 / 176})
    assert index.notices("2024-02-29", "rebalance") == [{"selection_day": "2024-02-20", "dropped": [], **changes}]
    assert index.weights("2024-02-16", "coming") == index.weights("2024-02-29", "coming") == {}


def test_a_rebalance_waits_for_a_level():
    index = run(turnover(), disruption("SOLBCCTF", "2024-02-20", "2024-03-01"))
    assert index.notices("2024-02-20", "selection")[0]["additions"] == ["ENTERS"]
    assert ("rebalance_overdue", None) in index.alerts("2024-02-29")
    assert index.level("2024-03-04") == approx(1000 * 188 / 190)
    assert index.held("2024-03-04") == ["ENTERS", "STAYS"]


def test_a_later_selection_does_not_displace_an_overdue_one():
    late = priced("LATER", date="2024-03-01")
    index = run(turnover(), late, disruption("SOLBCCTF", "2024-02-29", "2024-03-20"))
    assert index.held("2024-03-21") == ["ENTERS", "STAYS"]
    assert index.held("2024-03-28") == ["ENTERS", "LATER", "STAYS"]


def test_cash_waits_for_the_rebalance_even_if_that_finds_nobody():
    terms = {"coupon": 7.2, "maturity": "2028-02-15", "day_count": "30/360"}
    index = run(
        priced("A", 99, 101, **terms),
        bond("A", "2024-02-01", rating_sp="BB", **terms),
        prices("A", 110, since="2024-02-16"),
        prices("A", 121, since="2024-03-01"),
    )
    base = 100 + 0.02 * 166
    assert index.level("2024-02-15") == approx(1000 * 103.6 / base)
    assert index.level("2024-02-29") == approx(1000 * (110.28 + 3.6) / base)
    assert index.alerts("2024-02-20") == [("empty_selection", None)]
    assert (index["2024-02-28"].details["cash"], index["2024-02-29"].details["cash"]) == (36e6, 0)
    assert index.growth("2024-02-29", "2024-03-01") == approx(121.32 / 110.28)


def test_no_start_without_an_eligible_bond():
    with pytest.raises(Waiting, match=r"first day 2024-01-31.*1 on currency, 1 on rating"):
        run(priced("A", currency="USD"), priced("B", rating_sp="B"))


def test_a_start_after_selection_day_skips_that_rebalance():
    index = run(priced("A"), priced("B", date="2024-02-21"), start="2024-02-20")
    assert index.notices("2024-02-29", "rebalance") == []
    assert (index.held("2024-02-29"), index.held("2024-03-28")) == (["A"], ["A", "B"])


def test_the_option_to_start_from_the_previous_selection_day():
    selection = {"rules": "corporate", "first": "previous_selection_day"}
    items = priced("A"), priced("B", date="2024-02-21"), priced("C"), fact("flat", "C", "2024-02-26")
    assert run(*items, start="2024-03-01", selection=selection).held("2024-03-01") == ["A"]


def test_a_later_base_date_scales_the_history():
    index = run(priced("A", 80), prices("A", 100, since="2024-02-05"), base_date="2024-02-06")
    assert (index[START].level, index["2024-02-06"].level) == ("800.0000", "1000.0000")


def test_a_bad_bond_is_named_and_stops_nobody():
    index = run(priced("A"), prices("NO TERMS"), priced("NO RESET", coupon_type="fix_to_float"))
    assert index.alerts(START) == [("bad_bond", "NO RESET"), ("bad_bond", "NO TERMS")]
    assert index.held("2024-04-02") == ["A"]


def test_a_price_jump_needs_an_action_to_explain_it():
    jumps = [prices(name, 60, since="2024-02-05") for name in "AB"]
    index = run(priced("A"), priced("B"), *jumps, fact("default", "B", "2024-02-03"))
    assert index.alerts("2024-02-05") == [("price_jump", "A"), ("level_jump", None)]


def test_analytics_and_workings():
    index = run(
        priced("A", coupon=4, maturity="2026-01-31"),
        bond("B", coupon=6, maturity="2028-01-31", amount=3e9),
        prices("B", 50, duration=3.5, **{"yield": 9}),
    )
    details = index[START].details
    duration = (1 - 1.02**-4) / 0.04  # of a bond at par
    assert 4 < details.pop("convexity") < 15
    assert details == approx(
        {
            "yield": 0.4 * 4 + 0.6 * 9,
            "duration": 0.4 * duration + 0.6 * 3.5,
            "average_coupon": 5.5,
            "average_maturity": (731 + 3 * 1461) / 4 / 365.25,
            "market_value": 2.5e9,
            "cash": 0,
            "member_count": 2,
        },
        abs=1e-6,
    )
    lines = index["2024-02-01"].workings()
    assert lines[1].startswith("A: 1000000000.0 x (mid 100.0 + accrued 0.0109")
    assert lines[-1].endswith(f"/ 2500000000.0 = {index.level('2024-02-01')}")
