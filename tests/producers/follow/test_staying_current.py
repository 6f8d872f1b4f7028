"""Snapshot plus followed updates gives the bytes of a fresh run on the final records."""

import json
import os
import subprocess
import threading
import time

import pytest

from tests.support import corpus
from tests.support.apis import CrossrefApi, DataCiteApi, assert_polite, failure, iso
from tests.support.cli import eventually, run, start
from tests.support.data import dataset, read_jsonl, work, write_jsonl
from tests.support.loopback import Reply, serving
from tests.support.outputs import (
    assert_feed_folds_to_export,
    citers,
    differing,
    embedded,
    feed_lines,
    output_flags,
)

pytestmark = pytest.mark.slow

A, B = "10.5555/a1", "10.5555/b1"


def dated(record, time):
    return record | {"indexed": {"timestamp": int(time * 1000)}}


@pytest.fixture
def history(request):
    """The first and last version of each work, and DataCite records."""
    if request.param == "made up":
        return corpus.works(300), corpus.works(330, seed=2), corpus.datasets()
    samples = request.getfixturevalue("samples")
    versions = [w for w in read_jsonl(samples / "crossref-versions.jsonl.gz") if "reference" in w]
    versions.sort(key=lambda work: work["indexed"]["timestamp"])
    first, last = (
        {w["DOI"].lower(): w for w in order}.values() for order in (versions[::-1], versions)
    )
    records = [r for r in read_jsonl(samples / "datacite-records.jsonl.gz") if "attributes" in r]
    return list(first), list(last), records[::20]


@pytest.mark.parametrize(
    ("history", "runner"),
    [("made up", "embedded"), ("made up", "kafka"), ("real", "embedded")],
    indirect=["history"],
)
def test_with_faults_a_kill_in_mid_window_and_reindexing_during_the_walk(
    history, runner, request, tmp_path
):
    first, last, records = history
    now = time.time()
    snapshot = [dated(record, now - 3 * 86_400) for record in first]
    api = CrossrefApi([dated(w, now - 200_000 + n * 500) for n, w in enumerate(last)], page_rows=25)
    records = [r | {"attributes": r["attributes"] | {"updated": iso(now - 60)}} for r in records]
    deployment = request.getfixturevalue("deployment") if runner == "kafka" else None
    where = deployment.flags if deployment else ["--state", tmp_path / "state"]
    run("replay", write_jsonl(tmp_path / "snapshot", snapshot), *where)
    in_mid_window = threading.Event()

    def disturb(request):
        count = len(server.requests)
        if count % 3 == 0 and count < 30:
            changed = list(api.works.values())[count * 7]
            api.index(
                dated(changed | {"reference": [{"DOI": f"10.5555/late{count}"}]}, time.time())
            )
        if count > 8 and request.query["cursor"] != "*" and not in_mid_window.is_set():
            in_mid_window.set()
            return Reply(delay=5)
        if count == 5:
            return Reply(b"<h1>429</h1>", 429, {"content-type": "text/html"})
        if count in (14, 15) and request.query["cursor"] != "*":
            return failure(404, "cursor-invalid", "Cursor specified but it is invalid")
        return None

    api.before = disturb
    with serving(api) as server, serving(DataCiteApi(records, page_rows=100)) as datacite:
        follow = [
            "follow",
            "crossref",
            *where,
            "--api-url",
            server.url,
            "--once",
            "--margin-days",
            1,
        ]
        with start(*follow, stderr=subprocess.DEVNULL):
            assert in_mid_window.wait(60)
        run(*follow)
        api.before = lambda _: None
        run(*follow)
        run(
            "follow",
            "datacite",
            *where,
            "--api-url",
            datacite.url,
            "--once",
            "--from",
            iso(now - 600),
        )
    assert_polite(server.requests)
    if deployment:
        deployment.start_all()
        deployment.export()
    else:
        run("export", *where, *output_flags(tmp_path / "out"))
        assert_feed_folds_to_export(tmp_path / "state", tmp_path / "out")
    final = [*(w for w in snapshot if w["DOI"].lower() not in api.works), *api.works.values()]
    assert differing(tmp_path / "out", embedded(tmp_path / "fresh", final + records)) == []
    status = json.loads(run("status", *where, "--json").stdout)
    assert status["settled"] and status["watermarks"].keys() == {"crossref", "datacite"}


def test_polling_keeps_the_feed_and_the_exports_current(tmp_path):
    api, out, state = (
        CrossrefApi([dated(work(A), time.time() - 5)]),
        tmp_path / "c",
        tmp_path / "state",
    )
    flags = [
        "--state",
        state,
        "--source",
        "crossref",
        "--output-crossref",
        out,
        "--export-every",
        0.5,
    ]
    flags += ["--interval", 0.2, "--from", iso(time.time() - 60)]
    with (
        serving(api) as server,
        start("follow", "crossref", "--api-url", server.url, *flags) as follower,
    ):
        eventually(out.exists)
        api.index(dated(work(B, A), time.time()))
        eventually(lambda: citers(out) == {A: {B: "publisher"}})
        api.index(dated(work(B, A), time.time()))
        polled = len(server.requests)
        eventually(lambda: len(server.requests) > polled + 20)
        follower.stop()
    assert [change["op"] for change in feed_lines(state)] == ["add"]


def test_the_address_and_the_token_go_to_crossref_and_the_token_nowhere_else(tmp_path):
    flags = [
        "--state",
        tmp_path / "state",
        "--once",
        "--from",
        iso(time.time() - 60),
        "-l",
        "debug",
    ]
    flags += ["--mailto", "a+b@example.org"]
    environment = os.environ | {"CITESTREAM_CROSSREF_TOKEN": "the-secret"}
    records = [dataset("10.5556/d1", updated=iso(0))]
    with serving(CrossrefApi()) as crossref, serving(DataCiteApi(records)) as datacite:
        for name, server in (("crossref", crossref), ("datacite", datacite)):
            done = run("follow", name, "--api-url", server.url, *flags, env=environment)
            assert "the-secret" not in done.stderr
    assert crossref.requests[0].headers["crossref-plus-api-token"] == "Bearer the-secret"
    assert crossref.requests[0].query["mailto"] == "a+b@example.org"
    assert "the-secret" not in str(datacite.requests)
