"""The faster ways of loading give the bytes of the plainest."""

import gzip
import json
import logging
import shutil
import tarfile

import pyarrow.parquet
import pytest

from citecore.runtime import machine, progress
from citestream import Outputs, run_pipeline
from citestream.runners import disk
from citestream.runners.job import Job
from citestream.runners.sources import Sources
from producers.files import chunks
from producers.files.inputs import Input
from tests.support import corpus
from tests.support.cli import run
from tests.support.data import dataset, text, work, write_jsonl
from tests.support.outputs import citers, differing

pytestmark = pytest.mark.slow

FIRST, SECOND = corpus.works(600), corpus.works(660, seed=2, indexed=1500, share=0.3)
RECORDS = [*FIRST[:300], *SECOND, *FIRST[300:], *FIRST[:20]]


@pytest.mark.parametrize(("workers", "batch_size"), [(1, 500), (3, 900)])
def test_a_load_without_the_feed_with_versions_within_and_across_commits(
    pipeline, tmp_path, monkeypatch, workers, batch_size
):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 30_000)
    plainest = pipeline(RECORDS, corpus.datasets(), state=tmp_path / "with-feed")
    expected = pipeline.summary
    options = {
        "workers": workers,
        "batch_size": batch_size,
        "state": tmp_path / "no-feed",
        "feed": False,
    }
    assert differing(pipeline(RECORDS, corpus.datasets(), **options), plainest) == []
    assert pipeline.summary.lost_versions == expected.lost_versions > 0
    status = [
        json.loads(run("status", "--json", "--state", tmp_path / s).stdout)
        for s in ("no-feed", "with-feed")
    ]
    assert status[0]["counts"] == status[1]["counts"] | {"changes": 0}
    assert "no fault" in run("verify", "--state", tmp_path / "no-feed").stderr


def test_small_gzip_files_are_left_for_workers_to_inflate(pipeline, tmp_path):
    (folder := tmp_path / "files").mkdir()
    for at in range(0, len(RECORDS), 100):
        lines = write_jsonl(tmp_path / "plain", RECORDS[at : at + 100]).read_bytes()
        (folder / f"{at:04}.jsonl.gz").write_bytes(gzip.compress(lines))
    with tarfile.open(tmp_path / "files.tar", "w") as archive:
        archive.add(folder, "files")
    expected = pipeline(RECORDS)
    for source in (folder, tmp_path / "files.tar"):
        parts = [part for chunk in chunks.cut(Input(source).contents()) for part in chunk]
        assert {type(part) for part in parts} == {chunks.PackedPart}
        assert differing(pipeline(source, workers=2), expected) == []


def narrow_and_whole(tmp_path, source, works, datacite):
    """Returns the narrow run's summary, after comparing its files with those of a kept state."""
    inputs = {"inputs": write_jsonl(tmp_path / "w", works), "workers": 1, "count_failed": False}
    inputs["datacite_records"] = write_jsonl(tmp_path / "d", datacite)
    summaries = [
        run_pipeline(outputs=Outputs(source=source, **{source: tmp_path / name}), **inputs, **more)
        for name, more in (("narrow", {}), ("whole", {"state": tmp_path / "state"}))
    ]
    for view in ("", "_asserted", "_mined"):
        assert (tmp_path / f"narrow{view}").read_bytes() == (tmp_path / f"whole{view}").read_bytes()
    assert summaries[0].citations[source] == summaries[1].citations[source]
    return summaries[0]


@pytest.mark.parametrize("source", ["arxiv", "datacite"])
def test_dropping_what_no_output_can_hold_changes_no_byte(tmp_path, source):
    tricky = [
        work("10.5555/x1", "10.5556/d.1", "10.48550/arXiv.2101.00001", indexed=1),
        work("10.5555/x1", "10.5555/w.1", indexed=2),
        work("10.5555/x2", text("10.5556/d.2. 004"), text("10.5555/nothing1.10.5556/d.3")),
        work("10.5556/d.2.004"),
        work("10.5555/x3", "10.5555/w.1", text("https://zenodo.org/records/123456")),
        work("10.5555/x4", "10.5555/w.1", "l0,5281/zenodo.123456", text("10.5281/zenodo.123456.")),
        work("10.5555/x5", "10.5555/w.1", {"DOI": ["10.5281/zenodo.123456"], "odd": 1}),
    ]
    datasets = [*corpus.datasets(), dataset("10.5281/zenodo.123456")]
    summary = narrow_and_whole(tmp_path, source, RECORDS + tricky, datasets)
    assert source == "arxiv" or len(citers(tmp_path / "narrow")["10.5281/zenodo.123456"]) == 3
    assert summary.counts_failed == (source == "arxiv") and "failed" not in summary.cited_works
    assert not any("10.5555/x1" in citing for citing in citers(tmp_path / "narrow").values())


def test_an_arxiv_run_knows_each_registry_and_saves_whole_indexes(tmp_path):
    known, of_crossref, unknown = (f"10.48550/arxiv.2101.0000{n}" for n in (1, 2, 3))
    works = [work("10.5555/a", known, of_crossref, unknown), work(of_crossref)]
    inputs = {
        "inputs": write_jsonl(tmp_path / "w", works),
        "datacite_records": write_jsonl(tmp_path / "d", [dataset(known), dataset("10.5556/d")]),
    }
    files = {"source": "arxiv", "arxiv": tmp_path / "valid", "arxiv_failed": tmp_path / "failed"}
    run_pipeline(outputs=Outputs(**files), **inputs)
    valid = [json.loads(line) for line in (tmp_path / "valid").read_text().splitlines()]
    assert [line["arxiv_id"] for line in valid] == ["2101.00001", "2101.00002"]
    assert json.loads((tmp_path / "failed").read_text())["reason"] == "not-in-index"

    saved = {f"{name}_index": tmp_path / name for name in ("crossref", "datacite")}
    run_pipeline(outputs=Outputs(**files, **saved), **inputs)
    dois = [pyarrow.parquet.read_table(path)["doi"].to_pylist() for path in saved.values()]
    assert dois == [[of_crossref, "10.5555/a"], [known, "10.5556/d"]]


def test_a_datacite_record_among_the_works_is_not_missed(tmp_path):
    works = [work("10.5555/b1", "10.5557/late1"), dataset("10.5557/late1")]
    narrow_and_whole(tmp_path, "datacite", works, corpus.datasets())
    assert list(citers(tmp_path / "narrow")) == ["10.5557/late1"]


def test_python_callers_still_get_the_failed_counted(tmp_path):
    outputs = Outputs(source="datacite", datacite=tmp_path / "out")
    works = write_jsonl(tmp_path / "w", [work("10.5555/b1", "10.5555/a1"), dataset("10.5556/d1")])
    assert run_pipeline(works, outputs, datacite_records=works).cited_works == {"failed": 1}


def test_a_long_run_reports_its_export_and_a_disk_that_looks_too_small(
    pipeline, monkeypatch, caplog
):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(1, 0, 1000))
    with caplog.at_level(logging.INFO, "citecore"), caplog.at_level(logging.INFO, "citestream"):
        pipeline(RECORDS)
    steps = [
        message.partition(",")[0].partition(":")[0]
        for message in caplog.messages
        if " left" in message
    ]
    assert list(dict.fromkeys(steps)) == ["Reading", "Sorting the citations", "Writing the files"]
    assert caplog.messages[0].startswith("This may need about")


@pytest.mark.parametrize(
    ("cores", "megabytes", "workers"), [(64, 2000, 2), (3, 8000, 3), (4, 300, 1)]
)
def test_workers_are_as_many_as_a_container_allows(
    tmp_path, monkeypatch, cores, megabytes, workers
):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(128))
    monkeypatch.setattr(machine, "_BYTES_A_WORKER", 600 << 10)
    (tmp_path / "cpu.max").write_text(f"{cores * 100_000} 100000\n")
    (tmp_path / "memory.max").write_text(f"{megabytes << 10}\n")
    assert machine.default_workers(tmp_path) == workers


@pytest.mark.parametrize("match", [False, True])
def test_the_warning_of_a_small_disk_counts_the_match_table(tmp_path, monkeypatch, caplog, match):
    snapshot = tmp_path / "works.jsonl.gz"
    snapshot.write_bytes(gzip.compress("\n".join(map(json.dumps, FIRST[:5])).encode()))
    free = snapshot.stat().st_size * (disk.STATE + disk.MATCH / 2)
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(1, 0, free))
    job = Job(state=tmp_path / "state", feed=None, match=match)
    job.warn_of_disk(Sources(works=snapshot), None)
    assert ("This may need about" in caplog.text) == match


def test_parquet_outputs_count_for_the_disk_at_their_own_size(tmp_path):
    def need(**named):
        return sum(each.size for each in disk.for_export(Outputs(**named), tmp_path, 1000))

    assert 0 < need(works="w.parquet") < need(edges="e.parquet") < need(crossref="c.parquet")
    assert need(crossref="c.parquet") < need(crossref="c.jsonl") / 2


@pytest.mark.parametrize(("name", "warns"), [("t.CSV", True), ("t.jsonl", True), ("t.pq", False)])
def test_a_table_that_is_named_as_text_gets_a_warning(tmp_path, caplog, name, warns):
    Outputs(works=tmp_path / name).check()
    assert ("will be Parquet" in caplog.text) == warns
