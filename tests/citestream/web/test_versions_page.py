"""Versions and stated citations on the page."""

import pytest
from playwright.sync_api import expect

from tests.citestream.web.conftest import served
from tests.citestream.web.test_page import browser, page, search  # noqa: F401
from tests.support.cli import run
from tests.support.data import write_jsonl
from tests.support.relating import CONCEPT, V1, V2, VERSIONED

pytestmark = pytest.mark.slow


def test_a_concept_is_counted_with_its_versions(page, tmp_path):  # noqa: F811
    path, state = write_jsonl(tmp_path / "input", VERSIONED), tmp_path / "state"
    run("replay", path, "--state", state, "--relations", "--workers=1")
    with served(state) as site:
        page.goto(str(site.base_url))
        search(page, CONCEPT)
        expect(page.locator("#lists")).to_contain_text("Cited by 0")
        page.get_by_label("With its versions").check()
        expect(page.locator("#lists")).to_contain_text("Cited by 4")
        expect(page.locator("#citers > li")).to_have_count(4)
        expect(page.locator("#citers > li").last).to_contain_text(f"IsCitedBy, says {V2}")
        expect(page.locator("#citers .tag.datacite")).to_have_count(1)
        expect(page.locator("#legend li")).to_have_count(4)
        page.get_by_text("Counted together with 2 other versions").click()
        expect(page.locator("#work-versions li").first).to_have_text(f"{CONCEPT} HasVersion {V1}")
        page.get_by_label("Without notices").check()
        expect(page.locator("#citers > li")).to_have_count(3)
        download = site.get(page.locator("#download").get_attribute("href"))
        assert len(download.text.splitlines()) == 1 + 3


def test_an_index_without_relations_offers_no_versions(page, site):  # noqa: F811
    page.goto(f"{site.base_url}#id=10.5555/a1")
    expect(page.get_by_label("Without notices")).to_be_visible()
    expect(page.get_by_label("With its versions")).to_be_hidden()
    page.goto(f"{site.base_url}#id=10.5555/a1&with_versions=true")
    expect(page.locator("#problem")).to_contain_text("built without --relations")
