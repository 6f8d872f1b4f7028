"""The table of works, and what it and the edge list say of themselves."""

import pyarrow.parquet
import pytest

import citestream
from citecore.descriptions import Description
from sinks.export.works import DESCRIBED
from sinks.lookup import fullest_ref
from tests.support import library
from tests.support.cli import run
from tests.support.data import dataset, text, work, write_jsonl
from tests.support.library import ABSENT, ALIAS, ARXIV, MAIN, TITLE, UNDATED, WITHHELD


def rows(path):
    return pyarrow.parquet.read_table(path).to_pylist()


@pytest.fixture
def tables(pipeline, tmp_path):
    """Runs the pipeline, and returns the paths of the table of works and of the edge list."""

    def export(records, name="one", with_matched=True, **options):
        paths = {table: tmp_path / f"{name}-{table}.parquet" for table in ("works", "edges")}
        pipeline(records, outputs=paths | {"with_matched": with_matched}, **options)
        return paths.values()

    return export


def test_every_field_of_a_description_has_a_column():
    in_other_columns = {"more_authors", "orcids", "notice"}
    assert DESCRIBED.keys() == set(Description.__struct_fields__) - in_other_columns


@pytest.mark.parametrize("with_matched", [True, False])
def test_a_row_says_what_a_lookup_says(tables, tmp_path, with_matched):
    state = tmp_path / "state"
    records = [*library.records(), work(ALIAS, title=["Duplicate"])]
    path, edges = tables(records, state=state, match=True, with_matched=with_matched)
    works = {row["doi"]: row for row in rows(path)}
    assert list(works) == sorted(works) and ALIAS not in works
    assert {row[end] for row in rows(edges) for end in ("citing", "cited")} < works.keys()
    with citestream.open(state, with_matched=with_matched) as index:
        for doi, row in works.items():
            found = index.work(fullest_ref(doi))
            said = {"registry": found.registry, "cites_count": found.cites_count, **found.counts}
            assert said.items() <= row.items(), doi
    assert works[MAIN] == {
        **{"doi": MAIN, "registry": "crossref", "citation_count": 4 + with_matched},
        **{"publisher": 3, "crossref": 0, "mined": 1 + with_matched, "cites_count": 0},
        **{"title": TITLE, "authors": ["Alpha, First", "Beta, B.", "Gamma, G."], "author_count": 4},
        **{"year": 2019, "date": "2019-04-02", "type": "journal-article", "retracted": True},
        **{"venue": "Coastal Examples", "issns": ["1234-5678"]},
        **{"volume": "12", "issue": "3", "pages": "45-67"},
        **dict.fromkeys(["print_date", "online_date", "member", "retracted_on", "notice_date"]),
        **{"notice_kind": "retraction", "notice_doi": "10.5555/notice"},
        "all_authors": [
            {"name": name, "orcid": None}
            for name in ("Alpha, First", "Beta, B.", "Gamma, G.", "Delta, D.")
        ],
    }
    assert works[f"10.48550/arxiv.{ARXIV}"]["citation_count"] == 2
    assert (works[WITHHELD]["cites_count"], works[WITHHELD]["volume"]) == (None, None)
    assert {works[doi][name] for doi in (ABSENT, UNDATED) for name in DESCRIBED} == {None}


def test_the_metadata_come_from_the_records_in_whatever_order(tables):
    first, second = tables(library.records()), tables(library.records()[::-1], "two")
    for path, other in zip(first, second, strict=True):
        assert path.read_bytes() == other.read_bytes()
        assert pyarrow.parquet.read_schema(path).metadata == {
            b"citestream.version": citestream.__version__.encode(),
            b"citestream.data_date": b"2026-03-01T08:00:00Z",
            b"citestream.datacite_date": b"2026-02-01T08:00:00Z",
        }


def test_an_edge_has_the_key_of_each_of_its_references(tables):
    keys = ["ref-é", 7, None, ["odd"]]
    references = [{**text(f"[{n}] doi:{MAIN}"), "key": key} for n, key in enumerate(keys)]
    _, edges = tables([work(UNDATED, *references, MAIN)])
    assert [row["reference_keys"] for row in rows(edges)] == [["ref-é", "7", None, None, None]]


def test_a_pipeline_for_arxiv_alone_still_counts_all_citations(tmp_path):
    outputs = citestream.Outputs(source="arxiv", arxiv=tmp_path / "a", works=tmp_path / "w")
    records = library.records()
    works, data = (
        write_jsonl(tmp_path / "in", records[:-2]),
        write_jsonl(tmp_path / "d", records[-2:]),
    )
    citestream.run_pipeline(works, outputs, datacite_records=data, workers=1)
    assert [
        (r["citation_count"], r["title"]) for r in rows(tmp_path / "w") if r["doi"] == MAIN
    ] == [(4, TITLE)]


@pytest.mark.slow
def test_a_state_of_format_1_gives_counts_and_no_date(tmp_path):
    run(
        "export", "--state", library.of_format_1(tmp_path, "sink"), "--output-works", tmp_path / "w"
    )
    counts = {
        r["doi"]: (r["citation_count"], r["cites_count"], r["title"]) for r in rows(tmp_path / "w")
    }
    assert counts["10.5555/a1"] == (2, None, None)
    assert list(pyarrow.parquet.read_schema(tmp_path / "w").metadata) == [b"citestream.version"]


@pytest.mark.slow
def test_sinks_write_the_embedded_runners_bytes(deployment, tables, tmp_path):
    for name in ("extract", "validate", "sink-2"):
        deployment.start(name)
    deployment.start("sink", "--output-works", tmp_path / "share", "--export-every", 600)
    deployment.replay([*library.records(), dataset("10.5556/uncited")])
    expected = tables(library.records())
    deployment.settle()
    states = [f"--state={tmp_path / name}" for name in ("sink", "sink-2")]
    run("export", *states, "--output-works", tmp_path / "w", "--output-edges", tmp_path / "e")
    assert [(tmp_path / name).read_bytes() for name in "we"] == [p.read_bytes() for p in expected]
    deployment.stop("sink")
    share, whole = rows(tmp_path / "share"), rows(tmp_path / "w")
    assert 0 < len(share) < len(whole) and all(row in whole for row in share)
