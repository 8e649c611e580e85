"""Each equity rule on a few simulated prices, against arithmetic done here."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexcalc.equity.selection import capped
from indexcalc.errors import BadInput, Waiting
from indexcalc.fx import convert
from indexcalc.messages.codec import parse
from indexd.sources import book_of as book_with_ticks
from tests.equities import action, closes, decision, fx, share, trade
from tests.indexcalc.equity.support import Run, prices
from tests.support import book_of, day, engine, outcomes

START = "2024-03-04"  # Selection Day is Friday the 8th, and Adjustment Day the 15th
BASE = [share("A"), share("B"), *closes("B", START, *[50] * 200), *fx(START, *[1.25] * 200)]
FLAT = [*BASE, *closes("A", START, *[100] * 200)]


def run(messages, through, **changes):
    return outcomes(engine("SOLBKSEW", START, decimals=4, **changes), book_of(*messages), through)


def last(messages, through, **changes):
    outcome = run(messages, through, **changes)[through]
    return outcome.level, outcome.status


def weights(messages, through, **changes):
    index, book = engine("SOLBKSEW", START, **changes), book_of(*messages)
    *_, (cursor, _) = index.run(book, day(through))
    return {each.instrument: round(each.weight, 6) for each in index.method.members(book, cursor.state, cursor.day)}


def alerts(messages, through):
    return [n.details["alert"] for each in run(messages, through).values() for n in each.notices if n.kind == "alert"]


@pytest.mark.parametrize(("returns", "level"), [("price", "95.0000"), ("net", "99.2167"), ("gross", "100.0000")])
def test_a_dividend_by_kind_of_return(returns, level):
    messages = [*BASE, *closes("A", START, 100, 90), action("dividend", "A", "2024-03-05", amount=10)]
    assert last(messages, "2024-03-05", returns=returns) == (level, "ok")  # net: 95 / (1 - 0.05 x 0.85)


def test_a_dividend_in_another_currency_goes_by_its_own_rate():
    dividend = action("dividend", "A", "2024-03-05", amount=12.5, currency="CAD")
    assert last([*BASE, *closes("A", START, 100), dividend], "2024-03-05", returns="gross") == ("100.0000", "stale")


def test_a_freeze_is_not_stale_and_later_prices_and_actions_are_ignored():
    events = [action("takeover", "A", "2024-03-05"), action("split", "A", "2024-03-06", ratio=2)]
    messages = [*BASE, *closes("A", START, 100, 120, 10, 10), *events]
    assert last(messages, "2024-03-07") == ("110.0000", "ok")
    assert weights(messages, "2024-03-15") == {"B": 1}


def test_an_insolvent_share_has_its_own_price_or_zero():
    messages = [*BASE, *closes("A", START, 100, 20, None, 10), action("insolvency", "A", "2024-03-05")]
    found = run([*messages, action("dividend", "A", "2024-03-07", amount=5)], "2024-03-07")
    assert [(each.level, each.status) for each in found.values()][1:] == [
        ("60.0000", "ok"),
        ("50.0000", "ok"),
        ("55.0000", "ok"),
    ]


def test_an_event_after_selection_day_still_keeps_a_name_out_until_an_inclusion():
    messages = [*FLAT, action("merger", "A", "2024-03-12")]
    assert weights(messages, "2024-03-15") == weights(messages, "2024-09-20") == {"B": 1}
    back = [*messages, decision("inclusion", "A", "2024-06-03"), *closes("A", "2024-09-20", 100, None, None, 120)]
    back += closes("B", "2024-09-20", 50, None, None, 50) + fx("2024-09-20", *[1.25] * 4)
    assert last(back, "2024-09-23") == ("110.0000", "ok")


@pytest.mark.parametrize(("cap", "members"), [(7.5e9, {"A", "B"}), (7.49e9, {"B"})])
def test_the_size_buffer_is_for_current_members(cap, members):
    newcomer = [share("C", market_cap=9.99e9), *closes("C", START, *[10] * 20)]
    assert set(weights([*FLAT, *newcomer, share("A", "2024-03-08", market_cap=cap)], "2024-03-15")) == members


def test_the_selection_is_announced_and_waits_for_the_adjustment_day():
    messages = [*FLAT, share("C", "2024-03-06"), *closes("C", START, *[10] * 20), share("A", "2024-03-11", adv=0)]
    [notice] = run(messages, "2024-03-08")["2024-03-08"].notices
    assert (notice.kind, notice.details["additions"], notice.details["effective"]) == ("selection", ["C"], "2024-03-15")
    assert set(weights(messages, "2024-03-14")) == {"A", "B"}
    assert set(weights(messages, "2024-03-15")) == {"A", "B", "C"}


def test_the_later_of_exclusion_and_inclusion_wins_while_it_lasts():
    out = decision("exclusion", "A", "2024-03-05")
    assert set(weights([*FLAT, out], "2024-03-15")) == {"B"}
    assert set(weights([*FLAT, out, decision("inclusion", "A", "2024-03-06")], "2024-03-15")) == {"A", "B"}
    assert set(weights([*FLAT, out, decision("inclusion", "A", "2024-03-06", until="2024-03-07")], "2024-03-15")) == {
        "B"
    }


def test_a_composition_holds_until_the_next_rebalance():
    messages = [
        *FLAT,
        decision("composition", "A", "2024-03-05", weight=3),
        decision("composition", "B", "2024-03-05", weight=1),
    ]
    assert weights(messages, "2024-03-14") == {"A": 0.75, "B": 0.25}
    assert weights(messages, "2024-03-15") == {"A": 0.5, "B": 0.5}


def test_a_substitution_swaps_at_equal_value():
    swap = decision("substitution", "A", "2024-03-05", new_instrument="C")
    messages = [*BASE, *closes("A", START, 100, 120, 1), *closes("C", START, 7, 10, 11), swap]
    assert last(messages, "2024-03-06") == ("116.0000", "ok")
    assert alerts([*FLAT, decision("substitution", "Z", "2024-03-05", new_instrument="A")], "2024-03-06") == [
        "decision_ignored"
    ]


def test_an_empty_selection_keeps_the_holdings_and_an_empty_first_one_does_not_start():
    messages = [*FLAT, share("A", "2024-03-05", in_parent=False), share("B", "2024-03-05", industry="Insurance")]
    assert alerts(messages, "2024-03-15") == ["empty_selection"]
    assert weights(messages, "2024-03-15") == {"A": 0.5, "B": 0.5}
    with pytest.raises(Waiting, match="first selection found none"):
        run([share("A"), *fx(START, 1.25)], START)


@pytest.mark.parametrize(
    ("left_out", "named"), [({"selection": {}}, "selection.universe"), ({"price_currency": None}, "price_currency")]
)
def test_an_index_of_bare_prices_names_the_key_that_it_lacks(left_out, named):
    with pytest.raises(Waiting, match=named):
        Run(1, prices("A", 10), prices("B", 20), **left_out)


def test_a_disrupted_adjustment_day_puts_the_rebalance_off():
    disruption = {"type": "disruption", "index": "SOLBKSEW", "date": "2024-03-15", "until": "2024-03-15"}
    messages = [*FLAT, decision("exclusion", "A", "2024-03-05"), disruption]
    assert alerts(messages, "2024-03-18") == ["rebalance_overdue"]
    assert (set(weights(messages, "2024-03-15")), set(weights(messages, "2024-03-18"))) == ({"A", "B"}, {"B"})


@pytest.mark.parametrize(
    "rates",
    [fx(START, 0.8, 0.5, pair="CADUSD"), fx(START, 1.6, 1.0, pair="EURUSD") + fx(START, 2.0, 2.0, pair="EURCAD")],
    ids=["inverse", "cross"],
)
def test_derived_rates(rates):
    assert last([share("A"), *closes("A", START, 10, 10), *rates], "2024-03-05") == ("160.0000", "ok")


def test_a_carried_rate_is_stale_and_a_missing_one_stops_the_index():
    assert last([share("A"), *closes("A", START, 10, 11), *fx(START, 1.25)], "2024-03-05") == ("110.0000", "stale")
    with pytest.raises(Waiting, match="an FX rate for USDCAD"):
        run([share("A"), *closes("A", START, 10), *fx("2024-03-05", 1.25)], START)


def test_the_last_tick_up_to_the_fixing_closes_a_day_unless_a_close_was_sent():
    index = engine("SOLBKSEW", START)
    times = {"2024-03-05T22:30:00+01:00": 120, "2024-03-05T22:30:01+01:00": 999, "2024-03-05T20:00:00+01:00": 1}
    messages = [*BASE, *closes("A", START, 100), *(trade("A", time, price) for time, price in times.items())]
    for more, level in (([], "110.00"), (closes("A", "2024-03-05", 140), "120.00")):
        book = book_with_ticks([parse(each) for each in more + messages], [index.definition])
        outcome = outcomes(index, book, "2024-03-05")["2024-03-05"]
        assert (outcome.level, outcome.status) == (level, "ok")


def test_market_cap_weights_with_a_cap():
    messages = [*FLAT, share("A", "2024-02-01", market_cap=9e11), share("C", market_cap=6e10), *closes("C", START, 5)]
    assert weights(messages, START, weighting={"scheme": "market_cap", "cap": 0.5}) == {
        "A": 0.5,
        "B": 0.125,
        "C": 0.375,
    }


@given(st.lists(st.floats(1, 1e6), min_size=1, max_size=20), st.floats(0.05, 1))
def test_capped_weights_sum_to_one_and_keep_their_order(sizes, cap):
    result = capped(sizes, cap)
    assert sum(result) == pytest.approx(1) and max(result) <= max(cap, 1 / len(sizes)) + 1e-12
    ordered = [weight for _, weight in sorted(zip(sizes, result, strict=True))]
    assert ordered == pytest.approx(sorted(result))


def test_alerts_flag_and_never_alter():
    halved = [*BASE, *closes("A", START, 100, 50)]
    assert alerts(halved, "2024-03-05") == ["price_jump", "level_jump"]
    assert last(halved, "2024-03-05") == ("75.0000", "ok")
    assert alerts([*halved, action("split", "A", "2024-03-05", ratio=2)], "2024-03-05") == []
    assert alerts([*halved, action("dividend", "A", "2024-03-05", amount=50)], "2024-03-05") == ["large_dividend"]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"returns": "total"}, "returns"),
        ({"calendar": "MARS"}, "calendar"),
        ({"timezone": "Berlin"}, "timezone"),
        ({"weighting": {"scheme": "rank", "by_rank": [0.5, 0.5]}}, "selection.top"),
        ({"selection": {"tpo": 3}}, "selection.tpo"),
        ({"schedule": {"day": "fifth sunday", "day_is": "selection", "lag": 1}}, "schedule.day"),
        ({"id": "A/B"}, "id"),
    ],
)
def test_a_bad_definition_names_the_key(changes, named):
    with pytest.raises(BadInput, match=f"^{named}: "):
        engine("SOLBKSEW", **changes)


_actions = st.lists(
    st.one_of(
        st.builds(
            dict, kind=st.sampled_from(["split", "stock_distribution"]), ratio=st.sampled_from([0.1, 0.5, 1.5, 2, 3])
        ),
        st.builds(dict, kind=st.just("capital_increase"), ratio=st.floats(0.01, 2), price=st.floats(0, 150)),
        st.builds(dict, kind=st.just("dividend"), amount=st.floats(0, 0.05)),
    ),
    max_size=2,
)
_DAYS = ["2024-03-13", "2024-03-14", "2024-03-15", "2024-03-16", "2024-03-18"]  # a rebalance, then a Saturday


@given(st.lists(st.tuples(_actions, st.booleans()), min_size=5, max_size=5), st.floats(500, 900), st.booleans())
def test_at_unchanged_value_nothing_moves_the_level_at_the_close_or_at_the_open(days, price, is_disrupted):
    """Each day has its actions, and the member may be halted over any of them."""
    messages = [*BASE, *closes("A", START, 400, *[price] * 8)]
    if is_disrupted:
        messages.append({"type": "disruption", "index": "SOLBKSEW", "date": "2024-03-14", "until": "2024-03-15"})
    for when, (terms, is_halted) in zip(_DAYS, days, strict=True):
        cash, factor = 0.0, 1.0
        for n, each in enumerate(terms):
            cash += each.get("price", 0) * each.get("ratio", 0) - each.get("amount", 0) * price
            factor *= each.get("ratio", 0) + (each["kind"] != "split")
            fields = {key: value * price if key == "amount" else value for key, value in each.items() if key != "kind"}
            messages.append(action(each["kind"], "A", when, id=str(n), **fields))
        price = (price + cash) / factor
        messages += [] if is_halted else closes("A", when, price)
    index, book = engine("SOLBKSEW", START, returns="gross", price_decimals=None), book_of(*messages)
    cursors = [cursor for cursor, _ in index.run(book, day(_DAYS[-1])) if cursor.day >= day("2024-03-12")]
    level = pytest.approx(cursors[0].level, rel=1e-5)  # the divisor has six decimals
    for cursor in cursors:
        basket = index.method.basket(book, cursor.state, index.next_day(book, cursor))
        rate = convert("USD", "CAD", basket.fx_closes).rate
        assert cursor.level == level
        assert sum(units * line.price * rate for units, line in zip(basket.units, basket.lines, strict=True)) == level


def test_a_pair_that_is_quoted_is_carried_and_not_crossed():
    crosses = fx(START, 1.1, 1.1, pair="EURUSD") + fx(START, 1.5, 1.5, pair="EURCAD")
    assert last([share("A"), *closes("A", START, 10, 10), *fx(START, 1.25), *crosses], "2024-03-05") == (
        "100.0000",
        "stale",
    )


def test_the_committee_can_replace_the_last_member_after_the_eight_days():
    messages = [share("A"), *closes("A", START, 10), *fx(START, *[1.25] * 40), *closes("C", "2024-03-25", 10, 11)]
    assert last([*messages, decision("substitution", "A", "2024-03-25", new_instrument="C")], "2024-03-26") == (
        "110.0000",
        "ok",
    )


def test_a_futures_trade_is_not_the_last_share_price():
    ticks = [trade("A", "2024-03-05T15:00:00Z", 1), trade("TYM2024", "2024-03-08T15:00:00Z", 1)]
    index = engine("SOLBKSEW", START)
    assert book_with_ticks(list(map(parse, ticks)), [index.definition]).last_date(index.method.price_types) == day(
        "2024-03-05"
    )
