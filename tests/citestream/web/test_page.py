import csv
import json
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from citestream import Outputs, run_pipeline
from tests.citestream.web.conftest import served
from tests.support import stating as stated
from tests.support.cli import run
from tests.support.data import work, write_jsonl
from tests.support.library import ALIAS, BY_TEXT, MAIN, ODD, REFERENCE, TITLE, WITHHELD, article
from tests.support.stating import ONLINE, ORCID, PAPER
from tests.support.tools import chromium

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = chromium()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_page() as opened:
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
    assert errors == []


def search(page, text):
    page.locator("#query").fill(text)
    page.keyboard.press("Enter")


def fits(page):
    """Whether the page is no wider than its window, and each tag lies within its section."""
    return page.evaluate("""() => document.documentElement.scrollWidth <= window.innerWidth
        && [...document.querySelectorAll(".tag")].every((tag) =>
            tag.getBoundingClientRect().right + 8
                <= tag.closest("section").getBoundingClientRect().right)
    """)


def tab_to(page, target):
    for _ in range(120):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"the keyboard does not reach {target}")


def test_a_visit(site, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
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
    expect(page.locator("#citers")).to_contain_text(site.markup.replace("<b>Bold</b>", "Bold"))
    assert page.locator("main img, main b, main i").count() == 0

    page.locator("#query").fill("arXiv:2101.00007v2")
    page.keyboard.press("Enter")
    expect(page.locator("#work-standing")).to_contain_text("Not in this index")
    page.locator("#query").fill("<b>nonsense</b>")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("“<b>nonsense</b>” is not")
    expect(page.get_by_role("alert")).to_contain_text("Search for a DOI")

    run("replay", "-", "--state", site.state, input=json.dumps(work("10.5555/live1", "10.5555/b1")))
    expect(page.locator("#changes tr").first).to_contain_text("10.5555/live1 → 10.5555/b1")
    assert page.title() == "<b>nonsense</b> · citestream"
    assert all(url.startswith(str(site.base_url)) for url in requested)


@pytest.mark.parametrize("width", [1280, 320], ids=["desktop", "phone"])
def test_a_work_with_its_years_citers_references_and_download(shelf, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(str(shelf.base_url))
    expect(page.locator("#reach")).to_have_text(
        "Records up to 2026-03-01 (Crossref), 2026-02-01 (DataCite)"
    )
    expect(page.locator("#legend li")).to_have_count(3)
    absent = page.locator("#most-cited tr", has_text="10.5599/absent")
    expect(absent).to_contain_text("not in this index")
    page.locator("#most-cited").get_by_role("link", name=TITLE).click()

    expect(page.locator("#work-title")).to_have_text(TITLE)
    expect(page.locator("#work-authors")).to_have_text("Alpha, First; Beta, B.; Gamma, G. et al.")
    expect(page.locator("#work-source")).to_have_text("Coastal Examples 12(3), 45-67 · 2019-04-02")
    expect(page.locator("#work-retracted")).to_be_visible()
    expect(page).to_have_title(f"{TITLE} · citestream")
    expect(page.locator("#chart > div")).to_have_count(5)
    expect(page.get_by_role("listitem", name="2021: 2")).to_be_visible()
    expect(page.locator("#years-caption")).to_contain_text("unknown for 1")
    expect(page.locator("#citers .title a")).to_have_text(
        ["Newest", "=1+1 <script>", "Matched", "Sequel", "10.5555/undated"]
    )
    expect(page.locator("#citers li").first).to_contain_text(
        f"Its reference to this work: On Tides. doi:{MAIN}"
    )
    assert fits(page)
    with page.expect_download() as started:
        page.get_by_role("link", name="Download CSV").click()
    with started.value.path().open(encoding="utf-8-sig", newline="") as file:
        assert sum(row["cited"] == MAIN for row in csv.DictReader(file)) == 5

    page.get_by_role("link", name="=1+1 <script>").click()
    expect(page.locator("#work-id a")).to_have_attribute(
        "href", "https://doi.org/10.5555/a%3C1%3E%3B2-%23%2541%3Fx__y"
    )
    expect(page.locator("#query")).to_have_value(ODD)
    expect(page.locator("#work-retracted")).to_be_hidden()
    page.get_by_role("link", name="References 2").click()
    expect(page.locator("#references .title a")).to_have_text([TITLE, "10.5599/absent"])
    expect(page.locator("#references .retracted")).to_have_count(1)
    assert fits(page)
    page.get_by_role("link", name="Mined", exact=True).click()
    expect(page.locator("#list-note")).to_have_text("None of its references is mined.")


def test_an_alias_a_reference_in_free_text_and_matched_citations(shelf, page):
    page.goto(f"{shelf.base_url}#id={ALIAS}")
    expect(page.locator("#work-alias")).to_have_text(f"{ALIAS} is an alias of this work.")
    expect(page.locator("#work-title")).to_have_text(TITLE)
    matched = page.locator("#citers li", has_text=BY_TEXT)
    expect(matched).to_contain_text("matched without an identifier, agreeing in")
    page.get_by_label("By identifier only").check()
    expect(page.locator("#citers li")).to_have_count(4)
    expect(matched).to_have_count(0)
    expect(page.get_by_role("listitem", name="2021: 1")).to_be_visible()
    assert "identifiers_only=true" in page.locator("#download").get_attribute("href")

    search(page, REFERENCE)
    expect(page.locator("#work-found")).to_contain_text("Your reference agrees with this work in")
    expect(page.locator("#work-alias")).to_be_hidden()
    search(page, WITHHELD)
    expect(page.locator("#work-title")).to_have_text("Withheld")
    search(page, f"{REFERENCE}. doi:10.5555/mistyped")
    expect(page.locator("#work-title")).to_have_text(TITLE)
    search(page, "tides")
    expect(page.get_by_role("alert")).to_contain_text("as a reference it matches nothing")
    search(page, WITHHELD)
    page.get_by_role("link", name="References unknown").click()
    expect(page.locator("#list-note")).to_contain_text("has not listed them")
    expect(page.locator("#download")).to_be_hidden()


def test_a_search_takes_a_damaged_id_or_a_reference_that_has_one(site, page):
    page.goto(str(site.base_url))
    found = page.locator("#work-found")
    for typed, shown in [
        ("10.5555/a1?via=ihub", "10.5555/a1"),
        ("DOI: https://doi.org/10.5555/a1", "10.5555/a1"),
        ("arXiv:2101.00007 [cs.LG]", "arXiv:2101.00007"),
        ("Alpha, F. (2019). Tides. https://doi.org/10.5555/a1.", "10.5555/a1"),
    ]:
        search(page, typed)
        expect(found).to_have_text(f"“{typed}” was repaired to {shown}.")
        expect(page.locator("#lists")).to_contain_text("by 1" if "X" in shown else "by 61")
    search(page, "10.5555/a1 or 10.5555/b1")
    expect(page.get_by_role("alert")).to_contain_text("has several identifiers")
    page.get_by_role("alert").get_by_role("link", name="10.5555/b1").click()
    expect(page.locator("#work-title")).to_have_text("10.5555/b1")
    expect(found).to_be_hidden()


def test_a_state_of_format_1_shows_what_it_has_and_calls_the_rest_unknown(old_sink, page):
    page.goto(f"{old_sink.base_url}#id=10.5555/a1")
    expect(page.locator("#citers .title a")).to_have_text(["10.5555/b1", "10.5555/c1"])
    expect(page.locator("#years-caption")).to_contain_text("unknown for 2")
    expect(page.get_by_role("link", name="References unknown")).to_be_visible()
    expect(page.locator("#reach")).to_have_text("The date of the data is unknown")


def test_the_keyboard_alone_and_back_to_the_same_place(site, page):
    citers = page.locator("#citers .title a")
    page.goto(str(site.base_url))
    tab_to(page, page.locator("#query"))
    page.keyboard.type("10.5555/a1\n")
    expect(page.locator("#work-title")).to_be_focused()
    expect(citers).to_have_count(25)
    tab_to(page, asserted := page.get_by_role("link", name="Asserted 60"))
    page.keyboard.press("Enter")
    expect(asserted).to_have_attribute("aria-current", "page")
    expect(asserted).to_be_focused()
    for shown, then in ((25, 50), (50, 60)):
        expect(citers).to_have_count(shown)
        tab_to(page, page.locator("#more"))
        page.keyboard.press("Space")
        expect(citers).to_have_count(then)
        expect(citers.nth(shown)).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page).to_have_title("10.5555/citer.51 · citestream")
    page.go_back()
    expect(citers).to_have_count(60)
    expect(citers.nth(51)).to_be_focused()
    expect(citers.nth(51)).to_be_in_viewport()


def test_a_slow_search_and_an_old_count_say_so(shelf, page):
    held = []
    page.route("**/api/work?*", lambda route: route.continue_() if held else held.append(route))
    old = shelf.get("/api/most-cited").json() | {"counted": "2026-03-01T08:00:00.000Z"}
    page.route("**/api/most-cited?*", lambda route: route.fulfill(json=old | {"is_current": False}))
    page.goto(f"{shelf.base_url}#id={MAIN}")
    expect(page.locator("#searching")).to_have_text("Searching…")
    expect(page.locator("#most-cited-note")).to_contain_text("As counted at 08:00:00 UTC")
    held[0].continue_()
    expect(page.locator("#work-title")).to_have_text(TITLE)
    expect(page.locator("#searching")).to_be_hidden()


OLD, NEW, FIRST = "10.5555/old", "10.5555/new", "10.5555/first"
AT_FIRST = [
    article(MAIN, "Draft", [2019]),
    article(OLD, "Old", [2020], MAIN),
    article(FIRST, "First", [2021], MAIN),
]
_LATER = {"indexed": {"timestamp": 1772352000001}}
SWAPPED = [article(OLD, "Old", [2020]) | _LATER, article(NEW, "New", [2024], MAIN)]
GROWN = [article(MAIN, "Final", [2019]) | _LATER, article("10.5555/last", "Last", [2025], MAIN)]


def assert_follows(page, client, replay):
    """`client` serves `AT_FIRST`. The open work follows each change, and the focus stays."""
    citers = page.locator("#citers .title a")
    page.goto(f"{client.base_url}#id={MAIN}")
    expect(citers).to_have_text(["First", "Old"])
    tab_to(page, first := citers.get_by_text("First"))
    replay(SWAPPED)
    expect(citers).to_have_text(["New", "First"])
    expect(page.get_by_role("listitem", name="2024: 1")).to_be_visible()
    expect(page.locator("#changes tr", has_text="removed")).to_contain_text(OLD)
    expect(first).to_be_focused()

    leader = page.locator("#most-cited tr").first
    tab_to(page, leader.get_by_role("link"))
    replay(GROWN)
    expect(page.locator("#lists")).to_contain_text("Cited by 3")
    expect(page).to_have_title("Final · citestream")
    expect(leader).to_have_text("Final 3")
    expect(page.locator("#most-cited-note")).to_be_hidden()
    expect(leader.get_by_role("link")).to_be_focused()
    expect(citers).to_have_text(["Last", "New", "First"])


def test_an_open_work_follows_a_state_and_says_when_its_server_is_away(page, tmp_path):
    def replay(records):
        outputs = Outputs(source="crossref", crossref=tmp_path / "out")
        run_pipeline(write_jsonl(tmp_path / "in", records), outputs, state=state, workers=1)

    state, behind = tmp_path / "state", page.locator("#work-behind")
    replay(AT_FIRST)
    with served(state) as client:
        assert_follows(page, client, replay)
    expect(behind).to_contain_text("may be behind the index. The server does not answer")
    search(page, FIRST)
    expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
    with served(state, port=client.base_url.port):
        expect(page.locator("#work-title")).to_have_text("First")
        for notice in (behind, page.locator("#problem"), page.locator("#caveats")):
            expect(notice).to_be_hidden()


def test_an_open_work_follows_kafkas_sinks_and_says_when_they_stop(deployment, page, tmp_path):
    for name in ("extract", "sink", "sink-2"):
        deployment.start(name)
    deployment.replay(AT_FIRST)
    deployment.settle()
    with served(tmp_path / "sink", tmp_path / "sink-2") as client:
        assert_follows(page, client, deployment.replay)
        for name in ("sink", "sink-2"):
            deployment.stop(name)
        expect(page.locator("#caveats")).to_contain_text(re.compile("has stopped|current copy"))


def test_from_a_journal_to_a_retracted_work_and_its_author_by_keyboard(stating, page):
    go_from_journal_to_author(page, stating)


def test_a_search_takes_a_prefix_and_ids_as_they_are_pasted(stating, page):
    page.goto(str(stating.base_url))
    for text, title in (
        (f"Online ISSN: {ONLINE.replace('-', ' ')}", "Examples"),
        (f"ORCID iD: https://orcid.org/{ORCID}?lang=en", "Carberry, J."),
        ("https://doi.org/10.5555/", "DOI prefix 10.5555"),
    ):
        search(page, text)
        expect(page.locator("#set-title")).to_have_text(title)
    expect(page.locator("#set-counts")).to_contain_text("index: 4. Citations of them: 3.")


def test_a_journal_and_an_author_follow_kafkas_sinks(deployment, page, tmp_path):
    for name in ("extract", "sink", "sink-2"):
        deployment.start(name)
    deployment.replay(stated.FIRST)
    deployment.settle()
    with served(tmp_path / "sink", tmp_path / "sink-2") as client:
        go_from_journal_to_author(page, client)
        search(page, ORCID)
        expect(page.locator("#set-works li")).to_have_count(3)
        expect(page.locator("#caveats")).to_be_hidden()
        tab_to(page, paper := page.locator(f"#set-works a[href*='{PAPER.split('/')[1]}']"))
        deployment.replay(stated.SECOND)
        expect(page.locator("#set-counts")).to_contain_text("index: 1. Citations of them: 3.")
        expect(page.locator("#set-works li")).to_have_count(1)
        expect(page.locator("#set-works .retracted")).to_have_count(0)
        expect(paper).to_be_focused()


def go_from_journal_to_author(page, stating):
    """With the keyboard alone. `stating` serves `stated.FIRST`."""
    page.goto(str(stating.base_url))
    search(page, ONLINE)
    expect(page.locator("#set-title")).to_have_text("Examples")
    expect(page.locator("#set-counts")).to_contain_text("index: 3. Citations of them: 3.")
    expect(page.locator("#set-chart > div")).to_have_count(2)
    download = page.locator("#set-download").get_attribute("href")
    assert PAPER in stating.get(download).text
    tab_to(page, page.locator("#set-works li:has(.retracted) a"))
    page.keyboard.press("Enter")
    expect(page.locator("#work-retracted")).to_contain_text("retracted, since 2020-06-05")
    expect(page.locator("#set")).to_be_hidden()
    expect(page.locator("#citers li")).to_have_count(3)
    expect(page.locator("#citers .retracted")).to_have_text("cited after retraction")
    tab_to(page, page.locator("#after-retraction"))
    page.keyboard.press("Space")
    expect(page.locator("#citers li")).to_have_count(1)
    tab_to(page, page.locator("#work-sets a").last)
    page.keyboard.press("Enter")
    expect(page.locator("#set-title")).to_have_text("Carberry, J.")
    expect(page.locator("#set-works li")).to_have_count(3)
    search(page, ORCID[:-1] + "8")
    expect(page.locator("#problem")).to_contain_text("wrong check digit")


def test_a_pasted_or_uploaded_bibliography_is_checked(page, shelf):
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto(str(shelf.base_url))
    page.get_by_text("Check a bibliography").click()
    invented = f"Nobody, A. (2001). <b>Nets</b> predict every flood. Hydrology, 5, 17. doi:{MAIN}"
    page.locator("#check-text").fill(f"{REFERENCE}\n{invented}")
    page.get_by_role("button", name="Check").click()
    rows = page.locator("#check-rows li")
    expect(rows.locator(".tag:first-child")).to_have_text(["addable", "other-work"])
    expect(rows.nth(1)).to_contain_text("<b>Nets</b>")
    expect(page.locator("#check-summary")).to_contain_text("The index holds")
    assert fits(page)

    def upload(content):
        file = {"name": "refs", "mimeType": "text/plain", "buffer": content}
        page.locator("#check-file").set_input_files(file)

    upload(b"%PDF-1.7")
    expect(page.locator("#check-problem")).to_contain_text("it is a PDF")
    expect(rows).to_have_count(0)
    upload(b"@book{cut, title = {Tides")
    expect(rows.locator(".tag")).to_have_text(["not-found", "unreadable"])
    upload(f"@misc{{müller, doi = {{{MAIN}}}}}".encode("utf-16"))
    expect(rows).to_contain_text(["müller"])
    rows.get_by_role("link", name=MAIN).click()
    expect(page.locator("#work-id")).to_contain_text(MAIN)
