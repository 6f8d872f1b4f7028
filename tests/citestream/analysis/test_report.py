import pytest
from playwright.sync_api import sync_playwright

from tests.citestream.analysis.inputs import openalex_work, write_csv, write_dump
from tests.support.tools import chromium

MARKUP = '<img src="http://127.0.0.1:1/x"><script>document.title = "run"</script> $title'


@pytest.fixture(scope="module")
def browser():
    path = chromium()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def report_of(types, analyze, browser, tmp_path):
    """The report for one non-mapped resource of each type, and the addresses that it loaded."""
    write_dump(openalex_work("W1", "10.5555/a"))
    write_csv("meta.csv", ("id", "type"), *((f"pmid:{n}", type_) for n, type_ in enumerate(types)))
    analyze("map --meta meta.csv --openalex dump")
    page, loaded = browser.new_page(), []
    page.on("request", lambda request: loaded.append(request.url))
    page.goto((tmp_path / "analysis/mapping.html").as_uri())
    return page, loaded


def test_the_report_shows_markup_as_text_and_loads_nothing(analyze, browser, tmp_path):
    page, loaded = report_of([MARKUP], analyze, browser, tmp_path)
    assert page.locator("tbody th").all_inner_texts() == [MARKUP]
    assert page.locator("img, script").count() == 0
    assert loaded == [page.url]


def test_bars_are_in_proportion_and_largest_first(analyze, browser, tmp_path):
    page, _ = report_of(["book", *["report"] * 4], analyze, browser, tmp_path)
    assert page.locator("tbody th").all_inner_texts() == ["report", "book"]
    long, short = (bar.bounding_box()["width"] for bar in page.locator(".bar span").all())
    assert long == pytest.approx(short * 4, abs=1)
    assert short > 20


def test_a_long_tail_becomes_one_bar(analyze, browser, tmp_path):
    page, _ = report_of([f"type {n}" for n in range(55)], analyze, browser, tmp_path)
    assert page.locator("tbody tr").last.inner_text().split() == ["16", "others", *"00", "16", "16"]
