"""Bond input that is absurd, and real input that is not."""

import pytest

from tests.indexcalc.bonds.support import SELECT, START, Run, bond, disruption, fact, priced, prices
from tests.support import book_from, engine, outcomes

BOTH = pytest.mark.parametrize("index", ["SOLBCCTF", "SOLHBB"])


def raised(run, code):
    return [(when, name) for when in run.days for alert, name in run.alerts(when) if alert == code]


@BOTH
@pytest.mark.parametrize("days_off", [[], [("2024-02-02", "2024-02-06")]])
def test_a_members_amount_is_questioned_when_it_jumps_and_when_it_is_selected(index, days_off):
    terms = [bond("A", when, amount=9.9e11) for when in ("2024-02-03", "2024-02-07")]
    run = Run(index, priced("A"), priced("B"), terms, [disruption(index, *days) for days in days_off])
    assert raised(run, "amount_jump") == [("2024-02-05", "A"), ("2024-02-20", "A")]
    assert "the amount of A has grown from 1,000,000,000 to 990,000,000,000" in str(run["2024-02-05"].notices)


@BOTH
def test_so_is_one_in_thousands_before_it_drops_the_bond(index):
    run = Run(index, priced("A"), priced("B"), bond("A", "2024-02-05", amount=1e6))
    assert raised(run, "amount_jump") == [("2024-02-05", "A")]
    assert "the amount of A has shrunk from 1,000,000,000 to 1,000,000" in str(run["2024-02-05"].notices)


@BOTH
def test_so_is_the_amount_that_brings_a_bond_in(index):
    run = Run(index, priced("A"), priced("B", amount=2e6), bond("B", "2024-02-05", amount=2e9))
    assert raised(run, "amount_jump") == [("2024-02-20", "B")]


@BOTH
@pytest.mark.parametrize(("before", "after"), [(1e9, 1e10), (0, 1e9)])
def test_a_reopening_or_a_first_amount_is_not(index, before, after):
    run = Run(index, priced("A"), priced("B", amount=before), bond("B", "2024-02-05", amount=after))
    assert raised(run, "amount_jump") == []


@BOTH
@pytest.mark.parametrize(
    ("kind", "name", "fields", "enters"),
    [
        ("substitution", "A", {"new_instrument": "OLD"}, "2024-02-05"),
        ("funge", "A", {"new_instrument": "OLD"}, "2024-02-05"),
        ("composition", "OLD", {"weight": 1}, "2024-02-05"),
        ("inclusion", "OLD", {}, "2024-02-29"),
    ],
)
def test_a_bond_that_enters_at_an_old_price(index, kind, name, fields, enters):
    items = priced("A"), priced("B"), bond("OLD", rating_sp="B"), fact(kind, name, "2024-02-05", index=index, **fields)
    run = Run(index, *items, prices("OLD", until="2024-02-02"))
    assert raised(run, "entry_price_carried") == [(enters, "OLD")]
    assert "OLD enters at its price of 2024-02-02" in str(run[enters].notices)
    assert raised(Run(index, *items, prices("OLD")), "entry_price_carried") == []


def test_a_price_per_unit_is_named_as_such():
    run = Run("SOLHBB", priced("A"), priced("B"), prices("B", 1.01, since="2024-02-05"), through="2024-02-05")
    assert "B moved -99.0% with no action; that is a factor of 100" in str(run["2024-02-05"].notices)


@BOTH
def test_a_bond_whose_prices_stop_after_its_selection(index):
    run = Run(index, priced("A"), bond("B", "2024-02-01"), prices("B", since=START, until="2024-02-20"))
    assert raised(run, "entry_price_carried") == [("2024-02-29", "B")]


@pytest.mark.parametrize(
    ("name", "first", "last", "indices"),
    [
        ("corporate-2025-06", "2025-05-30", "2025-06-30", ["SOLBCCTF", "SOLHBB"]),
        ("government-2022-01", "2022-01-10", "2022-01-24", ["SOLHBB", "SOLHSB"]),
        ("universe-2015-08-06", "2015-08-06", "2015-08-06", ["SOLBCCTF", *SELECT[::2]]),
    ],
)
def test_real_bonds_raise_only_the_alerts_of_their_days_without_prices(name, first, last, indices):
    book = book_from(f"bonds/{name}.csv")
    for index in indices:
        notices = [notice for day in outcomes(engine(index, first), book, last).values() for notice in day.notices]
        codes = {notice.details["alert"] for notice in notices if notice.kind == "alert"}
        assert codes == ({"eight_days", "empty_selection"} if name.startswith("corporate") else set())
