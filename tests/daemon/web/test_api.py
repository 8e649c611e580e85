"""The JSON routes, against what the daemon published and what the commands calculate from files."""

import socket
from decimal import Decimal

import pytest

from daemon.web.server import listen
from indexcalc.errors import BadInput
from tests.clients import indexd, levels_of, table
from tests.daemon.web.support import FIRST, LAST, MARKUP

BANKS = "/api/indices/SOLBKSEW"


def test_every_index_is_listed_with_its_close_or_what_it_waits_for(closed):
    waiting, mine, banks = closed.port.pages("/api/indices?limit=1")
    assert (waiting["status"], waiting["close"], waiting["session"]) == ("waiting", None, None)
    assert "CGB" in waiting["reason"] and mine["name"] == MARKUP
    published = closed.client.closes(index="SOLBKSEW")
    last, before = (Decimal(published["SOLBKSEW", day][0]) for day in (LAST, "2024-03-18"))
    assert (banks["status"], banks["session"], banks["close"]["level"]) == ("ok", "closed", str(last))
    assert banks["close"]["change"] == str(last - before)
    assert banks["close"]["change_percent"] == pytest.approx(float(100 * (last / before - 1)), abs=1e-4)
    assert closed.port.get(BANKS) == banks
    found = closed.port.get("/api/indices?match=bks")
    assert (found["total"], found["items"], found["time"]) == (1, [banks], f"{LAST}T23:59:00.000+00:00")


def test_history_is_what_calc_gives(closed):
    wanted = levels_of(table(indexd("calc", closed.file, "--index", "SOLBKSEW", "--start", FIRST)))
    rows = closed.port.pages(f"{BANKS}/history?limit=5")
    assert [(("SOLBKSEW", row["date"]), (row["level"], row["status"])) for row in rows] == sorted(wanted.items())
    assert [row["date"] for row in rows if row["revision"]] == ["2024-03-05"]
    assert closed.port.pages(f"{BANKS}/history?from=2024-03-02&to=2024-03-06&limit=2") == rows[5:8]


def test_missed_closes_and_notices_are_the_published_messages(closed):
    closes = closed.client.messages("index.closes", index="SOLBKSEW")
    for seen in (0, 1, 9, len(closes)):
        assert closed.port.pages(f"{BANKS}/closes?after={seen}&limit=4") == closes[seen:]
    notices = closed.client.messages("index.notices", index="SOLBKSEW")[::-1]
    assert closed.port.pages(f"{BANKS}/notices?limit=2") == notices
    chosen = [notice for notice in notices if notice["kind"] in ("selection", "restatement")]
    assert len(chosen) > 1 and closed.port.pages(f"{BANKS}/notices?kind=selection,restatement&limit=1") == chosen


@pytest.mark.parametrize(("day", "names"), [("2024-02-27", "AB"), ("2024-03-17", "ABC")])
def test_members_are_those_of_the_command(closed, day, names):
    wanted = table(indexd("members", "SOLBKSEW", day, closed.file, "--start", FIRST))
    rows = closed.port.pages(f"{BANKS}/members?date={day}&limit=1")
    assert [row["instrument"] for row in rows] == list(names)
    assert {row["instrument"]: row["weight"] for row in rows} == pytest.approx(
        {row["instrument"]: float(row["weight"]) for row in wanted}, abs=1e-8
    )
    assert closed.port.get(f"{BANKS}/members")["date"] == LAST


def test_bad_requests_are_refused_with_the_cause(closed):
    for path, status, cause in [
        ("/api/indices/NOPE/history", 404, "no index 'NOPE'"),
        ("/api/levels", 404, "no such route"),
        ("/static/../server.py", 404, "no such route"),
        ("/api/indices?limit=0", 400, "limit: should be from 1 to 500"),
        ("/api/indices?limit=1&limit=2", 400, "twice"),
        (f"{BANKS}/closes?since=3", 400, "unknown parameter 'since'"),
        (f"{BANKS}/closes?after=-1", 400, "whole number"),
        (f"{BANKS}/closes?after={'9' * 5000}", 400, "whole number"),
        (f"{BANKS}/history?from=03/05/2024", 400, "from: should be a date"),
        (f"{BANKS}/history?from=2024-03-05&to=2024-03-01", 400, "later than"),
        (f"{BANKS}/intraday?after=2024-03-05T10:00:00", 400, "should be a time"),
        (f"{BANKS}/notices?kind=alarm", 400, "among selection"),
        (f"{BANKS}/members?date=2024-02-30", 400, "should be a date"),
        (f"{BANKS}/members?date=2024-03-20", 404, "has not closed 2024-03-20"),
        (f"{BANKS}/members?date=2024-01-02", 404, "has not started"),
        ("/api/indices/CIBCCATB/members", 404, "no close yet"),
    ]:
        assert cause in closed.port.get(path, status)["error"]
    assert not closed.daemon.events("http_failed")


def test_the_port_is_read_only(closed):
    for method in ("POST", "PUT", "DELETE", "OPTIONS"):
        refused = closed.port.request(BANKS, method)
        assert (refused.status, refused.headers["Allow"]) == (405, "GET, HEAD")
    head = closed.port.request("/", "HEAD")
    assert (head.status, head.text) == (200, "")
    assert head.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_a_port_that_is_taken_is_an_error_only_if_it_was_asked_for():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(BadInput, match=f"cannot listen on 127.0.0.1:{port}.*in use"):
            listen(f"127.0.0.1:{port}")
        with listen(None, port) as other:
            assert other.getsockname()[0] == "127.0.0.1" and other.getsockname()[1] != port
    with pytest.raises(BadInput, match="one HOST:PORT"):
        listen("127.0.0.1:0,127.0.0.1:0")
