import pytest

from citestream import Match, extract_matches

P = "10.5555/"


def found(reference, *registered, **options):
    matches = extract_matches(reference, registered=registered, **options)
    return [(match.id, match.repair) for match in matches if match.kind == "doi"]


def in_text(text, *registered, **options):
    return found({"unstructured": text}, *registered, **options)


# Text, the suffix that it cites, and the rule. These need no index.
CERTAIN = [
    ("As shown (10.5555/Q7).", "q7", None),
    ('"10.5555/q7";', "q7", None),
    ("[10.5555/q7](https://doi.org/10.5555/q7)", "q7", "glued-url"),
    ("(cf. 10.5555/q.2001(IV))", "q.2001(iv)", None),
    (
        "10.5555/(SICI)0000-0001(200102)3:4<56::AID-Q7>3.0.CO;2-#.",
        "(sici)0000-0001(200102)3:4<56::aid-q7>3.0.co;2-#",
        None,
    ),
    (
        "10.5555/0000-0001(2001)003[0045:ABC]2.0.CO;2, p. 4",
        "0000-0001(2001)003[0045:abc]2.0.co;2",
        None,
    ),
    ("<https://doi.org/10.5555/q7>.", "q7", None),
    ("10.5555/q7\u3002", "q7", None),
    ("https://doi.org/10.5555/series/q7/", "series/q7", None),
    ("10.5555/q7" + "," * 100_000, "q7", None),
    ("doi.org/10.5555%2Fq%287%29a", "q(7)a", "percent-encoding"),
    ("?u=doi%253A10.5555%252Fq7", "q7", "percent-encoding"),
    ("10.5555/q&amp;lt;7&amp;gt;a", "q<7>a", "entity"),
    ("10.5555/q[amp]#60;7[amp]gt;a", "q<7>a", "entity"),
    ("10.5555/q{\\_}7", "q_7", "latex"),
    ("10.5555/q\\textunderscore{}7", "q_7", "latex"),
    ("10.\u200b5555/\u200bq\u00ad7", "q7", "invisible-character"),
    ("10.5555\u2044q\u22127", "q-7", "typography"),
    ("10.5555/\ufb01g7", "fig7", "typography"),
    ("doi: 10. 5555/q7", "q7", "whitespace"),
    ("10..5555/q7", "q7", "doubled-character"),
    ("10.5555/q7</ext-link></comment>", "q7", "markup"),
    ('10.5555/q7<a href="x">', "q7", "markup"),
    ("example.org/doi/10.5555/q7/full/html#top", "q7", "landing-page"),
    ("example.org/content/10.5555/q7.pdf", "q7", "landing-page"),
    ("example.org/10.5555/q7/-/DCSupplemental", "q7", "landing-page"),
    ("example.org/?id=10.5555/q7&type=print", "q7", "landing-page"),
    ("10.5555/q7#sec2", "q7", "landing-page"),
    ("10.5555/q7PMID:123", "q7", "glued-words"),
    ("10.5555/q7[doi]", "q7", "glued-words"),
    ("10.5555/q7(2014)", "q7", "glued-words"),
    ("10.5555/q7(Epubaheadofprint)", "q7", "glued-words"),
    ("10.5555/q7>accessed12", "q7", "glued-words"),
    ("10.5555/q7,2014", "q7", "glued-words"),
    ("10.5555/q7http://example.org/a", "q7", "glued-url"),
    ("10.5555/q7\uff082021\u5e743\u6708\uff09", "q7", "typography"),
    ("10.5555/q7(\u0434\u0430\u0442\u0430: 1)", "q7", "glued-words"),
    ("10.5555/q7\uc5d0\uc11c", "q7", "glued-words"),
    ("10.5555/q7.eCollection 2019.", "q7", "glued-words"),
    ("10\uff0e5555\uff0fq\uff0e7", "q.7", "typography"),
    ("10.5555/q7%20accessed", "q7", None),
    ("example.org/badge/10.5555/q7.svg", "q7", "landing-page"),
    ("example.org/books/10.5555/q7/short-history", "q7", "landing-page"),
    ("example.org/doi/10.5555/q7/2870001/Waves", "q7", "landing-page"),
    ("example.org/?id=10.5555/q7&rft.genre=book", "q7", "landing-page"),
    ("urldefense.com/v3/__https://doi.org/10.5555/q7__;!!Ab$", "q7", "landing-page"),
    ("urldefense.proofpoint.com/v2/url?u=doi.org_10.5555_q-2D7&d=x", "q-7", "percent-encoding"),
    ("10.5555/1(2)3<4:Q>http://2.0.CO;2", "1(2)3<4:q>2.0.co;2", "glued-url"),
    ("10.5555/s1-\n020-3", "s1-020-3", "line-break"),
    ("10.5555/1(2)3:4 <5::AID-Q>3.0.CO;2-3", "1(2)3:4<5::aid-q>3.0.co;2-3", "line-break"),
    ("10.5555/ q7", "q7", "line-break"),
    ("10.5555/journal.q. 0012731", "journal.q.0012731", "line-break"),
]

# These are guesses: they count only if their result is registered.
GUESSED = [
    ("10.5555/q7.", "q7.", None),
    ("10.5555/q7/", "q7/", None),
    ("10.5555/q7+", "q7", "skeleton"),
    ("10.5555/q7v2", "q7", "preprint-version"),
    ("10.5555/q7.Chapter", "q7", "glued-words"),
    ("10.5555/q7.10.5555/q7", "q7", "repeat"),
    ("10.5555/bk__2", "bk_2", "skeleton"),
    ("10.5555/j.q.2010.03. 002 PMID: 1", "j.q.2010.03.002", "line-break"),
    ("10.5555/j.1.2011. x", "j.1.2011.x", "line-break"),
    ("10.5555/j.quar- terly.7", "j.quarterly.7", "skeleton"),
    ("10.5555/1234 5678 9012", "123456789012", "line-break"),
    ("10.5555/1(2)3<4:AID-Q>3.0.CO;2-6", "1(2)3<4::aid-q>3.0.co;2-6", "skeleton"),
    ("J 4:101-10910.5555/q7", "q7", "glued-number"),
    ("doi:5555/q7", "q7", "prefix"),
    ("DOI: l0,5555/q7", "q7", "prefix"),
    ("doi.org / 10 .5555 / q . 2004 . 7", "q.2004.7", "line-break"),
]


@pytest.mark.parametrize(("text", "suffix", "rule"), CERTAIN, ids=lambda value: str(value)[:40])
def test_a_certain_repair_gives_one_reading_with_or_without_an_index(text, suffix, rule):
    assert in_text(text) == in_text(text, P + suffix) == [(P + suffix, rule)]


@pytest.mark.parametrize(("text", "suffix", "rule"), GUESSED)
def test_a_guess_counts_only_if_it_is_registered(text, suffix, rule):
    assert in_text(text, P + suffix) == [(P + suffix, rule)]
    assert P + suffix not in dict(in_text(text))


@pytest.mark.parametrize(
    ("text", "doi"),
    [
        ("10.1037/0000-0001.12.3.45", "10.1037//0000-0001.12.3.45"),
        ("10.1016/S00000001(17)30074-8", "10.1016/s0000-0001(17)30074-8"),
        ("10.1007/978-0-000-00000-2 39", "10.1007/978-0-000-00000-2_39"),
        ("10.1007/s00000014-1708-9", "10.1007/s00000-014-1708-9"),
        ("10.1093/abc/def123/6123456", "10.1093/abc/def123"),
        ("10.1101/2022.07.06.000001v2.full.pdf", "10.1101/2022.07.06.000001"),
        ("10.48550/arXiv.math.CA/0611800v2", "10.48550/arxiv.math/0611800"),
        ("10.5555/10.5555/q7", "10.5555/q7"),
        ("10.5555/10.5556/q7", "10.5555/10.5556/q7"),
        ("10.55555.1/q7", "10.55555.1/q7"),
    ],
)
def test_a_publishers_own_pattern_is_read(text, doi):
    assert list(dict(in_text(text, doi))) == [doi]


@pytest.mark.parametrize(
    ("text", "lure"),
    [
        ("10.5555/q7. 2014 edition", "q7.2014"),
        ("10.5555/12345 6. Next reference", "123456"),
        ("10.5555/q7v2", "q7"),
        ("10.5555/q\u20137", "q-7"),
        ("10.5555/q7/full", "q7"),
    ],
)
def test_the_form_as_written_wins_if_it_is_registered(text, lure):
    written = text.split()[0].rstrip(".")
    assert in_text(text, written, P + lure) == [(written, None)]


@pytest.mark.parametrize(
    ("text", "whole"),
    [
        ("10.5555/journal.q. 0012731", "journal.q"),
        ("10.5555/0000-0001(1996)", "0000-0001"),
        ("10.5555/978-0-000-00000-2_", "978-0-000-00000-2"),
        ("10.5555/proc.2010/17", "proc.2010"),
        ("example.org/doi/10.5555/proc2010/s09.106", "proc2010"),
        ("example.org/doi/10.5555/j.15115/v3/decision1", "j.15115"),
    ],
)
def test_a_part_is_never_taken_for_the_journal_or_book_that_holds_it(text, whole):
    assert P + whole not in dict(in_text(text, P + whole))


@pytest.mark.parametrize(
    "text",
    [
        "210.5555/kg",
        "seen 10/11/2021",
        "vol. 10. 2019/2020",
        "pH 10.5/11",
        "10.5555/",
        "order of 12.10.2018/no.44",
        "http://192.168.10.1234/index",
    ],
)
def test_numbers_that_are_no_doi_give_nothing(text):
    assert in_text(text) == []


def test_a_labelled_short_doi_is_kept():
    assert in_text("doi:10/Abc12.") == found({"DOI": "10/abc12"}) == [("10/abc12", None)]


@pytest.mark.parametrize("between", [" ", "\u00a0", ";", ",doi:", " and "])
def test_two_dois_are_two_matches(between):
    assert list(dict(in_text(f"{P}q7{between}{P}r8"))) == [P + "q7", P + "r8"]


def test_a_doi_field_as_written_comes_before_any_repair():
    assert found({"DOI": P + "q7."}, P + "q7", P + "q7.") == [(P + "q7.", None)]
    assert in_text(P + "q7.", P + "q7", P + "q7.") == [(P + "q7", None)]


def test_a_repaired_match_keeps_its_provenance_and_raw_match():
    reference = {"DOI": "10.5555/Q7.http://dx.doi.org/10.5555/Q", "doi-asserted-by": "crossref"}
    assert extract_matches(reference, registered={P + "q7", P + "q"}) == [
        Match("doi", P + "q7", reference["DOI"], "crossref", "glued-url")
    ]


def test_a_doi_field_with_more_in_it_names_that_as_the_repair():
    assert found({"DOI": "10.5555/q7 S0000-0001(04)00193-3"}) == [(P + "q7", "surrounding-text")]


@pytest.mark.parametrize("suffix", ["a,b", "a;b", "a#1", "a+", "(a)b<1>"])
def test_a_well_formed_doi_field_that_is_in_no_index_stays_whole(suffix):
    assert found({"DOI": P + suffix}) == [(P + suffix, None)]


def test_the_field_outranks_the_same_doi_in_the_text_and_others_are_mined():
    reference = {"DOI": P + "Q7", "doi-asserted-by": "publisher", "unstructured": f"{P}q7; {P}r8"}
    assert [(m.id, m.provenance) for m in extract_matches(reference)] == [
        (P + "q7", "publisher"),
        (P + "r8", "mined"),
    ]


@pytest.mark.parametrize("asserter", [{}, {"doi-asserted-by": "author"}, {"doi-asserted-by": [1]}])
def test_a_doi_field_that_nobody_asserts_is_mined(asserter):
    assert extract_matches({"DOI": P + "q7", **asserter})[0].provenance == "mined"


def test_case_and_spaces_do_not_hide_who_asserts():
    (match,) = extract_matches({"DOI": P + "q7", "doi-asserted-by": " Publisher"})
    assert match.provenance == "publisher"


def test_every_field_is_scanned_but_the_key():
    reference = {"key": P + "own1_r1", "volume": P + "q7", "new-field": [{"url": P + "r8"}]}
    assert sorted(dict(found(reference))) == [P + "q7", P + "r8"]


def test_with_repairs_off_text_is_only_decoded_and_trimmed():
    assert in_text("doi:10.5555%2FQ7/full.", P + "q7", repair=False) == [(P + "q7/full", None)]
    assert found({"DOI": P + "q7."}, P + "q7", repair=False) == [(P + "q7.", None)]


@pytest.mark.parametrize("written", ["j.v4i2. 1987", "j.v4i2.%201987", "j.v4i2 1987"])
def test_an_article_wins_over_the_issue_whose_doi_starts_its_own(written):
    assert list(dict(in_text(P + written, P + "j.v4i2", P + "j.v4i2.1987"))) == [P + "j.v4i2.1987"]


@pytest.mark.parametrize("between", [";", ",https://doi.org/"])
def test_a_book_that_is_glued_to_its_chapter_is_cited_too(between):
    both = [P + "978-1_4", P + "978-1"]
    assert list(dict(in_text(between.join(both), *both))) == both


@pytest.mark.parametrize("text", ["ratio 0.5555/q7", "rose to 10.5555 q7", "105555/q7"])
def test_a_damaged_start_needs_a_label(text):
    assert in_text(text, P + "q7") == []
