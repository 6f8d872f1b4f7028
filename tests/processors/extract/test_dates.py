"""Records dated in the future or not at all, and versions that lose."""

import json
import time

import pytest

from citecore import records
from citecore.errors import InputError
from citestream import OrcidSettings
from producers.files import chunks
from tests.support.apis import CrossrefApi, DataCiteApi, iso, seconds
from tests.support.cli import run
from tests.support.data import dataset, read_jsonl, work, write_jsonl
from tests.support.loopback import Reply, serving
from tests.support.orcid import X, Y, credited, write_index
from tests.support.outputs import citers

pytestmark = pytest.mark.slow

A, B, C = (f"10.5555/{letter}1" for letter in "abc")
DAY = 86_400
NOW = int(time.time())
FUTURE, LONG_AGO = (NOW + 3650 * DAY) * 1000, (NOW - 730 * DAY) * 1000


@pytest.fixture
def unchecked(pipeline, monkeypatch):
    """`pipeline` as it was when any date was taken: to store what states of that time hold."""

    def load(*arguments, **options):
        with monkeypatch.context() as patched:
            patched.setattr(records, "_SECONDS_AHEAD", 10**12, raising=False)
            return pipeline(*arguments, **options)

    return load


def letters(state):
    listed = run("dead-letters", "list", "--state", state).stdout
    return [json.loads(line) for line in listed.splitlines()]


def first_day_followed(state, status=0):
    """The first day that `follow` asks for, as days before now; or else what it says."""
    with serving(CrossrefApi()) as server:
        flags = ["--api-url", server.url, "--once", "--window", 1000 * DAY]
        done = run("follow", "crossref", "--state", state, *flags, status=status)
    if status:
        return done.stderr
    start = server.requests[0].query["filter"].split(",")[0].partition(":")[2]
    return round((NOW - seconds(start)) / DAY)


def test_a_record_more_than_a_day_ahead_is_a_dead_letter(pipeline):
    soon, later = ((NOW + hours * 3600) * 1000 for hours in (23, 26))
    works = [work(A, C, indexed=soon), work(B, C, indexed=later), work(B, A, indexed=LONG_AGO)]
    out = pipeline(works, [dataset("10.5556/d1", updated="9999-12-31T23:59:59-12:00")])
    assert citers(out / "crossref.jsonl") == {A: {B: "publisher"}}
    assert citers(out / "crossref_failed.jsonl") == {C: {A: "publisher"}}
    reasons = [letter["reason"] for letter in read_jsonl(pipeline.summary.dead_letter_file)]
    assert reasons == [
        "10.5556/d1 is dated 9999-12-31, more than a day in the future",
        f"{B} is dated {iso(later / 1000)[:10]}, more than a day in the future",
    ]


def test_it_is_refused_when_followed_and_when_sent_again_until_it_is_mended(tmp_path):
    state = tmp_path / "state"
    page = Reply({"message": {"items": [work(B, A, indexed=FUTURE)]}})
    with serving(lambda _: page) as server:
        flags = ["--api-url", server.url, "--once", "--from", iso(NOW - 60)]
        assert "dead letters: 1" in run("follow", "crossref", "--state", state, *flags).stdout
    assert "Sent 0 again; 1 remain" in run("dead-letters", "resend", "--state", state).stdout
    mended = [letter | {"record": json.dumps(work(B, A))} for letter in letters(state)]
    done = run("dead-letters", "resend", write_jsonl(tmp_path / "mended", mended), "--state", state)
    assert "Sent 1 again; 0 remain" in done.stdout


def test_a_replayed_one_does_not_set_the_start_of_following(tmp_path):
    path = write_jsonl(tmp_path / "in", [work(A, indexed=LONG_AGO), work(B, indexed=FUTURE)])
    run("replay", path, "--state", tmp_path / "state")
    assert first_day_followed(tmp_path / "state") == 737


def test_a_stored_one_gives_way_to_any_version_of_its_work(pipeline, unchecked, tmp_path):
    index = write_index(tmp_path / "index", (C, "Zed, Z", X), (C, "Why, Y", Y))
    options = {"state": tmp_path / "state", "contributors": OrcidSettings(index, use_api=False)}

    def version(doi, orcid, *cited, indexed):
        people = credited("crossref", doi, ("Family, Given", orcid))
        return people | work(doi, *cited, indexed=indexed)

    unchecked([version(A, X, indexed=1), version(B, Y, A, C, indexed=FUTURE)], **options)
    out = pipeline([version(B, X, A, indexed=LONG_AGO)], **options)
    assert citers(out / "crossref_failed.jsonl") == {}
    (line,) = read_jsonl(out / "crossref.jsonl")
    assert line["cited_by"][0]["author_self_citation"]


def test_a_stored_one_does_not_set_the_start_of_following(unchecked, tmp_path):
    unchecked([work(A, indexed=LONG_AGO), work(B, indexed=FUTURE)], state=tmp_path / "state")
    assert first_day_followed(tmp_path / "state") == 737


@pytest.mark.parametrize("again", ["the same file", "another file"])
def test_where_the_true_start_is_lost_following_refuses_until_a_replay_records_it(
    unchecked, tmp_path, again
):
    state, old = tmp_path / "state", dataset("10.5556/old", updated=iso(LONG_AGO / 1000))
    out = unchecked(
        [work(A)], [old, dataset("10.5556/d1", updated=iso(FUTURE / 1000))], state=state
    )
    with serving(DataCiteApi([])) as server:
        follow = ["follow", "datacite", "--state", state, "--api-url", server.url, "--once"]
        assert "dated in the future" in run(*follow, status=2).stderr
        same = again == "the same file"
        path = out / "datacite.in" if same else write_jsonl(tmp_path / "other", [old])
        run("replay", path, "--state", state)
        run(*follow, "--window", 1000 * DAY)
    assert server.requests[0].query["query"].startswith(f"updated:[{iso(NOW - 737 * DAY)}")


def test_the_summary_counts_versions_that_lost_and_not_repeats(pipeline, tmp_path):
    state, stored = tmp_path / "state", work(B, A, indexed=5)
    pipeline([stored, stored], state=state)
    assert "lost" not in str(pipeline.summary)
    pipeline([stored, work(B, C, indexed=4), work(B, C, indexed=6)], state=state)
    assert (pipeline.summary.lost_versions, pipeline.summary.lost_undated) == (1, 0)


@pytest.mark.parametrize("indexed", [None, "last Tuesday", {"timestamp": "soon"}])
def test_a_correction_without_a_readable_date_does_not_lose_in_silence(tmp_path, indexed):
    flags = ["--state", tmp_path / "state"]
    run("replay", write_jsonl(tmp_path / "first", [work(B, A)]), *flags)
    done = run(
        "replay", write_jsonl(tmp_path / "next", [work(B, C) | {"indexed": indexed}]), *flags
    )
    assert "Versions that lost to a stored one: 1 (1 with no readable date)" in done.stdout
    assert ("an unreadable date, taken as oldest: 1" in done.stdout) == (indexed is not None)
    assert f"WARNING {B}: a version with no readable `indexed` date lost" in done.stderr


def test_a_resumed_run_counts_each_loss_once(pipeline, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 200)
    path = write_jsonl(tmp_path / "in", [work(B, f"{A}{n}", indexed=n) for n in range(60, 0, -1)])
    good, decoded = chunks.decode, []

    def fail_once(chunk):
        decoded.append(chunk)
        if len(decoded) == 20:
            raise InputError("interrupted")
        return good(chunk)

    monkeypatch.setattr(chunks, "decode", fail_once)
    with pytest.raises(InputError, match="interrupted"):
        pipeline(path, state=tmp_path / "state")
    pipeline(path, state=tmp_path / "state")
    assert pipeline.summary.lost_versions == 59
