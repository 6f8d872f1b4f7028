import json

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.cli import run
from tests.support.data import work
from tests.support.tools import chromium


@pytest.fixture
def page():
    path = chromium()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield browser.new_page()
        browser.close()


def test_a_visit(site, page):
    requested, errors = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(str(site.base_url))
    expect(page.locator("#reasons")).to_contain_text("unknown-prefix")
    expect(page.get_by_role("img", name="publisher 60, crossref 0, mined 1")).to_be_visible()

    page.locator("#most-cited").get_by_role("link", name="10.5555/a1").click()
    expect(page.locator("#citers li")).to_have_count(25)
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#citers li")).to_have_count(50)

    page.get_by_role("link", name="Mined 1").click()
    expect(page.locator("#citers li")).to_have_count(1)
    expect(page.locator("#citers mark")).to_have_text("doi:10.5555/A1/full")
    expect(page.locator("#citers")).to_contain_text("repaired: landing-page")
    expect(page.locator("#citers")).to_contain_text(site.markup)
    assert page.locator("main img, main b, main i").count() == 0

    page.locator("#query").fill("arXiv:2101.00007v2")
    page.keyboard.press("Enter")
    expect(page.locator("#work-standing")).to_contain_text("Failed")
    page.locator("#query").fill("<b>nonsense</b>")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("'<b>nonsense</b>' is not")

    run("replay", "-", "--state", site.state, input=json.dumps(work("10.5555/live1", "10.5555/b1")))
    expect(page.locator("#changes tr").first).to_contain_text("10.5555/live1 → 10.5555/b1")
    assert (errors, page.title()) == ([], "citestream")
    assert all(url.startswith(str(site.base_url)) for url in requested)
