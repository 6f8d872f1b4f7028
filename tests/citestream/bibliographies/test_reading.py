import pytest

from citecore.errors import InputError
from citestream.bibliographies.latex import plain_text
from citestream.checking.run import items_in

LEE = "Lee, A. (2019). Tide tables as a time series. Coastal Examples, 4, 11-19."
KIM = "Kim, B., & Ito, C. (2020). Marsh growth under rising water. Earth Science, 7, 1-9."
WHO = "World Health Organization. (2021). Drowning. Geneva."


def read(content):
    return list(items_in(content, "list"))


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (f"{LEE}\n10.5555/a\nnonsense\n\n{WHO}\n {KIM}", [1, 2, 3, 5, 6]),
        (
            "Tide tables as a time series\nMarsh growth under rising water\nA gauge for all",
            [1, 2, 3],
        ),
        ("10.5555/a\n10.5555/b\n2101.00001", [1, 2, 3]),
        (f"1. {LEE}\n{KIM}\n{LEE}", [1, 2, 3]),
        (f"{LEE}\n    {KIM}\n{WHO}", [1, 2, 3]),
        (f"12. {LEE}\n7. {KIM}\n8. {WHO}", [1, 2, 3]),
        (f"Papers on tides\n[1] {LEE}\n[2] {KIM}", [2, 3]),
        (f"Tides\nWe saw them in 2019.\nThey rose.\n# References\n- {LEE}\n- {KIM}", [5, 6]),
        (f"{LEE}\nReferences\n{KIM}", [1, 3]),
        (f"1. {LEE[:-7]}\n19. Springer.\n\n14\n\fReferences\n2. {KIM[:40]}\n{KIM[40:]}", [1, 6]),
        (f"[Lee19] {LEE[:40]}\n{LEE[40:]}\n[KI20] {KIM}", [1, 3]),
        (f"{LEE[:46]}\n{LEE[46:]}\n{WHO[:44]}\n{WHO[44:]}\n{KIM[:47]}\n{KIM[47:]}", [1, 3, 5]),
    ],
)
def test_references_start_where_a_person_would_say(content, lines):
    assert [item.line for item in read(content)] == lines


@pytest.mark.parametrize(
    ("content", "line", "fault"),
    [
        ("@book{a, title={A}}\n@book{b, title={B,\n}\n@book{c, title={C}}", 2, "Unexpected block"),
        ("@book{a, title={A}}\n@book{b, title={B}\n year=1}\n@book{c, title={C}}", 2, "a comma"),
        ("@book{a, title={A}}\nbook{b,\n title={B}}\n@book{c, title={C}}", 3, "in no entry"),
        ("TY  - JOUR\nTI  - A\nER  -\nTI  - B\nER  -\nTY  - JOUR\nTI  - C\nER  -", 4, "`TY`"),
        ('[{"id":1,"title":"A"},\n{"id":2 "title":"B"},\n{"id":3,"title":"C"}]', 2, "invalid JSON"),
        ("\\bibitem{a} A.\n\\bibitem B.\n\\bibitem{c} C.", 2, "no key"),
        (b"\xef\xbb\xbfA.\nJos\xe9\nC.", 2, "not in the encoding"),
    ],
)
def test_a_broken_entry_is_named_and_costs_only_itself(content, line, fault, caplog):
    first, broken, last = read(content)
    assert (first.text, last.text, broken.line) == ("A.", "C.", line) and fault in broken.fault
    assert f"list, line {line}: " in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "@book{a, title={A}}\n@book{b, title={B",
        "TY  - JOUR\nTI  - A\nER  -\nTY  - JOUR\nDO  - 10.5555/a",
        '[{"id":1,"title":"A"},\n{"id":2,"tit',
    ],
)
def test_a_file_that_is_cut_short_ends_in_a_broken_entry(content):
    assert [bool(item.fault) for item in read(content)] == [False, True]


def test_bibtex_has_abbreviations_parents_comments_and_repeated_keys():
    first, second, _ = read(
        '@STRING{ce = "Coastal"}\n% @article{gone, title={Gone}}\n@comment{x}\n'
        '@Article(a, AUTHOR = "Ann van Lee and others", Journal = ce # " Examples",\n'
        "  doi = {10.5555/a\\_1}, eprint = {2101.00001}, abstract = {On 10.5555/other})\n"
        "@inproceedings{a, title = {B}, title = {Again}, crossref = {p}}\n"
        "@proceedings{p, title = {Tides 9}, year = 2019}"
    )
    assert (first.reference["author"], first.reference["DOI"]) == ("van Lee, Ann", "10.5555/a_1")
    assert first.reference["journal-title"] == "Coastal Examples"
    assert first.reference["note"] == "arXiv:2101.00001" and "other" not in str(first.reference)
    assert second.reference == {"article-title": "B", "journal-title": "Tides 9", "year": "2019"}


@pytest.mark.parametrize(
    ("latex", "text"),
    [
        (r"Garc{\'\i}a \& {\v{S}}ob, 50% of $\alpha$-{DNA}", "García & Šob, 50% of \u03b1-DNA"),
        (r"\bibinfo{author}{A.~Lee}, \bibinfo {year}{2019}\BibitemShut {NoStop}", "A. Lee, 2019"),
        (r"\href{https://doi.org/10.5555/a_1--2}{\textit{Tides}}",
         "https://doi.org/10.5555/a_1--2 Tides"),
        (r"\href {\doibase 10.5555/a\_1} {\textbf{4}}", "10.5555/a_1 4"),
        (r"\urldef\tempurl \url{https://doi.org/10.5555/a} \showDOI{\tempurl}",
         "https://doi.org/10.5555/a"),
        (r"\APACjournalVolNumPages{Tides}{4}{2}{11}", "Tides, 4(2), 11"),
        (r"\APACrefatitle {Tide Tables} {Tide tables}.", "Tide tables."),
        (r"\mbox{A} \textsc{Lee}\hskip 1em plus 0.5em\relax IEEE", "A Lee IEEE"),
    ],
)  # fmt: skip
def test_latex_is_read_as_it_prints(latex, text):
    assert plain_text(latex) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"%PDF-1.7", "a PDF"),
        (b"\x89PNG\r\n", "a picture"),
        (b"\x7fELF\x02\x01\x01\0\0", "zero bytes"),
        (b"{\\rtf1\\ansi Lee}", "RTF"),
        (b"%0 Journal Article\n%T Tides", "EndNote"),
        (b"\\relax\n\\citation{a}", ".aux"),
        (b"references:\n- id: a\n  title: Tides", "YAML"),
        (b"% Encoding: UTF-8\n\n", "only comments"),
        (b"PMID- 123\nTI  - Tides", "PubMed"),
        (b"\\documentclass{article}\n\\bibliography{refs}", ".bib or .bbl"),
        (b'{"DOI": "10.5555/a", "title": ["A"]}', "holds records"),
    ],
)
def test_another_kind_of_file_is_refused_by_name(content, cause):
    with pytest.raises(InputError, match=f"list is not .*{cause}"):
        read(content)
