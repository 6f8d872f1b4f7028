import json
import subprocess
import threading

import pytest

from citecore.errors import InputError, StateError
from citecore.storage.rocks import Database
from processors.contributors.settings import OrcidSettings
from tests.support.cli import run, start
from tests.support.data import dataset, read_jsonl, work, write_jsonl
from tests.support.loopback import Reply, serving
from tests.support.orcid import X, credited, made_up_orcid, orcid_api

pytestmark = pytest.mark.slow

A, B = "10.5555/a", "10.5555/b"


def files(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*.csv")}


def test_a_killed_run_resumes_at_its_chunk_and_leaves_no_lock(tmp_path):
    orcids = [made_up_orcid(number) for number in range(1, 5)]
    works = [
        credited("crossref", f"10.5555/{n}", ("Doe, Jane", orcid)) | {"reference": [{"DOI": B}]}
        for n, orcid in enumerate(orcids)
    ]
    reached, killed = threading.Event(), threading.Event()

    def answer(request):
        if request.path.endswith(orcids[2]):
            reached.set()
            killed.wait(60)
        return Reply({"orcid-identifier": {"path": request.path.rpartition("/")[2]}})

    with serving(answer) as api:
        command = ["convert", "crossref", "-i", write_jsonl(tmp_path / "in.jsonl", works)]
        command += ["--chunk-size", 1, "--orcid-api-url", api.url, "-o"]
        with start(*command, tmp_path / "out", stderr=subprocess.DEVNULL) as first:
            try:
                assert reached.wait(60)
                assert "another conversion" in run(*command, tmp_path / "out", status=1).stderr
            finally:
                first.kill()
                killed.set()
        api.requests.clear()
        resumed = run(*command, tmp_path / "out")
        assert [request.path[-19:] for request in api.requests] == orcids[2:]
        whole = run(*command, tmp_path / "whole")
    assert "has been read before" in resumed.stderr
    assert "Resuming after chunk 2" in resumed.stderr
    assert resumed.stdout.replace("/out\n", "/whole\n") == whole.stdout
    assert files(tmp_path / "out") == files(tmp_path / "whole")
    assert [path.name for path in (tmp_path / "out").glob(".*")] == [".orcid-store"]
    assert not list((tmp_path / "out").rglob("*.lock"))


def test_order_and_workers_change_no_byte(tmp_path):
    padding = "x" * 10_000  # enough input for several workers
    works = [
        work(f"10.5555/{n % 500}", f"10.5555/{n * 7}", indexed=n % 3, abstract=padding)
        for n in range(1000)
    ]
    for name, records, workers in (("one", works, 1), ("two", works[::-1], 2)):
        path = write_jsonl(tmp_path / f"{name}.jsonl", records)
        flags = ["--no-orcid-api", "--workers", workers, "--chunk-size", 200]
        run("convert", "crossref", "-i", path, "-o", tmp_path / name, *flags)
    assert len(files(tmp_path / "one")) == 9
    assert files(tmp_path / "one") == files(tmp_path / "two")


def test_a_second_run_replaces_the_files_of_its_own_source_only(convert, tmp_path):
    convert("crossref", work(A, "10.5555/c"), work(B), chunk_size=1)
    convert("datacite", dataset("10.5555/d"))
    out = convert("crossref", work(B))
    assert [row["id"] for row in out.citing] == [f"doi:{B}", "doi:10.5555/d"]
    assert out.cited == out.citations == []


def test_what_a_failed_run_left_is_not_used_for_other_input(convert):
    with pytest.raises(InputError, match=r"nothing to convert .*in.jsonl.*`convert datacite`"):
        convert("crossref", dataset(A))
    assert convert("crossref", work(B)).report.read.dead_letters == 0


def test_bad_records_are_dead_letters_and_strict_stops_at_one(convert, tmp_path):
    records = [dataset(A), dataset(B, "draft"), work(B), {"id": "none"}]
    out = convert("datacite", *records)
    letters = read_jsonl(tmp_path / "out" / "datacite-dead-letters.jsonl")
    assert [letter["position"] for letter in letters] == ["line 2", "line 3", "line 4"]
    assert [json.loads(letter["record"]) for letter in letters] == records[1:]
    assert len(out.citing) == 1
    assert "dead letters: 3" in str(out.report)
    with pytest.raises(InputError, match="line 2: the DOI is a draft"):
        convert("datacite", *records, strict=True)


def test_half_a_surrogate_pair_costs_only_its_character(convert):
    record = work(A, title=["a\ud800b"], author=[{"family": "c\udc00", "given": "d"}])
    (row,) = convert("crossref", record).citing
    assert (row["title"], row["author"]) == ("a\ufffdb", "c\ufffd, d")


def test_an_id_lost_to_an_outage_is_reported_and_found_by_the_next_run(convert):
    record = credited("crossref", A, ("Doe, Jane", X))
    with orcid_api(X) as api:
        api.script += [Reply(status=503)] * 3
        first, second = (
            convert("crossref", record, orcid=OrcidSettings(api_url=api.url)) for _ in range(2)
        )
    assert first.citing[0]["author"] == "Doe, Jane"
    assert "for want of an answer: 1" in str(first.report)
    assert second.citing[0]["author"] == f"Doe, Jane [orcid:{X}]"


def test_verdicts_of_a_chunk_that_was_not_written_are_not_stored(convert, tmp_path):
    record = credited("crossref", A, ("Doe, Jane", X)) | {"reference": [{"DOI": B}]}
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "citations").touch()  # in the way of the folder
    with orcid_api(X) as api, pytest.raises(FileExistsError):
        convert("crossref", record, orcid=OrcidSettings(api_url=api.url))
    assert len(api.requests) == 1
    (tmp_path / "out" / "citations").unlink()
    assert convert("crossref", record).citing[0]["author"] == "Doe, Jane"


def test_an_orcid_store_of_another_format_or_kind_is_refused(convert, tmp_path):
    with Database(tmp_path / "store") as newer:
        newer.meta.put(b"format", b"2")
        newer.commit()
    with pytest.raises(StateError, match="not an ORCID store of format 1"):
        convert("crossref", work(A), orcid_store=tmp_path / "store")
    with pytest.raises(StateError, match="holds other files"):
        convert("crossref", work(A), orcid_store=tmp_path)


def test_the_output_may_not_be_inside_the_input(tmp_path):
    write_jsonl(tmp_path / "in.jsonl", [work(A)])
    flags = ["-i", tmp_path, "-o", tmp_path / "out", "--no-orcid-api"]
    assert "must not be inside" in run("convert", "crossref", *flags, status=2).stderr


def test_a_citation_that_the_resolver_does_not_judge_is_set_aside(tmp_path, read_output):
    flags = ["-i", write_jsonl(tmp_path / "in.jsonl", [work(A, B)]), "-o", tmp_path / "out"]
    with serving(lambda _: Reply(status=403)) as resolver:
        flags += ["--no-orcid-api", "--verify-dois", "--resolver-url", resolver.url]
        assert "rejected citations: 1" in run("convert", "crossref", *flags).stdout
    out = read_output(tmp_path / "out")
    assert (out.citations, out.rejected) == ([], [(f"doi:{A}", B, "unverified")])


def test_standard_input_is_converted(tmp_path, read_output):
    flags = ["-i", "-", "-o", tmp_path, "--no-orcid-api"]
    run("convert", "crossref", *flags, input=json.dumps(work(A, B)))
    assert read_output(tmp_path).citations == [(f"doi:{A}", f"doi:{B}")]
