"""Output is a function of the set of input records."""

import gzip
import random
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from citestream import run_pipeline
from producers.files import chunks
from tests.support.cli import run
from tests.support.data import dataset, text, work, write_jsonl
from tests.support.outputs import (
    assert_feed_folds_to_export,
    citers,
    differing,
    every_output,
    feed_lines,
    output_flags,
)

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


def test_a_newer_version_retracts_and_an_older_one_changes_nothing(pipeline, tmp_path):
    state = tmp_path / "state"
    pipeline([work(A), work(B), work(C, A, indexed=2)], state=state)
    for version in (work(C, B, indexed=3), work(C, A, indexed=1)):
        out = pipeline([version], state=state)
        assert citers(out / "crossref.jsonl") == {B: {C: "publisher"}}


def test_versions_are_ordered_by_time_in_whichever_form_it_is_given(pipeline):
    times = [
        {"date-parts": [[2020, 2]]},
        {"date-time": "2021-01-01T00:00:00Z"},
        {"timestamp": {"$numberLong": "1700000000000"}},
    ]
    versions = [work(C, f"10.5555/v{n}") | {"indexed": time} for n, time in enumerate(times)]
    for newest in (1, 2):
        out = pipeline(versions[newest::-1])
        assert list(citers(out / "crossref_failed.jsonl")) == [f"10.5555/v{newest}"]


def test_a_tie_is_broken_by_content_not_by_order(pipeline):
    versions = [work(C, A), work(C, B), work(C)]
    out = pipeline(versions)
    assert len(citers(out / "crossref_failed.jsonl")) == 1
    assert differing(pipeline(versions[::-1]), out) == []


def test_a_version_that_withholds_its_list_only_registers(pipeline):
    withheld = work(C, indexed=9) | {"references-count": 12}
    for versions in ([work(C, A), withheld], [withheld, work(C, A)]):
        out = pipeline([*versions, work(A, C)])
        assert citers(out / "crossref.jsonl") == {A: {C: "publisher"}, C: {A: "publisher"}}


def test_a_reindexed_work_with_the_same_references_makes_no_change(pipeline, tmp_path):
    state, record = tmp_path / "state", work(C, A, text(f"{B}."))
    pipeline([record], state=state)
    reordered = [dict(reversed(reference.items())) for reference in record["reference"]]
    pipeline([work(C, *reordered, indexed=5)], state=state)
    assert [change["op"] for change in feed_lines(state)] == ["add", "add"]


def test_a_citation_moves_when_a_better_reading_is_registered_later(pipeline, tmp_path):
    state, stub, whole = tmp_path / "state", "10.5555/p.2010", "10.5555/p.2010.002"
    pipeline([work(stub), work(C, text(f"{stub}. 002"))], state=state)
    out = pipeline([work(whole)], state=state)
    assert citers(out / "crossref.jsonl") == {whole: {C: "mined"}}
    changes = [(change["op"], change["cited"]) for change in feed_lines(state)]
    assert changes == [("add", stub), ("retract", stub), ("add", whole)]


# A way to write a DOI, its provenance, and its readings: the first registered one, else the DOI.
WAYS = [
    (lambda d: {"DOI": d, "doi-asserted-by": "publisher"}, "publisher", lambda d: [d]),
    (lambda d: {"DOI": d.upper(), "doi-asserted-by": "crossref"}, "crossref", lambda d: [d]),
    (lambda d: {"DOI": f"{d}.", "doi-asserted-by": "crossref"}, "crossref", lambda d: [f"{d}.", d]),
    (lambda d: text(f"See {d}."), "mined", lambda d: [d, f"{d}."]),
    (lambda d: text(f"See {d}. 001"), "mined", lambda d: [f"{d}.001", d, f"{d}."]),
]
STEMS = st.sampled_from([A, B, C])
DOIS = st.builds(str.__add__, STEMS, st.sampled_from(["", "", ".", ".001"]))
LISTS = st.none() | st.lists(st.tuples(st.sampled_from(WAYS), STEMS), max_size=4)


def naive(versions, datacite):
    """The citations of each output. `versions` are (DOI, list or None), oldest first."""
    registry = dict.fromkeys(datacite, "datacite") | {doi: "crossref" for doi, _ in versions}
    outputs = defaultdict(lambda: defaultdict(dict))
    for citing, listed in {doi: listed for doi, listed in versions if listed is not None}.items():
        for (_, provenance, readings), stem in listed:
            cited = next((doi for doi in readings(stem) if doi in registry), stem)
            if cited != citing:
                entries = outputs[registry.get(cited, "crossref_failed")][cited]
                ranked = ["mined", "crossref", "publisher"].index
                entries[citing] = max(provenance, entries.get(citing, "mined"), key=ranked)
    return outputs


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.lists(st.tuples(DOIS, LISTS), min_size=1, max_size=8),
    st.sets(DOIS, max_size=2),
    st.randoms(),
)
def test_any_order_and_split_gives_what_a_naive_model_gives(versions, datacite, rng):
    records = [
        work(doi, *(way[0](stem) for way, stem in listed or ()), indexed=time)
        | {"reference-count": int(listed is None)}
        for time, (doi, listed) in enumerate(versions, 1)
    ]
    records += rng.choices(records, k=2)
    rng.shuffle(records)
    cut = rng.randrange(1, len(records))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (part, dois) in enumerate([(records[:cut], ()), (records[cut:], datacite)]):
            run_pipeline(
                write_jsonl(folder / f"works{number}", part),
                every_output(folder / "out"),
                datacite_records=write_jsonl(
                    folder / f"d{number}", map(dataset, ["10.5556/d", *dois])
                ),
                state=folder / "state",
            )
        expected = naive(versions, datacite)
        for output in ("crossref", "datacite", "crossref_failed"):
            assert citers(folder / "out" / f"{output}.jsonl") == expected[output]
        assert_feed_folds_to_export(folder / "state", folder / "out")


def test_real_versions_give_the_same_bytes_in_any_order_split_and_worker_count(
    samples, pipeline, tmp_path, monkeypatch
):
    path = samples / "crossref-versions.jsonl.gz"
    expected = pipeline(path)
    assert sum(pipeline.summary.cited_works.values()) > 1000
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    random.Random(1).shuffle(lines)
    parts = [tmp_path / f"part{number}" for number in range(3)]
    for number, part in enumerate(parts):
        part.write_bytes(b"".join(lines[number::3]))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 300_000)
    assert differing(pipeline(parts, workers=2, batch_size=1000), expected) == []
    for part in [*parts, expected / "datacite.in"]:
        run("replay", part, "--state", tmp_path / "state", "--workers", 1)
    run("export", "--state", tmp_path / "state", *output_flags(tmp_path / "out"))
    assert differing(tmp_path / "out", expected) == []
    assert_feed_folds_to_export(tmp_path / "state", tmp_path / "out")


@pytest.mark.slow
def test_ingesting_sorted_files_gives_the_bytes_that_small_commits_give(pipeline, tmp_path):
    def version(first, indexed):
        targets = [f"10.5555/t{n}" for n in range(first, first + 26_000)]
        return [work(doi, *targets, indexed=indexed) for doi in (A, B)]

    pipeline(version(0, 1), state=tmp_path / "state", feed=False)
    assert list((tmp_path / "state").glob("partitions/0/*.sst"))
    bulk = pipeline(version(25_900, 2), state=tmp_path / "state", feed=False)
    for record in version(25_900, 2):
        small = pipeline([record], state=tmp_path / "small", feed=False)
    assert differing(bulk, small) == []
    assert pipeline.summary.cited_works == {"failed": 26_000}
