"""Renames and reused tickers."""

import pytest

from indexcalc.errors import Waiting
from publishers.end_of_day import basket_files
from tests.equities import share
from tests.indexcalc.equity.support import MONTHLY, Run, decided, event, july, prices, renamed
from tests.support import day

B = prices("B", *[10] * 9)


def test_a_holding_and_its_carried_price_follow_a_chain_of_renames():
    others = prices("N", 3, 3) + prices("A", 900, 900, first=3)  # the same names, of other securities
    chain = [renamed("A", "N", 3), renamed("N", "M", 5), event("split", "M", 5, ratio=2)]
    run = Run(6, B, prices("A", 40, 44), prices("N", 48, first=4), prices("M", 30, first=6), others, chain)
    assert (run.levels, run.stale, run.alerts) == ([100, 105, 105, 110, 110, 125], [3, 5], [])
    assert [list(run.members(n)) for n in (2, 3, 5)] == [["A", "B"], ["B", "N"], ["B", "M"]]
    assert "A is now N" in run.said and "N: 1.25 x 48" in " ".join(run.outcomes[4].workings())


def test_two_members_can_swap_names():
    swap = [renamed("A", "B", 2), renamed("B", "A", 2), event("dividend", "B", 2, amount=8)]
    assert Run(3, prices("A", 40, 10, 10), prices("B", 10, 32, 48), swap).levels == [100, 100, 122.2222]


def test_a_buyer_can_take_the_name_of_the_member_that_it_has_merged_with():
    messages = [prices("A", 40, 40), prices("B", 10, 12, 44, 44, 44), renamed("A", "B", 3)]
    run = Run(5, *messages, event("merger", "B", 2), schedule=MONTHLY)
    assert (run.levels, run.stale, run.alerts) == ([100, 110, 115, 115, 115], [], [])
    assert (list(run.members(4)), run.members(5)) == (["B", "B (before 2024-07-03)"], {"B": 1})
    assert Run(3, *messages).alerts == ["doubtful_action"]


@pytest.mark.parametrize("when", [2, 3, 4, 5])
@pytest.mark.parametrize("universe", [["A", "B"], None])
def test_reference_data_and_a_place_in_the_selection_go_with_the_security(when, universe):
    own = prices("A", *[40] * (when - 1)) + prices("N", *[40] * 5, first=when)
    sizes = [share("A", market_cap=3e10), share("B", market_cap=1e10), share("N", market_cap=0)]
    keys = {"schedule": MONTHLY, "selection": {"universe": universe}, "weighting": {"scheme": "market_cap"}}
    run = Run(5, B, own, prices("A", 7, first=when), sizes, renamed("A", "N", when), **keys)
    assert run.members(5) == {"B": 0.25, "N": 0.75}


def test_committee_decisions_go_with_the_security_and_not_the_name():
    messages = [B, prices("A", 40), prices("N", *[40] * 5, first=2), renamed("A", "N", 2)]
    assert Run(5, *messages, decided("exclusion", "A", 1, until=july(9)), schedule=MONTHLY).members(5) == {"B": 1}
    assert len(Run(5, *messages, decided("exclusion", "N", 1), schedule=MONTHLY).members(5)) == 2
    assert len(Run(5, *messages, decided("exclusion", "A", 2), schedule=MONTHLY).members(5)) == 2


def test_a_substitution_that_waits_out_a_disruption_finds_both_under_their_new_names():
    halt = {"type": "disruption", "index": "T", "date": july(2), "until": july(3)}
    swap = [decided("substitution", "A", 2, new_instrument="C"), renamed("A", "N", 3), renamed("C", "D", 4)]
    run = Run(4, B, prices("A", 40), prices("N", 60, first=4), prices("D", 5, first=4), halt, swap)
    assert run.members(4) == {"B": 0.4, "D": 0.6}


def test_a_name_in_a_definition_is_that_of_its_first_day():
    messages = [B, prices("A", 40, 5, 6), prices("N", 40, 80, first=2), renamed("A", "N", 2)]
    assert Run(3, *messages, start=july(2)).levels == [100, 110]


def test_an_event_under_an_old_name_still_bars_the_security_but_not_the_names_next_bearer():
    messages = [B, prices("A", 40, 5, 5), prices("N", 40, 40, first=2), event("merger", "A", 1), renamed("A", "N", 2)]
    assert list(Run(3, *messages, start=july(3), selection={"universe": ["A", "B", "N"]}).members(3)) == ["A", "B"]


def test_ticks_take_the_new_name_from_its_first_day_only():
    run = Run(2, B, prices("A", 40, 44), prices("N", 3, 3), renamed("A", "N", 3))
    lines = {line.instrument: line for line in run.basket(3).lines}
    assert (run.opening(3), run.opening(3, N=48)) == (105, 110)
    assert lines["N"].since - lines["B"].since == 7.5 * 3600  # from midnight, and not from the previous fixing


def test_end_of_day_files_list_actions_under_a_coming_name():
    coming = [renamed("A", "N", 3), event("dividend", "N", 9, amount=1, special=True), event("split", "A", 9, ratio=2)]
    run = Run(2, B, prices("A", 40, 44), coming)
    files = basket_files(run.engine.method, run.book, run.cursors[2].state, day(july(2)))
    rows = [row.split(",") for row in files["actions.csv"].decode().splitlines()[1:]]
    assert [(*row[1:3], row[-1]) for row in rows] == [("rename", "A", ""), ("dividend", "N", "True")]
    assert b"\nN," in files["opening.csv"] and b"\nA," in files["closing.csv"]


def test_an_action_under_the_name_just_given_up_is_not_dropped_in_silence():
    run = Run(2, B, prices("A", 40), prices("N", 40, first=2), renamed("A", "N", 2), event("split", "A", 2, ratio=2))
    assert (run.levels, run.alerts) == ([100, 100], ["doubtful_action"])


def test_two_renames_to_one_name_stop_only_an_index_that_holds_either():
    messages = [B, prices("A", 40, 40), renamed("Y", "N", 2)]
    assert Run(2, *messages, renamed("Z", "N", 2)).levels == [100, 100]
    with pytest.raises(Waiting, match="A and another security are renamed to the same name"):
        Run(2, *messages, renamed("A", "N", 2))


def test_late_facts_under_any_related_name_rerun_the_index():
    spin_off = event("spin_off", "N", 3, new_instrument="S", ratio=1)
    run = Run(1, B, prices("A", 40), renamed("A", "N", 2), spin_off, renamed("S", "R", 4))
    assert all(run.reruns_for(*prices(name, 1, first=5)) for name in "ANSR")
    assert not run.reruns_for(*prices("Z", 1))
    assert run.reruns_for(spin_off | {"cancelled": True}) and run.reruns_for(renamed("Z", "B", 2))
