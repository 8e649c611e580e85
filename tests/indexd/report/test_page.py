"""`indexd report`, read in Chromium."""

import re

import pytest
import rtoml
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from indexcalc.errors import BadInput, Waiting
from indexd.cli import app
from tests.cases import command
from tests.clients import write_messages
from tests.daemon.web.test_page import QUIET
from tests.equities import clock
from tests.indexcalc.equity.support import MONTHLY, PLAIN, decided, event, july, prices, renamed
from tests.servers import program
from tests.support import ROOT, data

MARKUP = '</title><img src="x" onerror="alert(1)">&amp;'


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture
def report(browser, tmp_path):
    """Makes a report and opens it. The page must ask for nothing else, and the browser complain of nothing."""
    page, events, path = browser.new_page(), [], tmp_path / "report.html"
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda line: events.append(line.text))

    def make(*arguments):
        said = command("report", *arguments, "--output", path).stderr
        page.goto(path.as_uri())
        return page, said

    yield make
    page.close()
    assert set(events) == ({path.as_uri()} if path.exists() else set())  # a skipped test makes no report


def cells(page, section):
    return page.locator(f"#{section} tbody tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )


def figure(page, name):
    return page.locator(f"dt:text-is('{name}') + dd").first.inner_text().split("\n")[0]


def own(folder, **keys):
    (folder / "t.toml").write_text(rtoml.dumps(PLAIN | keys))
    return "--definitions", folder


def test_the_dow_against_its_published_levels(report):
    dow = data("official/dow")
    files = dow / "closes.csv", dow / "events.csv", "--definitions", dow, "--against", dow / "official.csv"
    page, said = report("DOW30", *files)
    assert "agree on 2,402 of 2,633 days. They first part on 2013-09-23" in said
    assert [figure(page, name) for name in ("Days that agree", "Last difference")] == ["2,402", "0.00 bp"]
    assert figure(page, "Deepest drawdown") == "\u221237.09%"
    assert {row[0]: row[1] for row in cells(page, "returns")}["2017"] == "+25.08%"
    assert [row[4:] for row in cells(page, "turnover")][:2] == [["AMZN", "WBA"], ["AMGN, CRM, HON", "PFE, UTX, XOM"]]
    assert len(cells(page, "members")) == 30
    line, frame = (page.locator(each).first.bounding_box() for each in ("#level path.ours", "#level figure"))
    assert line["width"] > 0.85 * frame["width"] and 0.5 * frame["height"] < line["height"] < frame["height"]

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 inside the margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 688
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 4


def test_what_the_daemon_published_with_users_text_as_text(report, valkey, mosquitto, run, subscribe, tmp_path):
    keys = own(tmp_path, name=MARKUP, live_date=july(3), schedule=MONTHLY, selection={"universe": ["A", MARKUP]})
    daemon = run("--redis", valkey.url, "--mqtt", mosquitto.url, "--clock", "feed", "--index", "T", *keys).ready()
    client = subscribe(mosquitto)
    facts = [*prices("A", 40, 40, 44, 44, 60, 60, 60), *prices(MARKUP, 10, None, 10, 10, 10, 10, 10)]
    client.send("market.quotes", [*facts, clock(f"{july(8)}T00:00:00Z")])
    client.wait_for("index.closes", 7)
    halt = {"type": "disruption", "index": "T", "date": july(6), "until": july(6)}
    client.send("market.quotes", [*prices("A", 48, first=4), halt])
    client.wait_for("index.notices", kind="restatement")
    assert daemon.stop() == 0

    page, _ = report("T", "--redis", valkey.url)
    assert page.title() == f"T: {MARKUP}" and page.inner_text("h1") == MARKUP and not page.locator("img").count()
    assert cells(page, "quality")[:4] == [
        [july(2), "1", MARKUP],
        [july(6), "125.0000", "withdrawn", "1", "close A 2024-07-04"],
        [july(4), "105.0000", "110.0000", "1", "close A 2024-07-04"],
        [july(6), "disrupted"],
    ]
    assert cells(page, "turnover") == [[july(5), "rebalance", "10.00%", "2", "", ""]]  # from 60 and 40 to halves
    assert [(row[0], row[2]) for row in cells(page, "returns")[1:]] == [("Back-tested", "0.00%"), ("Live", "+25.00%")]
    assert page.locator("#level rect.back-test").first.get_attribute("width") == "33.33%"
    assert page.locator("#level path.stale").count() == page.locator("#level path.restated").count() == 1
    assert valkey.url not in page.content()


def test_a_bond_index_has_yield_and_duration(report):
    files = data("simulated/bonds.csv"), "--start", "2023-08-31", "--to", "2023-10-03"
    page, said = report("SOLBCCTF", *files, "--against", data("expected/simulated-bonds-levels.csv"))
    assert "agree on every day" in said and page.locator("#bonds figure").count() == 2
    members = cells(page, "members")
    mean = sum(float(row[1][:-1]) * float(row[-1]) for row in members) / 100
    assert float(figure(page, "Duration")) == pytest.approx(mean, abs=0.03)
    assert ["2023-09-29", "rebalance"] in [row[:2] for row in cells(page, "turnover")]


def test_a_rolls_steps_are_one_row(report):
    page, _ = report("CIBCCATB", ROOT / "examples/simulated.csv", "--start", "2024-02-22")
    assert cells(page, "turnover") == [["2024-02-23 to 2024-02-26", "roll", "100.00%", "1", "CGBM2024", "CGBH2024"]]


def test_a_rename_or_a_split_is_no_turnover_and_one_day_makes_a_page(report, tmp_path):
    facts = [*prices("A", 40), *prices("N", 30, 30, first=2), *prices("B", 10, 10, 10), *prices("C", 5, first=3)]
    facts += [
        renamed("A", "N", 2),
        event("split", "N", 2, ratio=2),
        decided("substitution", "B", 3, new_instrument="C"),
    ]
    files = write_messages(tmp_path / "facts.jsonl", facts), *own(tmp_path)
    assert cells(report("T", *files)[0], "turnover") == [[july(3), "adjustment", "40.00%", "2", "C", "B"]]
    page, _ = report("T", *files, "--from", july(2), "--to", july(2))
    assert [figure(page, name) for name in ("Last close", "Return")] == ["125.0000", "\u2013"]


def test_an_index_that_stops_gets_its_page_and_exits_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    facts = [*prices("A", 40, 40, 40), *prices("B", 10), decided("substitution", "B", 3, new_instrument="C")]
    arguments = ["report", "T", str(write_messages(tmp_path / "a.jsonl", facts)), *map(str, own(tmp_path))]
    assert CliRunner().invoke(app, arguments).exit_code == 1
    assert "The index has stopped. It needs a closing price of C" in (tmp_path / "T.html").read_text()
    for more, kind, reason in [
        (["--to", "2024-06-01"], BadInput, "no close to report on"),
        (["--start", july(3)], Waiting, "a closing price of C"),
        (["-o", "a.jsonl"], BadInput, "one of the files to read"),
        (["-o", "missing/page.html"], BadInput, "cannot write"),
        (["--tolerance", "1"], BadInput, "go with --against"),
    ]:
        with pytest.raises(kind, match=reason):
            command(*arguments, *more)
