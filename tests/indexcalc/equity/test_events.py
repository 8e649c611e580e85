"""Spin-offs, special dividends, rights, minor units, price weights and bids, against arithmetic done here."""

import pytest

from indexcalc.errors import Waiting
from tests.equities import fx, share
from tests.indexcalc.equity.support import MONTHLY, Run, decided, event, july, prices, renamed
from tests.support import day

B = prices("B", *[10] * 9)
SPIN_OFF = event("spin_off", "A", 2, new_instrument="S", ratio=0.25)
BY_PRICE = {"weighting": {"scheme": "price"}}


def test_a_spun_off_share_joins_at_its_announced_price_and_leaves_at_the_rebalance():
    own = prices("S", 999) + prices("S", 64, 64, 64, 1, first=3)  # the first is of an earlier bearer of the name
    run = Run(6, B, prices("A", 40, *[28] * 5), own, SPIN_OFF | {"price": 48}, schedule=MONTHLY)
    assert (run.levels, run.stale) == ([100, 100, 105, 105, 105, 105], [2])
    assert (run.opening(2), run.opening(2, A=28, S=64)) == (100, 105)
    assert (run.members(2), set(run.members(2, "divisor").values())) == ({"A": 0.35, "B": 0.5, "S": 0.15}, {1})
    assert list(run.members(5)) == ["A", "B"]


def test_without_a_price_it_joins_at_zero_or_at_its_close_on_the_eve():
    run = Run(3, B, prices("A", 40, 24, 24), prices("S", 64, first=3), SPIN_OFF)
    assert (run.levels, run.stale, run.opening(2)) == ([100, 80, 100], [2], 100)
    assert "price_jump" not in run.alerts
    assert Run(2, B, prices("A", 40, 24), prices("S", 64), SPIN_OFF).levels == [100, 100]


def test_a_parent_that_is_carried_across_a_spin_off_without_a_price_falls_by_the_new_shares_first_close():
    parent = prices("A", 40, None, None, None, 24)
    run = Run(5, B, parent, prices("S", 64, 80, 80, first=3), SPIN_OFF)
    assert (run.levels, run.stale, run.alerts) == ([100, 100, 100, 105, 105], [2, 3, 4], [])
    assert [run.opening(day) for day in (2, 3, 4, 5)] == [100, 100, 100, 105]
    new_name = [prices("S", 64, first=2), renamed("S", "Z", 3), prices("Z", 64, 80, 80, first=3)]
    assert Run(5, B, parent, *new_name, SPIN_OFF).levels == run.levels


def test_two_spin_offs_of_one_day_are_two_facts_and_come_before_a_split():
    both = [SPIN_OFF | {"price": 16}, SPIN_OFF | {"new_instrument": "B", "ratio": 1, "price": 10}]
    messages = [B, prices("A", 40, 13), event("split", "A", 2, ratio=2), both]
    assert Run(2, *messages).members(2) == {"A": 0.325, "B": 0.625, "S": 0.05}
    assert list(Run(2, *messages, SPIN_OFF | {"canceled": True}).members(2)) == ["A", "B"]


@pytest.mark.parametrize("own", [event("split", "S", 2, ratio=2), event("dividend", "S", 2, amount=1)])
def test_a_spun_off_shares_own_action_on_its_first_day_raises_an_alert(own):
    messages = [B, prices("A", 40, 28), prices("S", 48, first=2), SPIN_OFF | {"price": 48}]
    run = Run(2, *messages, own)
    assert run.levels == [100, 100] and "doubtful_action" in run.alerts
    assert f"{own['type']} S 2024-07-02 is not applied to the shares handed out by spin_off A" in run.said
    assert Run(2, *messages, own, spin_offs="adjust").alerts == []
    to_member = SPIN_OFF | {"new_instrument": "B", "price": 10}
    assert "doubtful_action" in Run(2, B, prices("A", 40, 37.5), to_member, own | {"instrument": "B"}).alerts


def test_a_spun_off_share_is_priced_in_its_parents_currency_until_it_trades_in_its_own():
    rates = fx(july(1), 2, 2, 2, pair="GBPUSD")
    messages = [B, share("A", currency="GBp"), share("B"), prices("A", 4000, 2800, 2800), SPIN_OFF | {"price": 4800}]
    assert Run(3, *messages, rates, prices("S", 6400, first=3), price_currency=None).levels == [100, 100, 105]
    assert Run(3, *messages, rates, prices("S", 128, first=3)).levels == [100, 100, 105]


def test_adjusting_for_a_spin_off_is_untaxed_and_needs_its_price():
    keys = {"spin_offs": "adjust", "returns": "net", "withholding_tax": 0.3}
    run = Run(3, B, prices("A", 40, None, 34.8), SPIN_OFF | {"price": 48}, **keys)
    assert (run.levels, list(run.members(3))) == ([100, 100, 110], ["A", "B"])
    with pytest.raises(Waiting, match=r"the price of spin_off A 2024-07-02 \(S\)"):
        Run(2, B, prices("A", 40, 28), SPIN_OFF, **keys)


def test_a_distribution_of_another_share_is_a_spin_off_and_counts_once():
    messages = [B, prices("A", 40, 28), prices("S", 48, first=2), SPIN_OFF | {"type": "stock_distribution"}]
    for run in (Run(2, *messages), Run(2, *messages, SPIN_OFF)):
        assert (run.levels, run.alerts) == ([100, 100], ["doubtful_action"]) and "it is a spin-off" in run.said


@pytest.mark.parametrize(("returns", "level"), [("price", 94.4444), ("net", 91.8919), ("gross", 100)])
def test_a_special_dividend_is_a_fact_of_its_own_that_a_price_index_adjusts_for(returns, level):
    both = [event("dividend", "A", 2, amount=8, special=True), event("dividend", "A", 2, amount=4)]
    run = Run(2, B, prices("A", 40, 28), both, returns=returns, withholding_tax=0.5)
    assert run.levels == [100, level]  # 85 over 0.9, 0.925 and 0.85


@pytest.mark.parametrize(
    ("rights", "offer", "shares"), [("always", 40, 2.5), ("in_the_money", 40, 1.25), ("in_the_money", 39, 2.5)]
)
def test_rights_at_or_above_the_price_can_be_ignored(rights, offer, shares):
    run = Run(2, B, prices("A", 40), event("capital_increase", "A", 2, ratio=1, price=offer), rights=rights)
    assert (run.members(2, "shares")["A"], run.levels, run.opening(2)) == (shares, [100, 100], 100)


@pytest.mark.parametrize(
    ("minor", "major"), [("GBp", "GBP"), ("GBX", "GBP"), ("ZAc", "ZAR"), ("ZAC", "ZAR"), ("ILA", "ILS")]
)
def test_minor_units_need_no_rate(minor, major):
    own = [share("A", currency=minor), prices("A", 4000, 3600), event("dividend", "A", 2, amount=4, currency=major)]
    dividend = event("dividend", "B", 2, amount=50, currency=minor)
    run = Run(2, *own, prices("B", 10, 9.5), dividend, currency=major, price_currency=major)
    assert (run.levels, run.stale) == ([100, 100], [])


@pytest.mark.parametrize(
    "rates",
    [
        fx(july(1), 1.25, 1.5, pair="GBPUSD"),
        fx(july(1), 80, 200 / 3, pair="USDGBp"),
        fx(july(1), 0.8, 0.8, pair="EURGBP") + fx(july(1), 1, 1.2, pair="EURUSD"),
    ],
)
def test_pence_go_by_any_rate_of_the_pound(rates):
    run = Run(2, B, share("A", currency="GBX"), prices("A", 4000, 4000), rates)
    assert (run.levels, run.members(1, "shares")["A"]) == ([100, 110], pytest.approx(1))


def test_price_weights_keep_equal_shares_through_a_split_a_spin_off_and_a_substitution():
    actions = [event("split", "A", 2, ratio=4), SPIN_OFF | {"date": july(4), "price": 8}]
    swap = [decided("substitution", "B", 5, new_instrument="C"), *prices("C", 30, 34, first=5)]
    run = Run(6, B, prices("A", 40, 10, 12, 10, 10, 10), actions, swap, **BY_PRICE)
    assert (run.levels, run.opening(2), run.opening(4)) == ([100, 100, 110, 110, 110, 121], 100, 110)
    assert run.members(6, "shares") == {"A": 2, "C": 2}


def test_shares_fixed_on_selection_day_drift_and_follow_a_split():
    messages = [B, prices("A", 40, 40, 20, 15, 15, 25), event("split", "A", 4, ratio=2)]
    run = Run(6, *messages, schedule=MONTHLY, weighting={"priced_on": "selection_day"})
    assert (run.members(5), run.levels[-2:]) == ({"A": 0.6, "B": 0.4}, [87.5, 122.5])
    coming = run.engine.method.coming(run.book, run.cursors[4].state, day(july(4)))
    assert [each.weight for each in coming] == pytest.approx([0.6, 0.4])


def test_a_bid_freezes_a_share_until_the_rebalance_which_buys_it_at_its_own_price():
    run = Run(6, B, prices("A", 40, 48, 50, 60, 60, 66), event("takeover", "A", 2), schedule=MONTHLY)
    assert (run.levels, run.opening(6, A=66)) == ([100, 110, 110, 110, 110, 115.5], 115.5)


@pytest.mark.parametrize(("bid", "on_the_3rd", "is_kept"), [(3, 40, True), (2, None, False), (4, 40, False)])
def test_a_bid_bars_a_share_that_is_not_trading_or_was_selected_before_it(bid, on_the_3rd, is_kept):
    messages = [B, prices("A", 40, 40, on_the_3rd, *[40] * 6), event("takeover", "A", bid)]
    assert ("A" in Run(5, *messages, schedule=MONTHLY).members(5)) == is_kept
    assert "A" in Run(7, *messages, start=july(7)).members(7)
    assert "A" not in Run(7, *messages, event("merger", "A", 6), start=july(7)).members(7)


def test_in_ticks_an_insolvent_share_stands_at_its_previous_close():
    run = Run(3, B, prices("A", 40, 8), event("insolvency", "A", 2))
    assert (run.levels, [run.opening(n) for n in (2, 3, 4)]) == ([100, 60, 50], [100, 60, 50])


@pytest.mark.parametrize("successors", [{"A": "B", "B": "C"}, {"B": "A", "A": "C"}, {"A": "B", "B": "A"}])
def test_one_days_substitutions_apply_at_once(successors):
    swaps = [decided("substitution", old, 2, new_instrument=new) for old, new in successors.items()]
    run = Run(2, B, prices("A", 40, 60), prices("C", 7, 7), swaps)
    assert run.members(2) == {successors["A"]: 0.6, successors["B"]: 0.4}
