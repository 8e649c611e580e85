"""A bond under a new name, or with its amounts in a minor unit."""

import pytest
from pytest import approx

from indexcalc.bonds.why import why
from tests.indexcalc.bonds.support import START, Run, bond, fact, priced, prices
from tests.support import day

BOTH = pytest.mark.parametrize("index", ["SOLBCCTF", "SOLHBB"])


def renamed(index, *items, when="2024-02-22"):
    """Between the selection and the rebalance A becomes Z, whose first price is that of the 26th."""
    old = [bond("A"), *prices("A", until="2024-02-21"), fact("rename", "A", when, new_instrument="Z")]
    return Run(index, old, prices("Z", 110, since="2024-02-26"), priced("B"), *items)


@BOTH
def test_the_holding_the_terms_the_price_and_the_selection_go_with_it(index):
    run = renamed(index, prices("Z", 7, until="2024-02-21"), prices("A", 9, since="2024-02-22"))
    assert (run["2024-02-22"].level, run["2024-02-26"].level) == ("1000.0000", "1050.0000")
    assert [(name, str(dated)) for name, dated in run["2024-02-22"].carried] == [("Z", "2024-02-21")]
    [notice] = run.notices("2024-02-22", "adjustment")
    assert (notice["action"], notice["instrument"], notice["new_instrument"]) == ("rename", "A", "Z")
    assert run.weights("2024-02-21", "members_at_open") == run.weights("2024-02-26", "coming") == {"B": 0.5, "Z": 0.5}
    [rebalance] = run.notices("2024-02-29", "rebalance")
    assert rebalance["additions"] == rebalance["deletions"] == rebalance["dropped"] == []
    assert run.held("2024-03-28") == ["B", "Z"]


@BOTH
def test_so_do_the_committees_decisions_and_why(index):
    run = renamed(index, fact("exclusion", "A", "2024-02-21", index=index), fact("flat", "Z", "2024-02-27"))
    assert "dropped before the rebalance" in why(run.engine, run.book, "A", day("2024-02-20"))[-1]
    assert "the committee's exclusion" in why(run.engine, run.book, "Z", day("2024-03-19"))[-1]


@BOTH
def test_what_is_likely_to_be_sent_wrongly(index):
    late = renamed(index, fact("redemption", "A", "2024-02-22", price=100))
    assert (late.alerts("2024-02-22"), late.held("2024-02-22")) == ([("doubtful_action", "Z")], ["B", "Z"])
    merged = Run(index, priced("A"), priced("B"), fact("rename", "A", "2024-02-05", new_instrument="B"))
    assert merged.alerts("2024-02-05") == [("doubtful_action", "B (before 2024-02-05)")]
    assert (merged["2024-02-05"].status, merged.held("2024-02-29")) == ("stale", ["B"])


@BOTH
def test_amounts_in_pence(index):
    pence = bond("B", "2024-02-05", currency="GBp", amount=1e11)
    run = Run(index, priced("A", currency="GBX", amount=3e11), priced("B", currency="GBP"), pence, currency="GBP")
    assert run.weights(START) == run.weights("2024-02-29") == approx({"A": 0.75, "B": 0.25})
    assert not any(map(run.alerts, run.days))
