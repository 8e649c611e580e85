"""The committee's messages, and `why`."""

import pytest
from pytest import approx

from indexcalc.bonds.why import why
from indexcalc.errors import BadInput
from tests.indexcalc.bonds.support import SELECT, START, Run, bond, disruption, fact, priced, prices
from tests.support import book_from, day, engine

FEBRUARY, MARCH = "2024-02-29", "2024-03-28"


def run(index, *items, **keys):
    """The universe holds A (short), B (long) and G (short government). SMALL is cut; JUNK is ineligible."""
    return Run(
        index,
        priced("A", amount=5e9),
        priced("B", amount=4e9, maturity="2040-01-01"),
        priced("SMALL", 50, amount=1e8),
        priced("JUNK", 80, rating_sp="B"),
        priced("G", sector="federal"),
        *items,
        **keys,
    )


@pytest.mark.parametrize("addressee", SELECT)
def test_an_exclusion_addressed_to_any_of_the_six_acts_on_all(addressee):
    exclusion = fact("exclusion", "A", "2024-02-05", index=addressee, until="2024-03-01")
    index = run("SOLHCB", exclusion)
    assert [index.held(when) for when in ("2024-02-28", FEBRUARY, MARCH)] == [["A", "B"], ["B"], ["A", "B"]]
    assert "A" in run("SOLBCCTF", exclusion).held(FEBRUARY)


@pytest.mark.parametrize("index", ["SOLHBB", "SOLBCCTF"])
def test_the_later_override_wins_from_the_next_selection(index):
    decided = run(
        index,
        fact("inclusion", "JUNK", START, index=index),
        fact("exclusion", "JUNK", "2024-02-21", index=index),
    )
    assert ["JUNK" in decided.held(when) for when in (START, FEBRUARY, MARCH)] == [True, True, False]


def test_an_inclusion_brings_its_group_in():
    index = run(
        "SOLHCB",
        bond("JUNK", issuer="SMALL", rating_sp="B", amount=1e6),
        fact("inclusion", "JUNK", START, index="SOLHBB"),
    )
    assert index.weights() == approx({"A": 5e3 / 9101, "B": 4e3 / 9101, "SMALL": 100 / 9101, "JUNK": 1 / 9101})


@pytest.mark.parametrize("index", ["SOLHBB", "SOLBCCTF"])
@pytest.mark.parametrize(
    "items",
    [
        [],
        [bond("X")],
        priced("X", currency="USD"),
        priced("X", amount=0),
        priced("X", maturity="2024-01-15"),
        [*priced("X"), fact("redemption", "X", START, price=100)],
    ],
)
def test_a_bond_that_cannot_be_held_is_not_brought_in(index, items):
    decided = run(index, items, fact("inclusion", "X", START, index=index), through=START)
    assert decided.alerts(START) == [("decision_ignored", "X")]
    assert "X" not in decided.held()


@pytest.mark.parametrize("index", ["SOLHBB", "SOLHBBPR", "SOLBCCTF"])
def test_a_composition_holds_from_its_close_to_the_next_rebalance(index):
    weights = {"A": 20, "JUNK": 60, "UNKNOWN": 20}
    addressee = index.removesuffix("PR")
    basket = [fact("composition", name, "2024-02-05", index=addressee, weight=w) for name, w in weights.items()]
    decided = run(index, basket, prices("JUNK", 88, since="2024-02-06"))
    assert decided.weights("2024-02-05") == approx({"A": 0.25, "JUNK": 0.75})
    assert decided.alerts("2024-02-05") == [("decision_ignored", "UNKNOWN")]
    assert (decided.level("2024-02-05"), decided.level("2024-02-06")) == approx((1000, 1075))
    assert decided.held(FEBRUARY) == run(index).held(FEBRUARY)


def test_a_composition_leaves_cash_where_it_is():
    items = (
        fact("sinking", "A", "2024-02-02", fraction=0.2),
        fact("composition", "B", "2024-02-05", index="SOLBCCTF", weight=1),
    )
    details = run("SOLBCCTF", *items)["2024-02-06"].details
    assert (details["cash"], details["market_value"], details["member_count"]) == (1e9, 8e9, 1)


def substitution(index, old, new, when="2024-02-05"):
    return fact("substitution", old, when, index=index, new_instrument=new)


def test_a_substitution_in_a_part_acts_on_its_twins_only():
    held = {index: run(index, substitution("SOLHCBPR", "A", "JUNK")).weights("2024-02-05") for index in SELECT}
    assert held["SOLHCB"] == held["SOLHCBPR"] == approx({"JUNK": 5 / 9, "B": 4 / 9})
    assert "JUNK" not in held["SOLHBB"] | held["SOLHSB"]


@pytest.mark.parametrize(("old", "new"), [("A", "JUNK"), ("B", "JUNK"), ("G", "B"), ("B", "G")])
def test_the_parts_follow_a_substitution_in_the_universe(old, new):
    change = substitution("SOLHBBPR", old, new)
    universe = run("SOLHBB", change).faces("2024-02-05")
    assert old not in universe
    for index, outside in (("SOLHCB", "G"), ("SOLHSBPR", "B")):
        part = run(index, change)
        assert part.faces("2024-02-05") == {name: face for name, face in universe.items() if name != outside}
        assert part.level("2024-02-06") == approx(1000)


@pytest.mark.parametrize(("own", "expected"), [("BG", {"B": 0.5, "G": 0.5}), ("AG", {"JUNK": 0.5, "G": 0.5})])
def test_a_part_with_its_own_composition_swaps_only_what_it_holds(own, expected):
    basket = [fact("composition", name, "2024-02-02", index="SOLHCB", weight=1) for name in own]
    index = run("SOLHCB", basket, substitution("SOLHBB", "A", "JUNK"))
    assert index.weights("2024-02-05") == approx(expected, abs=1e-4)


@pytest.mark.parametrize(("index", "old"), [("SOLHCB", "G"), ("SOLHSBPR", "B")])
def test_a_part_with_its_own_composition_gains_no_bond_from_outside(index, old):
    basket = fact("composition", "A", "2024-02-02", index=index.removesuffix("PR"), weight=1)
    changes = [substitution("SOLHBB", old, "JUNK", when) for when in ("2024-02-05", "2024-03-05")]
    part = run(index, basket, changes)
    assert part.held("2024-02-05") == ["A"]
    assert "JUNK" in part.held("2024-03-05")  # the rebalance has ended the composition


@pytest.mark.parametrize(("index", "addressee"), [("SOLBCCTF",) * 2, ("SOLHCB",) * 2, ("SOLHCB", "SOLHBB")])
@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ([("A", "B"), ("B", "JUNK")], {"B": 5 / 9, "JUNK": 4 / 9}),
        ([("A", "JUNK"), ("B", "A")], {"JUNK": 5 / 9, "A": 4 / 9}),
        ([("A", "B"), ("B", "A")], {"B": 5 / 9, "A": 4 / 9}),
        ([("A", "JUNK"), ("B", "JUNK")], {"JUNK": 1}),
        ([("A", "JUNK"), ("JUNK", "SMALL")], {"JUNK": 5 / 9, "B": 4 / 9}),
    ],
)
def test_one_days_substitutions_apply_at_once(index, addressee, pairs, expected):
    decided = run(index, [substitution(addressee, *pair) for pair in pairs], through="2024-02-06")
    assert (decided.weights("2024-02-05"), decided.level("2024-02-06")) == (approx(expected), approx(1000))


def test_a_parts_own_substitution_applies_at_once_with_the_universes():
    passed_on = substitution("SOLHBB", "A", "B")
    both = run("SOLHCB", passed_on, substitution("SOLHCB", "B", "JUNK"))
    assert both.weights("2024-02-05") == approx({"B": 5 / 9, "JUNK": 4 / 9})
    assert run("SOLHCB", passed_on, substitution("SOLHCB", "A", "JUNK")).held("2024-02-05") == ["B", "JUNK"]


@pytest.mark.parametrize(
    ("other", "held", "alerts"), [("JUNK", ["B", "JUNK"], []), ("SMALL", ["A", "B"], [("decision_ignored", "A")])]
)
def test_twins_may_repeat_a_substitution_but_not_contradict_it(other, held, alerts):
    index = run("SOLHCB", substitution("SOLHCB", "A", "JUNK"), substitution("SOLHCBPR", "A", other))
    assert (index.held("2024-02-05"), index.alerts("2024-02-05")) == (held, alerts)


def test_the_parts_follow_a_composition_of_the_universe():
    basket = [fact("composition", name, "2024-02-05", index="SOLHBB", weight=1) for name in ("B", "G")]
    assert run("SOLHSB", basket).weights("2024-02-05") == {"G": 1}
    emptied = run("SOLHSB", basket[0])
    assert (emptied.held("2024-02-05"), emptied.alerts("2024-02-05")) == (
        ["A", "G"],
        [("empty_selection", None)],
    )


@pytest.mark.parametrize(("old", "new", "named"), [("JUNK", "A", "JUNK"), ("A", "UNKNOWN", "UNKNOWN")])
def test_a_substitution_that_cannot_be_made(old, new, named):
    index = run("SOLBCCTF", substitution("SOLBCCTF", old, new))
    assert (index.held("2024-02-05"), index.alerts("2024-02-05")) == (
        ["A", "B"],
        [("decision_ignored", named)],
    )


@pytest.mark.parametrize(("when", "held"), [("2024-02-28", ["A", "B"]), (FEBRUARY, ["B", "JUNK"])])
def test_a_rebalance_ends_only_the_decisions_dated_before_it(when, held):
    items = substitution("SOLBCCTF", "A", "JUNK", when), disruption("SOLBCCTF", "2024-02-27", "2024-03-01")
    assert run("SOLBCCTF", *items).held("2024-03-04") == held


def test_the_committee_can_replace_members_that_have_no_prices():
    items = (
        bond("A"),
        prices("A", until=START),
        priced("JUNK", rating_sp="B"),
        substitution("SOLHBB", "A", "JUNK", "2024-02-15"),
    )
    for index in ("SOLHBB", "SOLHCB"):
        replaced = Run(index, *items)
        assert (replaced.level("2024-02-14"), replaced.held("2024-02-15")) == (None, ["JUNK"])


def test_a_disruption_is_one_indexs_own():
    items = disruption("SOLHBB", "2024-02-15", "2024-03-21"), bond("B", "2024-02-01", rating_sp="B")
    assert run("SOLHBB", *items).level("2024-02-20") is None
    assert run("SOLHBBPR", *items).level("2024-02-20") == approx(1000)
    assert run("SOLHBB", *items).faces(MARCH) == run("SOLHBBPR", *items).faces(MARCH)


def explained(index, name, when, *items):
    done = run(index, *items, through=START)
    return "\n".join(why(done.engine, done.book, name, day(when)))


@pytest.mark.parametrize(
    ("index", "name", "items", "verdict", "line"),
    [
        ("SOLHBB", "A", [], "selected", "target weight in the universe 50.055006%"),
        ("SOLHBB", "JUNK", [], "not selected", "FAILS rating: S&P B, Moody's NR; needs BBB-"),
        ("SOLHBB", "SMALL", [], "not selected", "98.9011% before it against a cut of 80%"),
        (
            "SOLHSB",
            "B",
            [],
            "not selected",
            "FAILS short part: effective maturity 2040-01-01; needs before 2029-02-28",
        ),
        ("SOLHCB", "G", [], "not selected", "FAILS corporate part"),
        ("SOLHCB", "A", [fact("flat", "A", "2024-02-22")], "selected", "dropped before the rebalance"),
        (
            "SOLHCB",
            "A",
            [fact("exclusion", "A", START, index="SOLHSB", reason="illiquid")],
            "not selected",
            "illiquid",
        ),
        ("SOLBCCTF", "SMALL", [], "not selected", "100,000,000; needs 150,000,000"),
        ("SOLBCCTF", "A", priced("CA1", issuer="A"), "not selected", "preferred for: a Canadian ISIN"),
        ("SOLBCCTF", "A", [fact("sinking", "A", "2024-02-01", fraction=0.98)], "not selected", "to 100,000,000"),
        ("SOLBCCTF", "X", prices("X"), "not selected", "FAILS data: no terms"),
    ],
)
def test_why_names_the_rule_and_its_numbers(index, name, items, verdict, line):
    text = explained(index, name, "2024-02-20", items)
    assert text.startswith(f"{name} is {verdict} for {index} on 2024-02-20")
    assert line in text


@pytest.mark.parametrize(
    ("name", "when", "reason"),
    [
        ("A", "2024-03-01", "nearest are 2024-02-20 and 2024-03-19"),
        ("A", "2024-02-03", "nearest are 2024-01-31 and 2024-02-20"),
        ("A", "2024-01-22", "the first is 2024-01-31"),
        ("NOBODY", START, "unknown bond"),
    ],
)
def test_why_refuses(name, when, reason):
    with pytest.raises(BadInput, match=reason):
        explained("SOLHBB", name, when)


@pytest.mark.parametrize(("index", "when"), [("SOLHSB", "2023-10-20"), ("SOLBCCTF", "2023-08-31")])
def test_why_agrees_with_the_index(index, when):
    book, subject = book_from("simulated/bonds.csv"), engine(index, "2023-08-31")
    *_, (cursor, _) = subject.run(book, day(when))
    selected = cursor.state.pending[0].faces if cursor.state.pending else cursor.state.faces
    names = sorted(book.all_series("bond"))[::7]
    taken = [name for name in names if " is selected" in why(subject, book, name, day(when))[0]]
    assert taken == [name for name in names if name in selected] != []


@pytest.mark.parametrize("index", ["SOLHBB", "SOLBCCTF"])
def test_a_composition_on_a_disrupted_first_day_applies_on_the_next(index):
    disrupted = {"type": "disruption", "index": index, "date": START, "until": START}
    assert run(index, disrupted, fact("composition", "A", START, index=index, weight=1)).held("2024-02-12") == ["A"]
