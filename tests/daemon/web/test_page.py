"""The status page in Chromium."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon.web.support import LAST, MARKUP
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
