"""What a close says when its prices were taken from ticks."""

import pytest

from indexcalc import catalog
from indexcalc.messages.codec import parse
from indexd.sources import book_of
from tests.equities import fx, trade
from tests.indexcalc.equity.support import PLAIN, event, july, prices
from tests.support import day

HOURS = {"ticks": {"open": "09:00", "market_hours": ["09:30", "16:00"]}, "fixing": "22:30"}


def at(time, number=2):
    return f"{july(number)}T{time}:00-04:00"


def outcome(*messages, number=2, **keys):
    definition = catalog.validate(PLAIN | keys)
    history = [*prices("A", *[50] * (number - 1)), *prices("B", *[20] * (number - 1)), *fx(july(1), 1.25)]
    book = book_of([parse(each) for each in (*history, *messages)], [definition])
    *_, (_, found) = catalog.engine_for(definition).run(book, day(july(number)))
    return found


def test_members_that_were_priced_from_ticks_are_listed_and_may_be_waited_for():
    ticks = trade("A", at("11:00"), 51), trade("B", at("15:59"), 21), trade("C", at("15:59"), 9)
    both, one = outcome(*ticks), outcome(*ticks, *prices("B", 22, first=2), wait_for_closes=True)
    assert (both.level, both.status, both.details, both.lacking) == ("103.5000", "ok", {"from_ticks": ["A", "B"]}, [])
    assert (one.level, one.status, one.details, one.lacking) == ("106.0000", "ok", {"from_ticks": ["A"]}, ["A"])
    assert outcome(*ticks, *prices("B", 22, first=2), event("merger", "A", 1)).details == {}


@pytest.mark.parametrize(
    ("time", "number", "keys", "status"),
    [
        ("11:30", 2, HOURS, "stale"),
        ("15:44", 2, HOURS, "stale"),
        ("15:45", 2, HOURS, "ok"),
        ("15:44", 2, {}, "stale"),
        ("15:45", 2, {}, "ok"),
        ("12:59", 3, HOURS, "stale"),
        ("12:59", 3, HOURS | {"calendar": "NYSE"}, "ok"),
    ],
)
def test_a_close_is_stale_if_the_feed_died_before_the_market_closed(time, number, keys, status):
    found = outcome(trade("A", at("10:00", number), 51), trade("B", at(time, number), 21), number=number, **keys)
    assert (found.level, found.status, found.lacking) == ("103.5000", status, [])


@pytest.mark.parametrize(("time", "status"), [("05:30", "stale"), ("16:29", "ok")])
def test_so_is_one_whose_fx_feed_died(time, status):
    rate = {"type": "fx", "pair": "USDCAD", "time": at(time), "rate": 1.5}
    found = outcome(*prices("A", 50, first=2), *prices("B", 20, first=2), rate, currency="CAD")
    assert (found.level, found.status, found.details) == ("120.0000", status, {"fx_from_ticks": ["USDCAD"]})
