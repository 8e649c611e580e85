"""The cases that a running daemon reaches only with time, or with very many indices or messages."""

import json
from datetime import datetime

import pytest

from consumers.definitions import SHIPPED
from daemon.live.tick_writer import TickWriter
from daemon.store.connection import Store, connect
from daemon.store.layout import IndexHead, LastClose
from daemon.web import lists
from daemon.web.condition import LastTick, StatusCheck
from daemon.web.gauges import NAMED_INDICES
from daemon.web.intraday import Intraday
from indexcalc.messages.outbound import timestamp
from tests.daemon.web.support import port_of
from tests.support import book_of, day, engine

FRIDAY = IndexHead(through=day("2024-03-15"), last_close=LastClose(day("2024-03-15"), "100.00", "ok", 0))


def at(time):
    return datetime.fromisoformat(time).timestamp()


@pytest.mark.parametrize(
    ("now", "status"),
    [("2024-03-17T23:00:00Z", "ok"), ("2024-03-18T21:49:00Z", "ok"), ("2024-03-18T21:51:00Z", "overdue")],
)
def test_a_close_is_overdue_five_minutes_after_its_grace(now, status):
    assert StatusCheck(book_of(), at(now)).status(engine("SOLBKSEW"), FRIDAY)[0] == status


@pytest.mark.parametrize(
    ("now", "idle", "tick", "session"),
    [
        ("2024-03-18T15:00:01Z", 0, "2024-03-18T15:00:00Z", "live"),
        ("2024-03-18T15:00:13Z", 0, "2024-03-18T15:00:00Z", "stalled"),
        ("2024-03-18T15:00:00Z", 13, "2024-03-18T15:00:00Z", "stalled"),  # a feed clock that has stopped
        ("2024-03-18T21:30:01Z", 0, "2024-03-18T21:30:00Z", "closed"),
        ("2024-03-18T08:00:01Z", 0, "2024-03-15T21:30:00Z", "closed"),
        ("2024-03-18T08:01:00Z", 0, "2024-03-15T21:30:00Z", "stalled"),
    ],
)
def test_only_a_recent_tick_of_an_open_session_is_live(now, idle, tick, session):
    last = LastTick(datetime.fromisoformat(tick), day(tick[:10]), "100.00", "ok")
    assert StatusCheck(book_of(), at(now), idle).session(engine("SOLBKSEW"), FRIDAY, last) == session


def tape_of(count):
    writer = TickWriter(0)
    writer.add("0", {f"I{n}": False for n in range(count)}, None)
    return writer


@pytest.mark.parametrize("count", [0, 10, 5_000, 400_000])
def test_intraday_memory_is_bounded(count):
    assert Intraday(tape_of(count)).ring.nbytes <= 42_000_000


async def test_the_ring_wraps_and_gives_the_latest_session_in_order():
    writer = tape_of(1)
    intraday, start = Intraday(writer), at("2024-03-18T00:00:00Z")
    times = [timestamp(start + 5 * n) for n in range(24 * 720 + 2_000)]
    for n, time in enumerate(times):
        writer.latest[0] = json.dumps({"time": time, "date": time[:10], "level": f"{n}.50", "status": "ok"}).encode()
        await intraday.sample(start + 5 * n + 1)
    points = intraday.points("I0", 0, 5_000)
    assert [point["time"] for point in points] == [*times[24 * 720 :: 2], times[-1]]
    assert points[0]["level"] == f"{24 * 720}.50"


async def test_seq_may_leap_and_a_long_search_goes_on_from_where_it_stopped(valkey):
    seqs = [*range(1, 6), *range(10**15, 10**15 + 12_000)]
    valkey.client().rpush("list", *(json.dumps({"seq": seq, "kind": "roll" if seq > 2 else "alert"}) for seq in seqs))
    store = Store(connect(valkey.url))
    for seen, wanted in ((4, [5, 10**15]), (77, seqs[5:7]), (seqs[-2], seqs[-1:]), (10**30, [])):
        assert [each["seq"] for each in await lists.after(store, "list", seen, 2)] == wanted
    found, cursor = await lists.before(store, "list", None, 10, {"alert"})
    assert not found and cursor
    found, cursor = await lists.before(store, "list", cursor, 10, {"alert"})
    assert ([each["seq"] for each in found], cursor) == ([2, 1], None)
    await store.close()


def test_series_by_index_are_bounded(tmp_path, valkey, mosquitto, run):
    (definitions := tmp_path / "definitions").mkdir()
    body = (SHIPPED / "CIBCCATB.toml").read_text().partition("method =")[2]
    for n in range(NAMED_INDICES + 40):
        (definitions / f"{n}.toml").write_text(f'id = "COPY{n}"\nname = "Copy"\nmethod ={body}')
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--definitions", definitions, "--clock", "feed")
    port = port_of(daemon).wait_until_ready()
    metrics = port.metrics()
    assert sum(key[0] == "indexd_index_status" for key in metrics) == NAMED_INDICES
    assert metrics["indexd_indices", "pending"] == len(port.pages("/api/indices")) == NAMED_INDICES + 50
