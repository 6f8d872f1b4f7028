"""Against what publishers, Crossref and a published repair study say the DOIs are."""

import csv
import re

from citestream import extract_matches
from tests.support.data import read_jsonl


def test_a_doi_that_is_asserted_is_also_mined_from_the_text_that_spells_it(samples):
    def letters(text):
        return re.sub(r"[^a-z0-9]", "", text.lower())

    pairs = {
        (reference["unstructured"], reference["DOI"].lower())
        for work in read_jsonl(samples / "crossref-works.jsonl.gz")
        for reference in work.get("reference", ())
        if reference.get("DOI", "").isascii() and {"DOI", "unstructured"} <= reference.keys()
        if letters(reference["DOI"]) in letters(reference["unstructured"])
    }
    registered = {doi for _, doi in pairs if " " not in doi}
    hits = sum(
        doi in [m.id for m in extract_matches({"unstructured": text}, registered=registered)]
        for text, doi in pairs
        if doi in registered
    )
    assert hits >= 0.995 * len(pairs) > 3000


def test_damaged_doi_fields_reach_their_published_repair(samples):
    with (samples / "doi-repairs.csv").open(encoding="utf-8") as file:
        repairs = {
            row["Invalid_cited_DOI"]: row["Valid_DOI"].lower() for row in csv.DictReader(file)
        }
    registered = {doi for doi in repairs.values() if "/" in doi}
    wrong = {
        written
        for written, doi in repairs.items()
        if doi in registered
        if [match.id for match in extract_matches({"DOI": written}, registered=registered)] != [doi]
    }
    assert len(registered) > 2000
    assert wrong == set()
