"""The status page in Chromium."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.controls import HOLDING, history, prices, write_definition
from tests.daemon.web.support import LAST, MARKUP, port_of
from tests.equities import action, clock
from tests.servers import program, until

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture
def page():
    expect.set_options(timeout=60_000)
    chromium = program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser.new_page(viewport={"width": 1400, "height": 900})


def test_the_page_follows_the_market_and_says_when_it_cannot(market, page):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
    page.goto(market.port.url)
    banks = page.locator("tr[data-index=SOLBKSEW]")
    expect(page.locator("#indices tr")).to_have_count(3)
    expect(page.locator("#reason")).to_contain_text("waiting for a settlement price of CGB")
    expect(page.locator("footer")).to_contain_text("not official")
    expect(page.locator("tr[data-index=MINE]")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0

    banks.click()
    expect(page.locator("#quote strong")).to_have_text(market.client.closes()["SOLBKSEW", LAST][0])
    expect(page.locator("#history circle.marked")).to_have_count(1)
    expect(page.locator("#members .member")).to_have_count(3)
    page.fill("#members-date", "2024-03-01")
    expect(page.locator("#members-note")).to_have_text("2 on 2024-03-01")
    page.get_by_role("button", name="Restatements").click()
    expect(page.locator("#notices .badge")).to_have_text(["restatement"])

    until(lambda: market.tick(130, minutes=0.05) and banks.locator(".badge").all_inner_texts() == ["live"])
    level = market.tick(140)["level"]
    expect(banks.locator("b")).to_have_text(level)
    expect(page.locator("#intraday svg")).to_have_attribute(
        "aria-label", f"2024-03-20 · dotted: previous close; last {level}"
    )
    market.stall()
    expect(banks).to_contain_text(re.compile(r"last tick 6\d min ago"))
    expect(banks.locator(".badge")).to_have_text(["stalled"])

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.fill("#match", "min")
    expect(page.locator("#indices tr")).to_have_count(1)

    market.valkey.kill()
    expect(page.locator("#lost")).to_contain_text("Redis does not answer")
    market.valkey.start()
    expect(page.locator("#lost")).to_be_hidden()
    market.daemon.kill()
    expect(page.locator("#lost")).to_contain_text("Lost contact with the daemon. Nothing below is live")
    assert not errors and all(url.startswith((market.port.url, "data:")) for url in requests)


def test_the_page_shows_what_needs_a_person_and_offers_no_way_to_decide(tmp_path, run, subscribe, page):
    chosen = ("--definitions", write_definition(tmp_path / "mine", HOLDING), "--index", "PAIR")
    daemon = run(*chosen, "--clock", "feed", "--approve-after-days", 5).ready()
    port, client, methods = port_of(daemon), subscribe(daemon.broker()), set()
    page.on("request", lambda request: methods.add(request.method))
    page.goto(port.url)
    alerts, pending = page.locator("#alerts-part"), page.locator("#pending .notice")

    client.send("market.quotes", [*history("2024-03-14"), *prices("2024-03-15", 10_000), clock("2024-03-15T20:31:00Z")])
    expect(alerts).to_contain_text("Waiting for prices of BIRCH, until 20:45.")
    expect(page.locator("#pending-part")).to_be_hidden()

    split = action("split", "ALDER", "2024-03-07", ratio=2, by="Alice", reason=MARKUP)
    client.send("market.quotes", [*prices("2024-03-15", birch=50), split])
    expect(pending).to_have_count(2)
    expect(pending.first).to_contain_text(re.compile(r"held close.*level=5050.00.*PAIR: 1 close on 2024-03-15"))
    expect(pending.last).to_contain_text(f"ratio=2.0 · sent by Alice · {MARKUP}")
    expect(pending.last).to_contain_text("PAIR: 6 closes from 2024-03-07 to 2024-03-14, by up to 5192.31 bp")
    expect(alerts.locator(".badge")).to_have_text(["close_held", "price_jump", "level_jump"])
    expect(page.locator("tr[data-index=PAIR] td").last).to_have_text("held3 open alerts")
    assert not page.locator("#pending-part, #alerts-part").locator("img, button, input, form").count()
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    ref = pending.last.locator("code").inner_text()
    assert port.request(f"/api/pending/{ref}", "POST").status == 405
    client.send("index.control", {"type": "refusal", "ref": ref, "by": "Bob", "reason": "no such split"})
    client.send("market.quotes", prices("2024-03-15", 109))
    expect(page.locator("#pending-part")).to_be_hidden()
    expect(alerts).to_be_hidden()
    assert "declined by Bob" in port.get(f"/api/pending/{ref}", 404)["error"] and methods == {"GET"}
