"""Alerts and warnings about input that is valid but absurd."""

import json

import pytest

from indexcalc.messages.codec import decode
from tests.cases import command
from tests.clients import write_messages
from tests.equities import fx, share
from tests.indexcalc.equity.support import MONTHLY, Run, decided, event, july, prices
from tests.support import book_of, engine, outcomes

A, B = prices("A", *[40] * 12), prices("B", *[10] * 12)


@pytest.mark.parametrize(
    ("price", "sent", "ending"),
    [
        (10.2, None, "that fits a 4-for-1 split"),
        (395, None, "that fits a 1-for-10 reverse split"),
        (4100, None, "a factor of 100, as between a currency and its minor unit"),
        (0.39, None, "a factor of 100, as between a currency and its minor unit"),
        (20.2, 0.5, "the inverse of the split that was sent, a ratio of 2"),
        (40.2, 2, "its date is wrong or the prices are adjusted"),
        (16, None, "with no action to explain it"),
    ],
)
def test_a_jump_names_its_likely_cause(price, sent, ending):
    run = Run(2, B, prices("A", 40, price), [event("split", "A", 2, ratio=sent)] if sent else [])
    [jump] = [each for each in run.notices if each.details.get("alert") == "price_jump"]
    assert jump.text.endswith(ending)


def test_a_rate_in_the_wrong_unit_shows_in_the_levels_jump():
    run = Run(2, A, B, fx(july(1), 1.25, 125, pair="GBPUSD"), price_currency="GBP")
    assert run.alerts == ["level_jump"] and "a factor of 100" in run.said


def test_an_fx_rate_is_old_from_its_ninth_day_of_being_carried():
    messages = [A, B, share("A", currency="EUR"), fx(july(1), 1.1, pair="EURUSD")]
    assert (Run(9, *messages).alerts, Run(10, *messages).alerts) == ([], ["old_rate"])
    dividend = event("dividend", "A", 11, amount=1, currency="EUR")
    assert "EURUSD has been carried from 2024-07-01" in Run(11, A, B, messages[-1], dividend).said


def test_an_interest_rate_is_old_from_its_ninth_day_of_being_carried():
    settled = [event("settlement", "TYU2024", n, price=110) for n in range(8, 25)]
    book = book_of(*settled, {"type": "rate", "series": "SOFR", "date": july(8), "percent": 5})
    found = outcomes(engine("SOLUS10T2", july(8)), book, july(22))
    assert [(when, each.details["rate"]) for when in found for each in found[when].notices] == [(july(22), "SOFR")]


@pytest.mark.parametrize(
    ("entry", "keys"),
    [
        ([decided("substitution", "A", 3, new_instrument="C")], {}),
        ([decided("inclusion", "C", 2)], {"schedule": MONTHLY}),
        ([], {"start": july(3), "selection": {"universe": ["A", "C"]}}),
    ],
)
def test_a_share_that_enters_at_an_old_price(entry, keys):
    assert "C enters at its price of 2024-07-01" in Run(5, A, B, prices("C", 5), entry, **keys).said
    assert not Run(5, A, B, prices("C", *[5] * 5), entry, **keys).alerts


@pytest.mark.parametrize(("when", "amount", "alerts"), [(8, 1, ["repeated_dividend"]), (8, 2, []), (9, 1, [])])
def test_one_dividend_on_two_index_days_in_a_row(when, amount, alerts):
    friday, later = event("dividend", "A", 5, amount=1), event("dividend", "A", when, amount=amount)
    assert Run(9, A, B, friday, later, event("dividend", "B", 5, amount=amount / 2), calendar="NYSE").alerts == alerts


@pytest.mark.parametrize(
    ("weights", "is_odd"), [((0.33, 0.66), False), ((40, 60), False), ((0.4, 60), True), ((0, 0), True)]
)
def test_weights_that_sum_to_nothing_like_1_or_100(weights, is_odd):
    basket = [decided("composition", name, 2, weight=weight) for name, weight in zip("AB", weights, strict=True)]
    assert Run(3, A, B, basket).alerts == ["odd_weights"] * is_odd


def test_a_candidate_that_has_never_had_a_price():
    assert "B cannot be selected" in Run(1, A).said
    assert Run(1, A, share("A"), share("C"), selection={}).alerts == ["never_priced"]
    assert Run(1, A, decided("exclusion", "B", 1)).alerts == []


@pytest.mark.parametrize(
    ("fields", "meant"),
    [
        ({"curency": "CAD"}, "currency"),
        ({"asOf": "2024-07-01T00:00:00Z"}, "as_of"),
        ({"Special": True}, "special"),
        ({"cancellled": True}, "cancelled"),
        ({"curency": "CAD", "currency": "CAD"}, None),
        ({"bid": 1, "source": "x", "pay_date": july(9), "canceled": False}, None),
    ],
)
def test_a_near_miss_of_a_field_that_the_message_lacks(fields, meant):
    warnings = []
    [dividend] = decode(json.dumps(event("dividend", "A", 2, amount=1, **fields)).encode(), warnings.append)
    assert dividend.amount == 1
    assert [each.rpartition("; ")[2] for each in warnings] == [f"was {meant} meant?"] * bool(meant)


def test_calc_names_a_near_miss_once_and_keeps_pence_in_a_table(tmp_path):
    messages = [share("A", currency="CAD"), *prices("A", 40, 39), *fx(july(1), 2, 2, pair="GBPCAD")]
    file = write_messages(tmp_path / "a.jsonl", [each | {"as_off": 1} for each in messages])
    (tmp_path / "b.csv").write_text("type,instrument,date,amount,currency\ndividend,A,2024-07-02,50,GBp\n")
    done = command("calc", file, tmp_path / "b.csv", "--index", "SOLBKSEW", "--start", july(1))
    assert done.stderr.count("'as_off'") == 1 and "a.jsonl, line 1" in done.stderr
    assert done.stdout.endswith("99.62,ok\n")  # 39 / (40 - 0.85)
