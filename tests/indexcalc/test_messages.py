"""What is taken, what is refused, and which version of a fact stands."""

import json
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.intake.plain_ticks import LAST_MOMENT, read_plain
from indexcalc import limits
from indexcalc.messages.codec import Refusal, decode, encode, parse
from indexcalc.rounding import fixed
from tests.support import book_of, day

CLOSE = {"type": "close", "instrument": "A", "date": "2024-01-02", "price": 10}
TRADE = {"type": "trade", "instrument": "A", "time": "2024-01-02T15:00:00Z", "price": 10}


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"{not json", "not JSON"),
        (b"\xff\xfe", "not JSON"),
        (b"", "not JSON"),
        (b"7", "a message is a JSON object"),
        ({"price": 1}, "type: Field required"),
        (CLOSE | {"type": "quote"}, "unknown type 'quote'"),
        (CLOSE | {"price": float("nan")}, "price: Input should be a finite number"),
        (CLOSE | {"price": float("inf")}, "price: Input should be a finite number"),
        (CLOSE | {"price": "NaN"}, "price: Input should be a finite number"),
        (CLOSE | {"price": "1e999"}, "price: Input should be a finite number"),
        (CLOSE | {"price": True}, "price: Input should be a finite number"),
        (CLOSE | {"price": 0}, "close A: price"),
        (CLOSE | {"price": None}, "price: Field required"),
        (CLOSE | {"date": 1704153600}, "date: Input should be a date"),
        (CLOSE | {"date": "2024-02-30"}, "date: Input should be a valid date"),
        (CLOSE | {"date": "9999-01-01"}, "2098-12-31"),
        (CLOSE | {"instrument": "A\nB"}, "instrument"),
        (CLOSE | {"instrument": "A" * 129}, "128 characters"),
        (CLOSE | {"cancelled": "perhaps"}, "cancelled"),
        (CLOSE | {"type": "settlement", "instrument": "TYH15"}, "settlement TYH15: instrument"),
        (TRADE | {"time": "2024-01-02T15:00:00"}, "timezone"),
        ({"type": "fx", "pair": "USDCAD", "time": TRADE["time"], "rate": 1, "cancelled": True}, "cannot be cancelled"),
        ({"type": "disruption", "index": "A", "date": "2024-01-02", "until": "2024-01-01"}, "before date"),
        ({"type": "disruption", "index": "a/#", "date": "2024-01-02"}, "index"),
        ({"type": "holiday", "calendar": "MARS", "date": "2024-01-02"}, "unknown calendar"),
        (b" " * (limits.MESSAGE_BYTES + 1), "size limit"),
        (b"[" * 100_000, "nesting"),
        (CLOSE | {"extra": json.loads("[" * 17 + "]" * 17)}, "nesting"),
        ([0] * (limits.ARRAY_LENGTH + 1), "length limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_the_cause(message, reason):
    [refusal] = decode(message if isinstance(message, bytes) else json.dumps(message).encode())
    assert isinstance(refusal, Refusal) and reason in refusal.reason
    assert len(refusal.input) <= limits.QUOTED_INPUT_CHARACTERS


def test_a_bad_element_leaves_its_neighbours():
    first, bad, last = decode(
        json.dumps([CLOSE, CLOSE | {"price": float("nan")}, CLOSE | {"price": "10.5", "x": 1}]).encode()
    )
    assert (first.price, last.price) == (10, 10.5) and "NaN" in bad.input


@pytest.mark.parametrize("fact", [CLOSE | {"id": 7, "as_of": "2024-01-02T10:00:00+02:00"}, CLOSE | {"cancelled": True}])
def test_encoding_loses_nothing(fact):
    assert decode(encode(parse(fact))) == [parse(fact)]


def price_after(*versions):
    close = book_of(*versions).series("close", "A").latest(day("2024-01-05"))
    return close and close.price


def test_as_of_decides_in_any_order():
    versions = [
        CLOSE,
        CLOSE | {"price": 11, "as_of": "2024-01-03T12:00:00+05:00"},
        CLOSE | {"price": 12, "as_of": "2024-01-03T08:00:00Z"},
    ]
    assert {price_after(*order) for order in permutations(versions)} == {12}
    cancel = {
        "type": "close",
        "instrument": "A",
        "date": "2024-01-02",
        "cancelled": True,
        "as_of": "2024-01-04T00:00:00Z",
    }
    earlier = CLOSE | {"date": "2024-01-01", "price": 9}
    assert {price_after(*order) for order in permutations([*versions, cancel, earlier])} == {9}


def test_between_equals_the_later_message_wins():
    assert price_after(CLOSE, CLOSE | {"price": 11}) == 11
    assert price_after(CLOSE | {"cancelled": True}, CLOSE) == 10


def test_an_id_tells_two_dividends_apart():
    dividend = {"type": "dividend", "instrument": "A", "date": "2024-01-02", "amount": 1}
    book = book_of(
        dividend,
        dividend | {"id": "special", "amount": 2},
        dividend | {"id": "x"},
        dividend | {"id": "x", "cancelled": True},
    )
    assert sorted(action.amount for action in book.actions_of("A")) == [1, 2]


@pytest.mark.parametrize(
    ("value", "decimals", "text"), [(1.005, 2, "1.01"), (2.5, 0, "3"), (100.0, 4, "100.0000"), (1e-9, 2, "0.00")]
)
def test_rounding_is_half_up_on_the_decimal_value(value, decimals, text):
    assert fixed(value, decimals) == text


_odd = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=5), st.datetimes().map(lambda t: f"{t}Z")
)


@given(
    st.dictionaries(st.sampled_from([*TRADE, "cancelled", "pair", "extra"]), _odd, max_size=2),
    st.sampled_from([*TRADE, ""]),
)
def test_the_quick_reader_takes_nothing_that_the_full_one_refuses(changes, missing):
    payload = json.dumps({key: value for key, value in (TRADE | changes).items() if key != missing}).encode()
    quick, [full] = read_plain([payload], False, {"A": 0}, LAST_MOMENT), decode(payload)
    if quick is not None:
        assert (quick.times[0], quick.prices[0]) == (full.time.timestamp(), full.price) and not full.cancelled
    else:
        assert changes or missing
