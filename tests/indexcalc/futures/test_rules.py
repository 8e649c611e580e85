"""Each futures rule on a few simulated prices, against arithmetic done here."""

from datetime import timedelta

import pytest

from indexcalc.errors import Waiting
from tests.support import book_of, day, engine, levels, outcomes


def prices(contract, first, *values):
    """One for each calendar day; None leaves a day out."""
    return [
        {"type": "settlement", "instrument": contract, "date": day(first) + timedelta(n), "price": value}
        for n, value in enumerate(values)
        if value
    ]


def rate(when, percent, series="SOFR"):
    return {"type": "rate", "series": series, "date": when, "percent": percent}


def committee(kind, when, index="CIBCCATB", **fields):
    return {"type": kind, "index": index, "date": when, **fields}


# The CGB roll days of February 2024 are Friday the 23rd and Monday the 26th.
CGB = prices("CGBH2024", "2024-02-22", 100, 110, None, None, 121, 50, 50) + prices(
    "CGBM2024", "2024-02-22", 50, 200, None, None, 240, 264, 264
)


def test_cgb_weights_move_after_the_close():
    found = levels(engine("CIBCCATB", "2024-02-22"), book_of(*CGB), "2024-02-27")
    assert list(found.values()) == ["100.0000", "110.0000", "126.5000", "139.1500"]


def test_cgb_catches_up_on_a_disrupted_roll_after_the_next_close():
    book = book_of(*CGB, committee("disruption", "2024-02-23", until="2024-02-26"))
    found = levels(engine("CIBCCATB", "2024-02-22"), book, "2024-02-28")
    assert found == {"2024-02-22": "100.0000", "2024-02-27": "50.0000", "2024-02-28": "50.0000"}


@pytest.mark.parametrize(("apply", "excess"), [("same_day", "102.00"), ("next_day", "100.00")])
def test_the_roll_start_dates_own_weights(apply, excess):
    roll = {"anchor": "first_notice_day", "starts_before": 5, "days": 5, "weights_apply": apply}
    book = book_of(
        *prices("TYH2024", "2024-02-21", 100, 100), *prices("TYM2024", "2024-02-21", 100, 110), rate("2024-01-01", 5)
    )
    outcome = outcomes(engine("SOLUS10T2", "2024-02-21", roll=roll), book, "2024-02-22")["2024-02-22"]
    assert outcome.details == {"excess_return": excess}


def test_libor_gives_way_to_sofr_and_a_carried_rate_is_not_stale():
    book = book_of(
        *prices("TYU2023", "2023-06-30", *[100] * 6),
        rate("2023-06-29", 36, "USD_LIBOR_3M"),
        rate("2023-06-30", 71.73839),
    )
    found = outcomes(engine("SOLUS10T2", "2023-06-30", decimals=4), book, "2023-07-05")
    assert [(each.level, each.status) for each in found.values()] == [
        ("100.0000", "ok"),
        ("100.3000", "ok"),
        ("100.7012", "ok"),
    ]


def test_with_no_rate_the_index_says_which():
    with pytest.raises(Waiting, match="a SOFR rate on or before 2024-01-02"):
        levels(engine("SOLUS10T2", "2024-01-02"), book_of(*prices("TYH2024", "2024-01-02", 100, 100)), "2024-01-03")


def test_a_price_is_carried_for_eight_days_and_no_longer():
    book = book_of(*prices("CGBH2024", "2024-01-02", 100), *prices("CGBH2024", "2024-01-17", 101))
    found = outcomes(engine("CIBCCATB", "2024-01-02"), book, "2024-01-17")
    assert [each.level and each.status for each in found.values()] == ["ok", *["stale"] * 8, None, None, "ok"]
    assert found["2024-01-17"].level == "101.0000"
    assert [when for when, each in found.items() if each.notices] == ["2024-01-12"]


def test_the_eighth_disrupted_day_alerts():
    book = book_of(*prices("CGBH2024", "2024-01-02", *[100] * 20), committee("disruption", "2024-01-03"))
    found = outcomes(engine("CIBCCATB", "2024-01-02"), book, "2024-01-19")
    assert [when for when, each in found.items() if each.level] == ["2024-01-02"]
    assert [when for when, each in found.items() if "alert" in [n.kind for n in each.notices]] == ["2024-01-12"]


def test_a_holiday_message_brings_the_roll_forward():
    book = book_of(*CGB, {"type": "holiday", "calendar": "CANADA", "date": "2024-02-28"})
    assert levels(engine("CIBCCATB", "2024-02-22"), book, "2024-02-23")["2024-02-23"] == "255.0000"


@pytest.mark.parametrize(
    "decision",
    [
        committee("substitution", "2024-02-22", instrument="CGBH2024", new_instrument="CGBU2024"),
        committee("composition", "2024-02-22", instrument="CGBU2024", weight=1),
    ],
)
def test_the_committees_contract_is_held_until_it_is_rolled_out_of(decision):
    book = book_of(*CGB, *prices("CGBU2024", "2024-02-22", 10, 12, None, None, 12, 99), decision)
    found = levels(engine("CIBCCATB", "2024-02-22"), book, "2024-02-27")
    assert list(found.values()) == ["100.0000", "120.0000", "132.0000", "145.2000"]


def test_members_are_the_next_days_weights():
    index, book = engine("CIBCCATB", "2024-02-22"), book_of(*CGB)
    *_, (cursor, _) = index.run(book, day("2024-02-23"))
    assert [each[:2] for each in index.method.members(book, cursor.state, cursor.day)] == [
        ("CGBH2024", 0.5),
        ("CGBM2024", 0.5),
    ]


def swap(when, old, new):
    return committee("substitution", when, instrument=f"CGB{old}2024", new_instrument=f"CGB{new}2024")


@pytest.mark.parametrize(
    ("decisions", "held"),
    [
        ([swap("2024-01-10", "H", "M"), swap("2024-01-17", "M", "H")], "M"),
        ([swap("2024-01-10", "H", "M"), swap("2024-01-17", "M", "U")], "M"),
        ([committee("composition", "2024-02-23", instrument="CGBH2024", weight=1)], "M"),
        ([swap("2024-01-10", "M", "U")], "U"),
        ([swap("2024-02-23", "M", "U")], "U"),
        ([swap("2024-01-10", "U", "H")], "M"),
    ],
)
def test_what_is_held_after_the_roll_that_follows_a_decision(decisions, held):
    flat = [each for code in "HMU" for each in prices(f"CGB{code}2024", "2024-01-08", *[100] * 60)]
    *_, (cursor, _) = engine("CIBCCATB", "2024-01-08").run(book_of(*flat, *decisions), day("2024-02-26"))
    assert cursor.state.held == {f"CGB{held}2024": 1}


def test_a_renamed_contract_keeps_its_place_its_price_and_the_committees_reach():
    book = book_of(
        *prices("CGBM2024", "2024-03-11", 100, 7, 7),
        {"type": "rename", "instrument": "CGBM2024", "date": "2024-03-12", "new_instrument": "CGXM2024"},
        *prices("CGXM2024", "2024-03-13", 102, 102),
        committee("substitution", "2024-03-13", instrument="CGXM2024", new_instrument="CGBU2024"),
        *prices("CGBU2024", "2024-03-13", 50, 51),
    )
    found = levels(engine("CIBCCATB", "2024-03-11"), book, "2024-03-14")
    assert list(found.values()) == ["100.0000", "100.0000", "102.0000", "104.0400"]
