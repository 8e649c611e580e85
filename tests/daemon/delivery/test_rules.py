"""The rules of a feed that need no server: its indices, its pace, and its current value."""

import json
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.definitions import load_definitions
from daemon.delivery.vendors.plan import plan_feeds
from daemon.settings import Settings
from indexcalc.catalog import engine_for
from indexcalc.errors import BadInput
from publishers.vendors import pacer
from publishers.vendors.config import VendorFeed
from publishers.vendors.image import Closed, Image
from publishers.vendors.listings import STYLES, pages
from publishers.vendors.records import Listing, Value
from tests.daemon.delivery.support import define, parse_fix

END = 1000.0


def plan(tmp_path, *feeds, index=()):
    define(tmp_path, "BARE", "")
    settings = Settings(vendor=feeds, index=index, definitions=tmp_path / "definitions")
    engines = [engine_for(each) for each in load_definitions(settings.definitions, index)]
    return {feed.name: [each.key for each in listings] for feed, listings in plan_feeds(settings, engines).items()}


def feed(**keys):
    return VendorFeed(**{"name": "one", "style": "reuters"} | keys)


def test_a_feed_carries_every_index_with_its_identifier_or_those_named(tmp_path):
    planned = plan(tmp_path, feed(), feed(name="two", style="bloomberg", indices=["SOLUS10T2", "SOLUS10T2"]))
    assert len(planned["one"]) == 10 and planned["two"] == ["SOLUS10Y"]


def test_indices_that_are_not_run_are_left_out(tmp_path):
    feeds = feed(indices=["SOLHBB", "SOLBKSEW"]), feed(name="two", indices=["SOLHBB"])
    assert plan(tmp_path, *feeds, index=["SOLBKSEW"]) == {"one": [".SOLBKSEW"]}


@pytest.mark.parametrize("index", [(), ("SOLBKSEW",)])
@pytest.mark.parametrize(
    ("feeds", "reason"),
    [
        ([feed(indices=["NONE"])], "unknown index 'NONE'"),
        ([feed(indices=["BARE"], style="fix")], "BARE, whose definition has no isin"),
        ([feed(), feed(style="fix")], "2 feeds are named one"),
    ],
)
def test_feeds_that_cannot_be_served(tmp_path, feeds, reason, index):
    with pytest.raises(BadInput, match=reason):
        plan(tmp_path, *feeds, index=index)


def test_two_indices_with_one_identifier(tmp_path):
    define(tmp_path, "COPY", 'ric = ".SOLHBB"')
    with pytest.raises(BadInput, match=r"both (COPY and SOLHBB|SOLHBB and COPY) under the ric \.SOLHBB"):
        plan(tmp_path, feed())


@pytest.mark.parametrize("style", STYLES)
def test_a_long_directory_comes_in_parts_that_kafka_takes(style):
    listings = [Listing(f"{number:064}", f"{number:064}", "\U0001d400" * 128, "USD") for number in range(1201)]
    payloads = [STYLES[style].directory(feed(style=style), page, 0.0) for page in pages(listings)]
    assert len(payloads) == 3 and max(map(len, payloads)) < 500_000
    assert all(each.key.encode() in b"".join(payloads) for each in listings[::100])
    if style == "fix":
        assert [dict(parse_fix(each))[893] for each in payloads] == ["N", "N", "Y"]


def tick(time, status="ok", day="1970-01-01"):
    stamp = datetime.fromtimestamp(time, UTC).isoformat()
    return json.dumps({"index": "X", "seq": time, "time": stamp, "date": day, "status": status}).encode()


@given(
    st.dictionaries(st.integers(0, int(END)), st.sampled_from(["ok", "ok", "ok", "stale"]), min_size=1),
    st.sampled_from([0, 1, 15, 60]),
    st.sampled_from([0, 7, 900]),
)
def test_pacing_is_never_early_and_keeps_the_last_tick_and_every_change_of_status(ticks, interval, delay):
    paced = pacer.Pacer(feed(interval_seconds=interval, delay_seconds=delay), 1, lambda index, day: END)
    passed = []
    for now in range(int(END) + delay + 2):
        if now in ticks:
            paced.take(tick(now, ticks[now]), now)
        for each in paced.due(now):
            assert each["seq"] + delay <= now
            passed.append(each["seq"])
    times = sorted(ticks)
    changes = {now for before, now in pairwise(times) if ticks[before] != ticks[now]}
    assert passed == sorted(set(passed)) and not len(paced)
    assert set(passed) >= {times[0], times[-1], *changes}
    assert len(passed) <= len(changes) + END / (interval or 1) + 2


def test_a_steady_stream_gives_one_tick_an_interval_and_the_last_of_the_session():
    paced = pacer.Pacer(feed(interval_seconds=15), 1, lambda index, day: 1e6)
    for now in range(50):
        paced.take(tick(now), now)
    paced.take(tick(50, day="1970-01-02"), 50)
    assert [each["seq"] for each in paced.due(50)] == [0, 15, 30, 45, 49, 50]


def test_a_delay_holds_a_bounded_number_of_ticks(monkeypatch):
    monkeypatch.setattr(pacer, "MOST_DELAYED", 100)
    paced = pacer.Pacer(feed(interval_seconds=0, delay_seconds=900), 1, lambda index, day: 1e6)
    passed = []
    for now in range(3000):
        paced.take(tick(now), now)
        passed += [each["seq"] for each in paced.due(now)]
        assert len(paced) <= 102
    assert passed == list(range(0, 2100, 9))


CLOSES = [
    Closed("2024-01-29", 0, "99.00", "ok"),
    Closed("2024-01-30", 0, "101.00", "ok"),
    Closed("2024-01-30", 1, "100.00", "ok"),
    Closed("2024-01-31", 0, "500.00", "ok"),
    Closed("2024-01-31", 1, "500.00", "withdrawn"),
    Closed("2024-02-01", 0, "102.50", "stale"),
]


def image():
    return Image(load_definitions(None, ["SOLBKSEW"])[0].time_of_close)


def test_closes_that_were_withdrawn_for_being_early_do_not_hide_the_days_that_come():
    current, days = image(), [f"2024-02-0{n}" for n in (5, 6, 7, 8)]
    current.take_closes(Closed(day, 0, "100.00", "stale") for day in days)
    current.take_closes(Closed(day, 1, "100.00", "withdrawn", early=True) for day in days)
    assert current.value.status == "withdrawn"
    current.take_closes([Closed(days[0], 2, "101.00", "ok")])
    assert (current.value.date, current.value.level) == (days[0], "101.00")


@given(st.permutations(CLOSES * 2))
def test_the_current_close_does_not_depend_on_order_or_repeats(closes):
    current = image()
    for close in closes:
        current.take_closes([close])
    value = current.value
    assert (value.date, value.level, value.status) == ("2024-02-01", "102.50", "stale")
    assert (value.previous_close, value.change, value.change_percent) == ("100.00", "2.50", "2.5000")


def test_a_tick_gives_way_to_its_close_and_is_stale_once_the_close_under_it_changes():
    current = image()
    current.take_closes(CLOSES[:2])
    assert not current.take_tick(Value("", "2024-01-30", "ok", "100.90", seq=1))
    assert current.value.level == "101.00"
    assert current.take_tick(Value("", "2024-01-31", "ok", "103.00", seq=2))
    current.take_closes([CLOSES[2]])
    assert (current.value.level, current.value.status) == ("103.00", "stale")
