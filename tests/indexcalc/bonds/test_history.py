"""Whole runs against the model-calculated files, and on real prices."""

from functools import cache

import pytest

from indexcalc.errors import Waiting
from tests.indexcalc.bonds.support import SELECT
from tests.support import book_from, day, engine, expected_levels, levels, outcomes, rows

book = cache(book_from)


@pytest.mark.parametrize("index", [*SELECT, "SOLBCCTF"])
def test_simulated_levels_and_members(index):
    facts, subject = book("simulated/bonds.csv"), engine(index, "2023-08-31")
    expected = {}
    for row in rows("expected/simulated-bonds-members.csv"):
        if row["index"] == index.removesuffix("PR"):
            expected.setdefault(row["date"], {})[row["instrument"]] = float(row["weight"])
    found = {}
    for cursor, outcome in subject.run(facts, day("2024-02-29")):
        found[str(outcome.day)] = outcome.level
        if weights := expected.pop(str(outcome.day), None):
            members = subject.method.members(facts, cursor.state, outcome.day)
            assert {each.instrument: each.weight for each in members} == pytest.approx(weights, abs=6e-9)
    assert not expected
    assert {when: level for when, level in found.items() if level} == expected_levels(
        "simulated-bonds-levels.csv", index
    )


def test_real_corporate_bonds_priced_on_two_days():
    found = levels(engine("SOLBCCTF", "2025-05-30"), book("bonds/corporate-2025-06.csv"), "2025-06-30")
    assert found == expected_levels("corporate-2025-06-levels.csv", "SOLBCCTF")


@pytest.mark.parametrize("index", ["SOLHBB", "SOLHBBPR", "SOLHSB", "SOLHSBPR"])
def test_real_government_bonds_with_calculated_yields(index):
    days = outcomes(engine(index, "2022-01-10"), book("bonds/government-2022-01.csv"), "2022-01-24")
    assert len(days) == 11
    assert all(980 < float(outcome.level) < 1010 for outcome in days.values())
    assert all(0.5 < outcome.details["yield"] < 2 for outcome in days.values())


def test_the_corporate_part_of_government_bonds_does_not_start():
    with pytest.raises(Waiting, match=r"none of the universe's \d+ bonds is corporate"):
        levels(engine("SOLHCB", "2022-01-10"), book("bonds/government-2022-01.csv"), "2022-01-24")


def test_a_real_universe_is_represented_by_fewer_bonds():
    facts, held = book("bonds/universe-2015-08-06.csv"), {}
    for index in ("SOLHBB", "SOLHCB", "SOLHSB", "SOLBCCTF"):
        subject = engine(index, "2015-08-06")
        [(cursor, _)] = subject.run(facts, day("2015-08-06"))
        held[index] = subject.method.members(facts, cursor.state, cursor.day)
        assert sum(each.weight for each in held[index]) == pytest.approx(1)
    assert 20 < len(held["SOLHBB"]) < 200
    assert [each.instrument for each in held["SOLHCB"]] == [
        each.instrument for each in held["SOLHBB"] if each.details["sector"] == "corporate"
    ]
    assert [each.instrument for each in held["SOLHSB"]] == [
        each.instrument for each in held["SOLHBB"] if each.details["effective_maturity"] < "2020-08-06"
    ]
