"""The Select family's pool, groups, ranks and weights."""

import pytest
from pytest import approx

from indexcalc.bonds.definition import SelectRules
from indexcalc.bonds.ranks import deviation, points
from tests.indexcalc.bonds.support import START, Run, bond, fact, priced, prices

FEBRUARY = "2024-02-29"
NO_CUT = {"rules": "select", "corporate_cut": 1, "government_cut": 1}


def run(*items, index="SOLHBB", through=FEBRUARY, **keys):
    return Run(index, *items, through=through, **keys)


def measured(name, percent, duration=5, since=START):
    return prices(name, since=since, duration=duration, **{"yield": percent})


def group(issuer, yields, **terms):
    """Bonds named issuer + number, with durations a little further from 5 each."""
    items = []
    for n, percent in enumerate(yields):
        name = f"{issuer}{n:02}"
        items += [bond(name, issuer=issuer, **terms), *measured(name, percent, 5 + (-1) ** n * n / 100)]
    return items


def sized(date=START, sector="corporate", **billions):
    return [
        item for name, size in billions.items() for item in priced(name, date=date, sector=sector, amount=size * 1e9)
    ]


@pytest.mark.parametrize(
    ("terms", "eligible"),
    [
        ({"currency": "USD"}, False),
        ({"amount": 100e6, "stripped": 90e6}, True),
        ({"amount": 100e6 - 1}, False),
        ({"amount": 50e6, "sector": "supranational"}, True),
        ({"amount": 50e6 - 1, "sector": "federal"}, False),
        ({"next_call": "2025-02-28"}, True),
        ({"next_put": "2025-02-27"}, False),
        ({"maturity": None, "coupon": 5}, True),
        ({"coupon_type": "step_up"}, False),
        ({"coupon_type": "fix_to_float", "reset_date": "2027-01-01"}, False),
        *(({"features": each}, False) for each in ("convertible nvcc", "abs", "mbs", "inflation_linked")),
        ({"features": "hybrid pik", "frequency": 4, "maple": True}, True),
        ({"rating_sp": "BB", "rating_moodys": "Baa3"}, True),
        ({"rating_sp": "BBB-", "rating_moodys": "B1"}, True),
        ({"rating_sp": "BB+", "rating_dbrs": "AAA"}, False),
        ({"rating_sp": None}, False),
    ],
)
def test_the_pool(terms, eligible):
    index = run(priced("A"), priced("B"), bond("B", "2024-02-20", **terms), selection=NO_CUT)
    assert ("B" in index.held(FEBRUARY)) == eligible


def test_a_group_is_in_while_the_weight_before_it_is_under_the_cut():
    assert run(sized(A=5, B=3, C=2)).held() == ["A", "B"]
    assert run(sized(A=5, B=2.9, D=1.05, C=1.05)).held() == ["A", "B", "C"]
    assert run(sized(sector="federal", A=5, B=3, C=1, D=1)).held() == ["A", "B", "C"]


@pytest.mark.parametrize(("maturity", "own_group"), [("2029-01-31", False), ("2029-02-01", True)])
def test_the_short_bucket_runs_up_to_five_years(maturity, own_group):
    terms = {"issuer": "X", "sector": "federal"}
    short = [bond("A", amount=20e9, **terms), *measured("A", 4)]
    index = run(short, bond("B", maturity=maturity, **terms), measured("B", 4))
    assert index.held() == (["A"] if own_group else ["A", "B"])


def test_of_one_issuers_equal_groups_the_shorter_comes_first():
    ends = {"LONG": "2034-02-01", "MID": "2034-01-31"}
    tied = [priced(name, issuer="X", sector="federal", maturity=end) for name, end in ends.items()]
    assert run(sized(sector="federal", A=8), *tied).held() == ["A", "MID"]


@pytest.mark.parametrize(
    ("c", "d", "keys", "held"),
    [
        (10.67, 10.3, {}, "ABC"),
        (9.85, 10.15, {}, "ABC"),  # both within 3%: D is ahead, and stays out
        (9.797, 10.197, {}, "ABC"),  # both by exactly 3%
        (9.7, 10.15, {}, "AB"),  # only C has changed
        (9.9, 10.3, {}, "ABCD"),  # only D has
        (9.7, 10.3, {}, "ABD"),
        (9.7, 10.3, {"buffer_is": "absolute"}, "ABC"),
    ],
)
def test_the_buffer(c, d, keys, held):
    base = sized(A=45, B=30, C=10.1, D=9.9, E=5)
    later = sized("2024-02-01", A=65 - c - d, C=c, D=d)
    index = run(base, later, selection={"rules": "select", **keys})
    assert (index.held(), index.held(FEBRUARY)) == (list("ABC"), list(held))


def test_a_band_includes_its_upper_edge():
    rules = SelectRules(rules="select")
    by_yield = [points(deviation(value, 3), rules.yield_points) for value in (3.3, 2.69, 3.45, 3.9, 4.35, 4.36)]
    by_duration = [points(deviation(value, 3), rules.duration_points) for value in (3.6, 3.9, 4.35, 4.65, 4.66)]
    assert (by_yield, by_duration) == ([10, 5, 5, 2, 1, 0], [10, 5, 2, 1, 0])
    assert deviation(-1.1, -1) == 0.1


def test_a_mean_of_zero():
    assert run(group("X", [-1, 1, 0])).held() == ["X02"]


def test_the_mean_is_weighted_by_amount():
    assert run(group("X", [4, 5]), bond("X01", issuer="X", amount=9e9)).held() == ["X01"]


def test_two_of_the_first_rank_by_duration_deviation_then_instrument():
    durations = {"A": 5.3, "B": 4.9, "C": 5.1, "D": 5, "E": 4.7}
    items = [[bond(name, issuer="X"), *measured(name, 4, duration)] for name, duration in durations.items()]
    assert run(*items).held() == ["B", "D"]


def test_current_members_come_first():
    index = run(group("X", [4, 4, 4]), measured("X00", 4, 5.5, "2024-02-01"), measured("X01", 4, 4.5, "2024-02-01"))
    assert index.held() == index.held(FEBRUARY) == ["X00", "X01"]


def test_a_member_may_rank_second_for_one_month():
    moved = [measured(name, percent, since="2024-02-01") for name, percent in {"X00": 3, "X01": 4, "X02": 5}.items()]
    index = run(group("X", [4, 3, 5]), *moved, through="2024-03-28")
    assert [index.held(when) for when in (START, FEBRUARY, "2024-03-28")] == [["X00"], ["X00"], ["X01"]]


def test_a_member_that_ranks_third_goes():
    yields = {"X00": 3.05, "X01": 4, "X02": 4.45, "X03": 4.5}
    moved = [measured(name, percent, since="2024-02-01") for name, percent in yields.items()]
    index = run(group("X", [4, 3, 5.5, 3]), *moved)
    assert (index.held(), index.held(FEBRUARY)) == (["X00"], ["X01"])


@pytest.mark.parametrize(("yields", "count"), [([4] * 12, 10), ([4] * 5, 5), ([4, 3, 5, 2, 6], 3), ([4, 5], 2)])
def test_the_highest_groups_take_from_three_to_ten(yields, count):
    assert len(run(group("X", yields, sector="federal")).held()) == count


def test_the_six_highest_can_be_seven():
    def governments(date, **sizes):
        return [
            item
            for name, size in sizes.items()
            for item in group(name, [4, 4, 4], sector="provincial", amount=size * 1e8, date=date)
        ]

    first = governments(START, A=20, B=20, C=20, D=20, E=20, F=15.1, G=15, H=14)
    index = run(first, governments("2024-02-01", G=15.2), governments("2024-03-01", F=14.2), through="2024-03-28")
    counts = [
        [sum(name[0] == issuer for name in index.held(when)) for issuer in "FG"]
        for when in (START, FEBRUARY, "2024-03-28")
    ]
    assert counts == [[3, 2], [3, 3], [2, 3]]


def test_the_guidelines_weighting_example():
    xyz = [[bond(name, issuer="XYZ", amount=size), *measured(name, 4)] for name, size in (("A", 2e8), ("B", 3e8))]
    others = sized(**dict.fromkeys("CDEFGHIJK", 0.5))
    weights = run(*xyz, others, index="SOLHCB", selection=NO_CUT).weights()
    assert (weights["A"], weights["B"]) == approx((0.04, 0.06))


def test_sleeves_weigh_their_whole_universes():
    items = sized(A=6, B=3, C=1), sized(sector="federal", G=28, H=2), prices("A", 50, 60)
    assert run(*items).weights() == approx({"A": 0.25 * 2 / 3, "B": 0.25 / 3, "G": 0.75})
    assert run(*items, index="SOLHCBPR").weights() == approx({"A": 2 / 3, "B": 1 / 3})


def test_holdings_are_fixed_at_selection_days_dirty_ask():
    index = run(sized(A=1, B=1), prices("A", 70, 80, "2024-02-20"), prices("A", 70, 120, "2024-02-21"))
    assert index.weights("2024-02-21", "coming") == approx({"A": 0.5, "B": 0.5})
    assert index.weights(FEBRUARY) == approx({"A": 0.6, "B": 0.4})
    assert index.level(FEBRUARY) == approx(1100)


def test_short_is_under_five_years_from_the_adjustment_day():
    items = (
        priced("A", maturity="2029-02-27"),
        priced("B", maturity="2029-02-28"),
        priced("C", next_call="2026-01-01"),
    )
    index = run(*items, index="SOLHSB")
    assert (index.held(), index.held(FEBRUARY)) == (["C"], ["A", "C"])


def test_a_part_that_finds_nobody_keeps_its_holdings():
    index = run(priced("A"), sized(sector="federal", G=1), fact("flat", "A", "2024-02-05"), index="SOLHCB")
    assert index.alerts("2024-02-20") == [("empty_selection", None)]
    assert index.held(FEBRUARY) == ["A"]


def test_a_yield_that_does_not_solve_earns_no_points():
    index = run(group("X", [4]), priced("Y", issuer="X", maturity=None))
    assert (index.held(), index.alerts(START)) == (["X00"], [("bad_bond", "Y")])


def test_a_lower_group_does_not_take_the_place_of_one_that_is_out():
    included = fact("inclusion", "Z00", START, index="SOLHBB")
    index = run(
        sized(sector="federal", A=900, B=9, C=8, D=7, E=6, F=5), group("Z", [4, 4, 4], sector="federal"), included
    )
    assert index.held() == ["A", "Z00", "Z01"]


@pytest.mark.parametrize(("big", "held"), [(1, "X00"), (100, "X01")])
def test_bonds_of_a_group_that_is_out_have_no_rank_to_keep(big, held):
    moved = [measured(name, percent, since="2024-02-01") for name, percent in {"X00": 3, "X01": 4, "X02": 5}.items()]
    swap = fact("substitution", "BIG", "2024-02-05", index="SOLHBB", new_instrument="X00")
    index = run(group("X", [4, 3, 5]), *moved, sized(BIG=big), sized("2024-02-01", BIG=1), swap)
    assert index.held(FEBRUARY) == ["BIG", held]


def test_a_missing_yield_is_calculated_from_the_ask_at_settlement_to_the_call():
    # 31 January settles on 5 February, two years before the call.
    index = run(bond("A", maturity="2030-02-05", next_call="2026-02-05"), prices("A", 80, 100 / 1.02**4, duration=7))
    assert (index[START].details["yield"], index[START].details["duration"]) == (4, 7)
