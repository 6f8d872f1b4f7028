"""Text that is copied from a PDF or a web page."""

import textwrap

import pytest

from benchmarks import wrapping
from citestream.bibliographies.plain import read
from tests.support import articles
from tests.support.data import SAMPLES

STYLES = {
    "APA": "{name}, A., & Lee, B. (2019). {title}. Coastal Examples, 4, 1{n}-99.",
    "Vancouver": "{name} A, Lee B. {title}. Coast Ex. 2019;4:1{n}-99. doi:10.5555/tides.{n}",
    "names in full": "Ann {name} and Bo Lee. {title}. Coastal Examples, 4(2):1{n}-99, 2019.",
    "Springer": "{name} A (2019) {title}. Example Press, New York",
    "no title": "{name} A., Lee B., Kim C., Ito D., Diaz E., 2019, Coastal Examples, 4, 1{n}",
}
LAYOUTS = {
    "flush": lambda n, lines: lines,
    "hanging": lambda n, lines: [lines[0], *(f"  {line}" for line in lines[1:])],
    "numbered": lambda n, lines: [f"[{n}] {lines[0]}", *lines[1:]],
    "a number above": lambda n, lines: [f"{n}.", *lines],
    "alpha": lambda n, lines: ["[ABC+", f"{n:02}] {lines[0]}", *lines[1:]],
    "paragraphs": lambda n, lines: [*lines, ""],
}
JOURNAL = "Journal of Tides 12 (2024) 101-118"
PAGE_BREAKS = {
    "a number": lambda page: ["", f"{page}", ""],
    "heads": lambda page: [f"{JOURNAL} {page}" if page % 2 else f"{page} Lee et al."],
    "a form feed": lambda page: [f"\f{page}", "", "Tides and their gauges"],
    "a stamp": lambda page: [f"{page} of 9", "Downloaded from https://x.example/ on 3 May 2024"],
    "Elsevier's": lambda page: [f"A. Lee et al. / {JOURNAL}", f"{page}"],
}


def references(style):
    names = (articles.in_fields(n)["author"] for n in range(40))
    return [
        STYLES[style].format(name=name, title=articles.title(n) + " in spring" * (n % 4), n=n)
        for n, name in enumerate(names)
    ]


def typeset(texts, layout):
    wrapped = (textwrap.wrap(text, 56, break_on_hyphens=False) for text in texts)
    return [line for n, lines in enumerate(wrapped, 1) for line in LAYOUTS[layout](n, lines)]


def texts_in(lines):
    return [item.text for item in read(lines, "list")]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_wrapped_list_gives_its_references(style, layout):
    found = texts_in(typeset(texts := references(style), layout))
    assert len(found) == len(texts) and all(map(str.endswith, found, texts))


@pytest.mark.parametrize("page_break", PAGE_BREAKS)
@pytest.mark.parametrize("layout", ["flush", "hanging", "numbered", "paragraphs"])
def test_page_numbers_and_running_heads_are_left_out(page_break, layout):
    lines, paged = typeset(references("APA"), layout), []
    for page, at in enumerate(range(0, len(lines), 23), 2):
        paged += [*lines[at : at + 23], *PAGE_BREAKS[page_break](page)]
    assert texts_in(paged) == texts_in(lines)


def test_what_only_looks_like_a_head_or_a_page_number_stays():
    listed = ["Lee et al. 2019", "Kim et al. 2020", "1234", *references("APA"), "Lee et al. 2019"]
    assert texts_in(listed) == listed
    lines = ["[1] Lee A., 2019, Coastal Examples, 4,", "14", "[2] Kim B., 2020, Tides, 1-", "9"]
    assert [text[-5:] for text in texts_in(lines)] == ["4, 14", ", 1-9"]


def test_a_dash_for_the_same_authors_starts_a_reference():
    texts = [*references("no title")[:5], "\u2014. 2020, Coastal Examples, 5, 1"]
    assert texts_in(typeset(texts, "flush")) == texts


def test_a_link_on_a_line_of_its_own_belongs_to_the_reference_above():
    linked = [(text, f"https://doi.org/10.5555/{n}") for n, text in enumerate(references("APA"))]
    texts = list(map(" ".join, linked))
    assert texts_in([line for pair in linked for line in pair]) == texts
    assert texts_in(typeset(texts, "flush")) == texts
    assert len(texts_in([*(link for _, link in linked), *references("APA")])) == 2 * len(linked)


def test_a_sites_links_are_no_references():
    links = ["Article CAS PubMed Google Scholar", "[CrossRef] [PubMed]", "View Article"]
    texts = references("APA")[:3]
    assert texts_in([line for pair in zip(texts, links, strict=True) for line in pair]) == texts


@pytest.mark.parametrize("gutter", [" ", "     "])
def test_two_columns_that_are_mixed_get_a_warning(caplog, gutter):
    lines = typeset(references("APA"), "numbered")
    texts_in(lines)
    assert not caplog.text
    half = len(lines) // 2
    texts_in([gutter.join(pair) for pair in zip(lines[:half], lines[half:], strict=False)])
    assert "list seems to mix the lines of two columns" in caplog.text


@pytest.mark.skipif(not (SAMPLES / "matching").exists(), reason="no sample data")
def test_lists_in_many_journals_styles_are_split_rightly():
    lists = wrapping.typeset_lists(wrapping.styled(SAMPLES / "matching/csl-references.jsonl.gz"))
    right, total = wrapping.count_right(lists[1::2])
    assert total > 1500 and right >= 0.98 * total
