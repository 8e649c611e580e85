"""Coupons and corporate actions, at t+0 with cash held (SOLBCCTF) and at t+3 without (SOLHBB)."""

import pytest
from pytest import approx

from tests.indexcalc.bonds.support import START, Run, bond, disruption, fact, priced, prices

BOTH = pytest.mark.parametrize("index", ["SOLBCCTF", "SOLHBB"])
# A earns 0.02 a day and pays 3.6 on Thursday 15 February, which t+3 reaches on the 12th. B pays nothing.
TERMS = {"coupon": 7.2, "maturity": "2028-02-15", "day_count": "30/360"}
BASE = 200 + 0.02 * 166  # SOLBCCTF's, per 100 of each


def run(index, *items, **keys):
    """Each index holds A and B at equal face values, give or take the Select family's cap factors."""
    return Run(index, priced("A", **TERMS), priced("B"), *items, **keys)


def chained(index, before, when, a_before, a_now):
    """Whether a day's return is what A's move from one value to the other makes it, with B at 100."""
    a, b = (index.faces(before)[name] for name in "AB")
    return index.growth(before, when) == approx((a * a_now + b * 100) / (a * a_before + b * 100), abs=1e-13)


def test_a_coupon_is_paid_when_settlement_reaches_it():
    assert chained(run("SOLHBB"), "2024-02-09", "2024-02-12", 103.58, 103.6)
    assert chained(run("SOLHBB"), "2024-02-12", "2024-02-13", 100, 100.02)
    assert chained(run("SOLHBBPR"), "2024-02-09", "2024-02-12", 100, 100)
    assert [run("SOLBCCTF")[when].details["cash"] for when in ("2024-02-14", "2024-02-15")] == [0, 36e6]


def test_the_settlement_lag_is_an_option():
    assert run("SOLBCCTF", settlement_days=1)["2024-02-14"].details["cash"] == 36e6


@pytest.mark.parametrize("kind", ["redemption", "conversion"])
def test_redemption_pays_its_price_and_interest_to_its_date(kind):
    action = fact(kind, "A", "2024-02-05", price=102)
    assert run("SOLBCCTF", action).level("2024-02-28") == approx(1000 * (102 + 3.4 + 100) / BASE)
    assert chained(run("SOLHBB", action), "2024-02-02", "2024-02-05", 103.44, 102 + 3.4)
    assert chained(index := run("SOLHBBPR", action), "2024-02-02", "2024-02-05", 100, 102)
    assert index.held("2024-02-05") == ["B"]
    assert index.notices("2024-02-05", "adjustment")[0]["action"] == kind


def test_a_redemption_on_a_saturday_accrues_to_the_saturday():
    index = run("SOLBCCTF", fact("redemption", "A", "2024-02-03", price=100))
    assert index["2024-02-05"].details["cash"] == approx(1e7 * 103.36)


@pytest.mark.parametrize(
    ("before", "when", "a_before", "a_now"),
    [
        ("2024-02-09", "2024-02-12", 103.58, 103.54),  # the coupon is never booked
        ("2024-02-13", "2024-02-14", 100.02, 103.58 - 3.6),  # it is booked, and deducted
        ("2024-02-14", "2024-02-15", 100.10, 100),  # it is booked, and due
    ],
)
def test_a_redemption_near_a_coupon_at_t_plus_3(before, when, a_before, a_now):
    assert chained(run("SOLHBB", fact("redemption", "A", when, price=100)), before, when, a_before, a_now)


def test_a_redeemed_bond_needs_no_evaluation():
    index = Run("SOLHBB", bond("A"), prices("A", until="2024-02-02"), fact("redemption", "A", "2024-02-05", price=103))
    assert (index["2024-02-05"].level, index["2024-02-05"].status) == ("1030.0000", "ok")
    assert index["2024-04-02"].level == "1030.0000"


def test_an_index_that_is_all_cash_buys_again_at_its_next_rebalance():
    later = [*priced("C", date="2024-02-07"), *prices("C", 102, since="2024-03-01")]
    index = Run("SOLBCCTF", priced("A"), fact("redemption", "A", "2024-02-05", price=103), later)
    assert index.level("2024-03-01") == approx(1030 * 1.02)


def test_sinking_repays_a_fraction_of_what_is_left():
    sinkings = [
        fact("sinking", "A", "2024-02-05", fraction=0.5, price=98),
        fact("sinking", "A", "2024-02-15", fraction=0.5),
    ]
    index = run("SOLBCCTF", sinkings)
    assert index.faces("2024-02-15")["A"] == 2.5e8
    assert index["2024-02-15"].details["cash"] == approx(1e7 * (0.5 * 101.4 + 0.5 * 3.6 + 0.25 * 100))
    assert chained(run("SOLHBB", sinkings), "2024-02-02", "2024-02-05", 103.44, (101.4 + 103.46) / 2)
    assert chained(run("SOLHBBPR", sinkings), "2024-02-02", "2024-02-05", 100, 99)


@pytest.mark.parametrize(("fraction", "held"), [(0.9, ["B"]), (0.89, ["A", "B"])])
def test_a_distressed_exchange_redeems_at_the_latest_evaluation(fraction, held):
    action = fact("distressed_exchange", "A", "2024-02-05", fraction=fraction)
    index = run("SOLBCCTF", action, prices("A", 38, 42, since="2024-02-02"))
    assert index.level("2024-02-05") == approx(1000 * (40 + 3.4 + 100) / BASE)
    assert index.held("2024-02-05") == index.held("2024-02-29") == held


def test_maturity_is_a_redemption_at_100_when_settlement_reaches_it():
    items = prices("A", 99), bond("A", "2024-02-01", **TERMS | {"maturity": "2024-02-15"})
    assert chained(index := run("SOLHBB", *items), "2024-02-09", "2024-02-12", 99 + 3.58, 103.6)
    assert index.held("2024-02-12") == ["B"]
    assert run("SOLBCCTF", *items)["2024-02-15"].details["cash"] == approx(1e7 * 103.6)
    assert run("SOLBCCTF", *items, fact("default", "A", "2024-02-15")).held("2024-02-28") == ["A", "B"]


@pytest.mark.parametrize("kind", ["flat", "default", "missed_coupon"])
def test_a_flat_bond_earns_nothing_and_leaves_at_the_rebalance(kind):
    index = run("SOLBCCTF", fact(kind, "A", "2024-02-15"), prices("A", 70, since="2024-02-16"))
    assert (index.level("2024-02-15"), index.level("2024-02-28")) == approx((200_000 / BASE, 170_000 / BASE))
    assert (index.held("2024-02-28"), index.held("2024-02-29")) == (["A", "B"], ["B"])


@pytest.mark.parametrize(("kind", "cash"), [("flat", 36e6), ("default", 36e6), ("missed_coupon", 0)])
def test_only_a_missed_coupon_comes_back_out_of_cash(kind, cash):
    index = run("SOLBCCTF", fact(kind, "A", "2024-02-22"), fact(kind, "A", "2024-02-23"))
    assert [index[f"2024-02-{n}"].details["cash"] for n in (21, 22, 23)] == [36e6, cash, cash]


@pytest.mark.parametrize("kind", ["flat", "default", "missed_coupon"])
def test_a_cured_bond_accrues_pays_and_is_eligible_again(kind):
    index = run("SOLBCCTF", fact(kind, "A", "2024-02-02"), fact("cure", "A", "2024-02-08"))
    assert (index.level("2024-02-07"), index.level("2024-02-08")) == approx((200_000 / BASE, 203_460 / BASE))
    assert index.notices("2024-02-08", "adjustment")[0]["action"] == "cure"
    assert (index["2024-02-15"].details["cash"], index.held("2024-02-29")) == (36e6, ["A", "B"])


def test_a_cure_does_not_make_up_for_a_coupon_or_a_rebalance():
    index = run("SOLBCCTF", fact("flat", "A", "2024-02-14"), fact("cure", "A", "2024-02-21"))
    assert index.level("2024-02-21") == approx(200_120 / BASE)
    assert (index.held("2024-02-29"), index.held("2024-03-28")) == (["B"], ["A", "B"])
    brief = run("SOLBCCTF", fact("flat", "A", "2024-02-22"), fact("cure", "A", "2024-02-26"))
    assert brief.held("2024-02-29") == ["B"]


@pytest.mark.parametrize("again", ["2024-02-08", "2024-02-12"])
def test_a_cure_ends_only_what_came_before_it(again):
    actions = fact("flat", "A", "2024-02-02"), fact("cure", "A", "2024-02-08"), fact("default", "A", again)
    assert run("SOLBCCTF", *actions).level("2024-02-16") == approx(200_000 / BASE)


def test_a_cure_ends_payment_in_kind():
    index = run("SOLBCCTF", fact("payment_in_kind", "A", "2024-02-01"), fact("cure", "A", "2024-02-15"))
    assert (index["2024-02-15"].details["cash"], index.faces("2024-02-29")["A"]) == (36e6, 1e9)


def test_a_bond_in_default_past_its_maturity_is_repaid_when_it_is_cured():
    items = bond("A", "2024-02-01", maturity="2024-02-15"), fact("default", "A", "2024-02-15")
    index = run("SOLBCCTF", *items, fact("cure", "A", "2024-02-22"))
    assert [index[when].details["cash"] for when in ("2024-02-21", "2024-02-22")] == [0, 1e9]


def test_an_act_360_coupon_leaves_no_step_in_the_level():
    index = run("SOLBCCTF", bond("A", **TERMS | {"day_count": "ACT/360"}))
    assert index["2024-02-15"].details["cash"] == approx(1e7 * 0.02 * 184)
    assert index.level("2024-02-15") - index.level("2024-02-14") == approx(1000 * 0.02 / (200 + 0.02 * 169))


def test_the_last_short_coupon_is_paid_with_the_principal():
    terms = TERMS | {"issue_date": "2023-06-15", "first_coupon": "2023-12-15", "maturity": "2024-02-15"}
    assert run("SOLBCCTF", bond("A", "2024-02-01", **terms))["2024-02-15"].details["cash"] == approx(1e7 * 101.2)


@pytest.mark.parametrize(
    ("terms_dated", "face"), [(START, 8e8 * 0.75 * 0.5), ("2024-02-05", 8e8 * 0.5), ("2024-02-21", 1e9 * 0.75 * 0.5)]
)
def test_sinking_lowers_the_amounts_until_new_terms_give_them(terms_dated, face):
    terms = bond("A", terms_dated, stripped=1.5e8, central_bank=5e7)
    sinkings = [fact("sinking", "A", "2024-02-05", fraction=0.25), fact("sinking", "A", "2024-02-20", fraction=0.5)]
    assert run("SOLBCCTF", terms, sinkings).faces("2024-02-29")["A"] == face


@pytest.mark.parametrize(("fraction", "weights"), [(0.9, {"A": 1 / 3, "B": 2 / 3}), (0.91, {"B": 1})])
def test_sinking_counts_in_the_select_pool_and_weights(fraction, weights):
    """A tenth of A is exactly the least amount."""
    index = run("SOLHBB", bond("A"), bond("B", amount=2e8), fact("sinking", "A", "2024-02-05", fraction=fraction))
    assert index.weights("2024-02-29") == approx(weights)


def test_a_reinvested_coupon_stays():
    assert run("SOLBCCTF", fact("missed_coupon", "A", "2024-03-01"))["2024-03-01"].details["cash"] == 0
    assert chained(run("SOLHBB", fact("missed_coupon", "A", "2024-02-16")), "2024-02-15", "2024-02-16", 100.12, 100)


@pytest.mark.parametrize("kind", ["flat", "default", "missed_coupon"])
def test_a_coupon_booked_early_is_deducted(kind):
    action = fact(kind, "A", "2024-02-15")
    assert chained(run("SOLHBB", action), "2024-02-14", "2024-02-15", 100.1, 100 - 3.6)
    assert chained(run("SOLHBBPR", action), "2024-02-14", "2024-02-15", 100, 100)


def test_a_coupon_is_deducted_once_and_only_if_booked():
    missed = fact("missed_coupon", "A", "2024-02-14")
    both = run("SOLHBB", missed, fact("redemption", "A", "2024-02-14", price=90))
    assert chained(both, "2024-02-13", "2024-02-14", 100.02, 90 - 3.6)
    assert chained(run("SOLHBB", missed, start="2024-02-13"), "2024-02-13", "2024-02-14", 100.02, 100)


def test_a_coupon_booked_before_a_rebalance_is_deducted_after_it():
    terms = TERMS | {"maturity": "2028-03-01"}
    index = run("SOLHBB", bond("A", **terms), fact("missed_coupon", "A", "2024-03-01"))
    assert chained(index, "2024-02-29", "2024-03-01", 100.08, 100 - 3.6)


def test_payment_in_kind_adds_face_value():
    items = fact("payment_in_kind", "A", "2024-02-01"), prices("A", 80)
    assert chained(total := run("SOLHBB", *items), "2024-02-09", "2024-02-12", 83.58, 1.036 * 80)
    price = run("SOLHBBPR", *items)
    assert price["2024-02-16"].level == "1000.0000"
    assert price.faces("2024-02-16") == total.faces("2024-02-16")
    assert total.held("2024-02-29") == ["A", "B"]
    periodic = run("SOLBCCTF", *items)
    assert (periodic.faces("2024-02-15")["A"], periodic["2024-02-15"].details["cash"]) == (1.036e9, 0)
    assert periodic.held("2024-02-29") == ["B"]
    assert run("SOLBCCTF", *items, returns="price")["2024-02-16"].level == "1000.0000"


@pytest.mark.parametrize("index", ["SOLBCCTF", "SOLHBB", "SOLHBBPR"])
@pytest.mark.parametrize(
    ("kind", "fields", "acts"),
    [
        ("funge", {}, True),
        ("exchange", {"fraction": 0.91, "mandatory": True}, True),
        ("exchange", {"fraction": 0.9, "mandatory": True}, False),
        ("exchange", {"fraction": 1, "mandatory": False}, False),
    ],
)
def test_the_new_bond_takes_the_old_ones_dirty_value(index, kind, fields, acts):
    when, new = "2024-02-05", priced("C", 50, date="2024-02-01")
    plain, swapped = run(index, new), run(index, new, fact(kind, "A", when, new_instrument="C", **fields))
    weights = plain.weights(when)
    assert swapped.level(when) == plain.level(when)
    assert swapped.weights(when) == approx({"C" if acts else "A": weights["A"], "B": weights["B"]})
    assert (swapped.growth(when, "2024-02-06") == approx(1, abs=1e-13)) == (acts or index == "SOLHBBPR")
    assert ("A" in swapped.held("2024-02-29")) != acts


@BOTH
def test_an_exchange_waits_for_the_new_bond(index):
    swapped = run(index, fact("funge", "A", "2024-02-05", new_instrument="C"), priced("C", date="2024-02-07"))
    assert (swapped.alerts("2024-02-05"), swapped.alerts("2024-02-06")) == ([("bad_bond", "C")], [])
    assert (swapped.held("2024-02-06"), swapped.held("2024-02-07")) == (["A", "B"], ["B", "C"])


@BOTH
def test_a_chain_of_exchanges_ends_in_its_last_bond(index):
    chain = [fact("funge", old, "2024-02-05", new_instrument=new) for old, new in ("AC", "CB")]
    assert run(index, priced("C", date="2024-02-01"), chain).weights("2024-02-05") == {"B": 1}


@BOTH
@pytest.mark.parametrize("when", ["2024-02-21", "2024-02-29"])
@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("flat", {}),
        ("redemption", {"price": 100}),
        ("sinking", {"fraction": 1}),
        ("funge", {"new_instrument": "B"}),
    ],
)
def test_a_bond_that_lapses_before_the_rebalance_is_dropped(index, when, kind, fields):
    dropped = run(index, fact(kind, "A", when, **fields))
    assert dropped.faces("2024-02-29") == {"B": run(index).faces("2024-02-29")["B"]}
    assert dropped.notices("2024-02-29", "rebalance")[0]["dropped"] == ["A"]


@BOTH
def test_sinking_and_payment_in_kind_leave_the_new_holdings_alone(index):
    later = bond("A", **TERMS | {"maturity": "2028-02-28"})
    actions = fact("sinking", "A", "2024-02-22", fraction=0.5), fact("payment_in_kind", "A", "2024-02-21")
    assert run(index, later, *actions).faces("2024-02-29") == run(index, later).faces("2024-02-29")


@BOTH
def test_a_rebalance_with_nobody_left_keeps_the_holdings(index):
    flat = run(index, [fact("flat", name, "2024-02-22") for name in "AB"])
    assert flat.faces("2024-02-29") == flat.faces(START)
    assert flat.alerts("2024-02-29") == [("empty_selection", None)]


def test_what_fell_due_on_days_with_no_level_applies_in_order():
    actions = [fact("sinking", "A", "2024-02-07", fraction=0.5), fact("default", "A", "2024-02-16")]
    gap = run("SOLBCCTF", actions, disruption("SOLBCCTF", "2024-02-05", "2024-02-21"))
    assert gap.level("2024-02-21") is None
    assert gap.level("2024-02-22") == approx(1000 * (0.5 * 103.44 + 0.5 * 103.6 + 100) / BASE)


@BOTH
def test_eight_days_on_carried_prices_and_no_more(index):
    carried = Run(index, bond("A"), prices("A", until=START), prices("A", 101, since="2024-02-15"))
    assert (carried["2024-02-12"].level, carried["2024-02-12"].status) == ("1000.0000", "stale")
    assert (carried["2024-02-13"].level, carried["2024-02-15"].level) == (None, "1010.0000")


def test_an_index_repaid_during_a_long_disruption_resumes():
    items = bond("A"), prices("A", until="2024-02-02"), fact("redemption", "A", "2024-02-05", price=103)
    assert Run("SOLHBB", *items, disruption("SOLHBB", "2024-02-05", "2024-03-01"))["2024-03-04"].level == "1030.0000"


def test_a_holiday_moves_settlement_and_selection():
    index = run("SOLHBB", *({"type": "holiday", "calendar": "CANADA", "date": f"2024-02-{n}"} for n in (13, 27)))
    assert chained(index, "2024-02-08", "2024-02-09", 103.58, 103.6)
    assert index.notices("2024-02-16", "selection")
