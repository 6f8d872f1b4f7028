"""A journal's and an author's figures on the real sample, against a count from its JSON."""

import csv
import gzip
import json
from collections import Counter

import pytest

from tests.support.cli import run

pytestmark = pytest.mark.slow


def test_each_work_has_the_citations_that_the_json_asserts(samples, tmp_path):
    issn, orcid, sample = "0378-3839", "0000-0001-9232-4042", samples / "crossref-works.jsonl.gz"
    cited, of_journal, of_author = Counter(), set(), set()
    with gzip.open(sample) as lines:
        for work in map(json.loads, lines):
            doi = work["DOI"].lower()
            cited.update({ref.get("DOI", "").lower() for ref in work.get("reference", ())} - {doi})
            if issn in work.get("ISSN", ()):
                of_journal.add(doi)
            if any(person.get("ORCID", "").endswith(orcid) for person in work.get("author", ())):
                of_author.add(doi)
    run("replay", sample, "--state", tmp_path, "--workers=1", "--no-feed")
    for option, dois in ((f"--issn={issn}", of_journal), (f"--orcid={orcid}", of_author)):
        table = run("lookup", option, "--counts", "--only=asserted", "--state", tmp_path).stdout
        counts = {r["doi"]: int(r["citation_count"]) for r in csv.DictReader(table.splitlines())}
        assert counts == {doi: cited[doi] for doi in dois} and any(counts.values())
