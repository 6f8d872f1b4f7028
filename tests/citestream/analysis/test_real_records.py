import gzip
from itertools import islice
from pathlib import Path

import orjson

from tests.citestream.analysis.inputs import results, rows
from tests.support.cli import run
from tests.support.data import write_jsonl


def dump_of(samples):
    folder = samples / "opencitations"
    works, sources = folder / "openalex-works.jsonl.gz", folder / "openalex-sources.jsonl.gz"
    return "--strict", "--openalex-works", works, "--openalex-sources", sources


def test_the_meta_sample_maps_and_its_multi_mapped_rows_are_categorised(analyze, samples):
    analyze("map --meta", samples / "opencitations/meta-sample.csv", *dump_of(samples))
    assert (len(rows("analysis/mapped")), len(rows("analysis/non_mapped"))) == (13, 13)
    assert ("omid:br/06041", "W2006761296", "journal article") in rows("analysis/mapped")
    # Its DOI is that of a work in the sample, but it has an ISSN too.
    assert ("omid:br/06201135579", "journal") in rows("analysis/non_mapped")
    analyze("multi-mapped", *dump_of(samples))
    # The book's two DOIs have two prefixes, and the standard's have one.
    expected = {"reference book": {"non classified": 1}, "standard": {"C": 1}}
    assert results("categories") == {"works": expected, "sources": {}}


def test_every_doi_of_a_state_of_real_works_is_mapped_or_traced(analyze, samples):
    with gzip.open(samples / "crossref-works.jsonl.gz") as lines:
        works = list(map(orjson.loads, islice(lines, 0, None, 5)))
    run("replay", "--state", "state", "--no-feed", write_jsonl(Path("works"), works))
    analyze("map --state state", *dump_of(samples))
    analyze("unmapped --state state")
    registered = {f"doi:{work['DOI'].lower()}" for work in works}
    aliases = {f"doi:{alias.lower()}" for work in works for alias in work.get("aliases", ())}
    seen = {omid.lower() for omid, _, type_ in rows("analysis/resources") if type_ == "work"}
    assert seen == registered - aliases
    by_source = [counts for each in results("unmapped").values() for counts in each.values()]
    assert sum(counts["other_pids"] for counts in by_source) == results("mapping")["non_mapped"]
    assert rows("analysis/unseen") == []
