import gzip
import json

import pyarrow
import pyarrow.parquet
import pytest

from citecore.storage.compression import zstd
from citestream import Outputs, run_pipeline
from sinks.export import files as export
from sinks.export import lines, spill
from tests.support import corpus
from tests.support.data import dataset, read_jsonl, text, work, write_jsonl
from tests.support.outputs import citers, differing, reasons

A, B, C, D = (f"10.5555/{letter}1" for letter in "abcd")


def test_a_line_has_the_rust_tools_shape_and_each_view_recounts(pipeline):
    asserted, mined = {"DOI": A.upper(), "doi-asserted-by": "publisher"}, text(f"doi.org/{A}")
    out = pipeline([work(A), work(C, mined), work(B, mined, asserted)])
    text_match = {"raw_match": f"doi.org/{A}", "provenance": "mined", "reference": mined}
    field_match = {"raw_match": A.upper(), "provenance": "publisher", "reference": asserted}
    by_b = {"doi": B, "provenance": "publisher", "matches": [text_match, field_match]}
    by_c = {"doi": C, "provenance": "mined", "matches": [text_match]}
    for view, matches, entries in [
        ("", 3, [by_b, by_c]),
        ("_asserted", 2, [by_b]),
        ("_mined", 1, [by_c]),
    ]:
        assert read_jsonl(out / f"crossref{view}.jsonl") == [
            {
                "doi": A,
                "reference_count": matches,
                "citation_count": len(entries),
                "cited_by": entries,
            }
        ]
    assert (out / "datacite_mined.jsonl").read_bytes() == b""


def test_the_flat_layout_puts_the_best_match_on_the_entry(pipeline):
    out = pipeline([work(A), work(B, text(A), f"{A}.")], outputs={"layout": "flat"})
    (line,) = read_jsonl(out / "crossref.jsonl")
    reference = {"DOI": f"{A}.", "doi-asserted-by": "publisher"}
    assert line["reference_count"] == 2
    assert line["cited_by"] == [
        {
            "doi": B,
            "provenance": "publisher",
            "raw_match": f"{A}.",
            "repair": "punctuation",
            "reference": reference,
        }
    ]


def test_each_view_is_sorted_by_its_own_count_then_by_doi(pipeline):
    out = pipeline([work(A), work(B), work(C, A, text(B)), work(D, text(B), C)])
    assert list(citers(out / "crossref.jsonl")) == [B, A, C]
    assert list(citers(out / "crossref_asserted.jsonl")) == [A, C]


def test_a_work_that_cites_itself_is_not_listed(pipeline):
    out = pipeline([work(A, A.upper(), text(f"{A}/full"))])
    assert citers(out / "crossref.jsonl") == citers(out / "crossref_failed.jsonl") == {}


def test_a_reference_cannot_pass_for_a_match_or_a_provenance(pipeline):
    odd = {
        "DOI": A,
        "doi-asserted-by": "crossref",
        "provenance": "mined",
        "matches": [{"raw_match": 1}],
    }
    (line,) = read_jsonl(pipeline([work(A), work(B, odd)]) / "crossref_asserted.jsonl")
    assert (line["reference_count"], line["cited_by"][0]["matches"][0]["reference"]) == (1, odd)


def test_each_registry_gets_its_own_and_the_rest_fail_with_a_reason(pipeline):
    mirrored = dataset(C) | {"relationships": {"client": {"data": {"id": "crossref.citations"}}}}
    cited = [A, C, "10.5556/d1", "10.5556/draft1", "10.5599/x1"]
    records = [dataset("10.5556/D1"), dataset("10.5556/draft1", "draft"), dataset(A), mirrored]
    out = pipeline([work(A), work(B, *cited)], records)
    assert list(citers(out / "crossref.jsonl")) == [A, C]
    assert list(citers(out / "datacite.jsonl")) == ["10.5556/d1"]
    failed = {"10.5556/draft1": "not-in-index", "10.5599/x1": "unknown-prefix"}
    assert (
        reasons(out / "crossref_failed.jsonl") == reasons(out / "datacite_failed.jsonl") == failed
    )
    assert pipeline.summary.cited_works == {"crossref": 2, "datacite": 1, "failed": 2}


@pytest.mark.parametrize(
    ("source", "valid", "other"), [("crossref", A, "10.5556/d1"), ("datacite", "10.5556/d1", A)]
)
def test_with_one_source_the_other_registrys_dois_fail(tmp_path, source, valid, other):
    works = write_jsonl(tmp_path / "w", [work(A), work(B, A, "10.5556/d1")])
    records = write_jsonl(tmp_path / "d", [dataset("10.5556/d1")])
    files = {source: tmp_path / "valid", f"{source}_failed": tmp_path / "failed"}
    run_pipeline(works, Outputs(source=source, **files), datacite_records=records)
    assert list(citers(tmp_path / "valid")) == [valid]
    assert reasons(tmp_path / "failed") == {other: "other-agency"}


def test_arxiv_output_has_ids_however_written_and_datacite_only_those_written_as_dois(pipeline):
    works = [
        work(A, text("arXiv:2101.00007v2"), text("hep-th/9901001")),
        work(B, "10.48550/arXiv.2101.00007"),
    ]
    out = pipeline(works, [dataset("10.48550/ARXIV.2101.00007")])
    assert read_jsonl(out / "arxiv.jsonl")[0]["arxiv_doi"] == "10.48550/arXiv.2101.00007"
    assert citers(out / "arxiv.jsonl") == {"2101.00007": {A: "mined", B: "publisher"}}
    assert citers(out / "datacite.jsonl") == {"10.48550/arxiv.2101.00007": {B: "publisher"}}
    assert reasons(out / "arxiv_failed.jsonl") == {"hep-th/9901001": "not-in-index"}


def test_spilling_long_lines_and_splitting_the_keys_change_no_byte(pipeline, monkeypatch):
    works = corpus.works(600) + [
        work(f"10.5555/fan.{n}", A if n % 3 else text(A)) for n in range(5000)
    ]
    expected = pipeline(works)
    monkeypatch.setattr(lines, "_LONG_LINE_BYTES", 1000)
    monkeypatch.setattr(spill, "_BUFFER_BYTES", 5000)
    monkeypatch.setattr(export, "_CITATIONS_A_TASK", 100)
    assert differing(pipeline(works), expected) == []
    assert differing(pipeline(works, workers=2), expected) == []
    assert len(citers(expected / "crossref_failed.jsonl")[A]) == 5000


@pytest.mark.parametrize(
    ("suffix", "unpack"), [(".gz", gzip.decompress), (".zst", zstd.decompress)]
)
def test_a_name_that_says_so_is_compressed(tmp_path, suffix, unpack):
    works = write_jsonl(tmp_path / "w", [work(A), work(B, A)])
    for name in ("c.jsonl", f"c.jsonl{suffix}"):
        run_pipeline(works, Outputs(source="crossref", crossref=tmp_path / name))
    for view in ("c", "c_asserted", "c_mined"):
        packed = (tmp_path / f"{view}.jsonl{suffix}").read_bytes()
        assert packed and unpack(packed) == (tmp_path / f"{view}.jsonl").read_bytes()


def test_edges_have_one_row_a_citation(pipeline, tmp_path):
    cited = work(A, issued={"date-parts": [[2019]]})
    citing = work(B, f"{A}.", text(A), text(C), issued={"date-parts": [[2021, 3]]})
    pipeline([cited, citing], outputs={"edges": tmp_path / "e"})
    rows = [list(row.values()) for row in pyarrow.parquet.read_table(tmp_path / "e").to_pylist()]
    assert [row[:10] for row in rows] == [
        [B, A, "doi", "publisher", "crossref", None, f"{A}.", "punctuation", 2, None],
        [B, C, "doi", "mined", "failed", "not-in-index", C, None, 1, None],
    ]
    assert [row[10:14] for row in rows] == [
        [None, None, "2021-03", cited] for cited in ("2019", None)
    ]


def test_a_saved_index_has_the_rust_tools_columns_and_stands_in_for_its_records(pipeline, tmp_path):
    saved = {"crossref_index": tmp_path / "c.parquet", "datacite_index": tmp_path / "d.parquet"}
    first = pipeline([work(A), work(B, A, "10.5556/d1")], [dataset("10.5556/d1")], outputs=saved)
    assert pyarrow.parquet.read_table(tmp_path / "c.parquet").to_pydict() == {"doi": [A, B]}
    assert pyarrow.parquet.read_table(tmp_path / "c.parquet.prefixes").to_pydict() == {
        "prefix": ["10.5555"]
    }
    assert differing(pipeline([work(B, A, "10.5556/d1")], **saved), first) == []


def test_an_index_loads_with_or_without_its_prefixes(pipeline, tmp_path):
    index, works = tmp_path / "c.parquet", [work(B, "10.5557/a1", "10.5557/b1", "10.5558/c1")]
    dois = pyarrow.array(["10.5557/A1", None], pyarrow.large_string())
    pyarrow.parquet.write_table(pyarrow.table({"doi": dois}), index)
    out = pipeline(works, crossref_index=index)
    assert reasons(out / "crossref_failed.jsonl") == {
        "10.5557/b1": "not-in-index",
        "10.5558/c1": "unknown-prefix",
    }
    assert json.loads(pipeline.summary.dead_letter_file.read_text())["position"] == "row 2"
    pyarrow.parquet.write_table(pyarrow.table({"prefix": ["10.5558"]}), f"{index}.prefixes")
    out = pipeline(works, crossref_index=index)
    assert reasons(out / "crossref_failed.jsonl")["10.5558/c1"] == "not-in-index"
