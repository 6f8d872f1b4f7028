"""The counts that a store keeps are those that a pass would find, whatever has happened to it."""

import json
import random

import httpx
import pytest

from citecore.events import Verdict
from citecore.ids.ref import Ref
from citecore.runtime.clock import Clock
from citecore.runtime.workers import Pool
from citecore.settings import HttpFallback
from citecore.storage.rocks import Database
from citestream.runners.embedded.asking import ask_about_cited
from citestream.runners.embedded.index import EmbeddedIndex
from producers.files.chunks import Part
from sinks.lookup import CitedWork
from sinks.store import census, counting, kept, pages
from sinks.store.locate import locate
from sinks.store.overview import overview_of
from sinks.store.view import KeyRange, View
from tests.support import corpus
from tests.support.cli import eventually, start
from tests.support.data import work
from tests.support.loopback import free_port, serving
from tests.support.outputs import NAMES, citers, reasons
from tests.support.resolver import agency_api, asked_about

pytestmark = pytest.mark.slow

POOL = Pool(1)


@pytest.fixture
def index(tmp_path, monkeypatch):
    """With thresholds so low that a few hundred works pass them all."""
    monkeypatch.setattr(kept, "_MUCH_CITED", 8)
    monkeypatch.setattr(census, "_LEADERS", 30)
    monkeypatch.setattr(pages, "LONG_WORK", 20)
    monkeypatch.setattr(counting, "_CITATIONS_A_STEP", 10)
    with EmbeddedIndex(tmp_path / "state") as opened:
        yield opened


def deliver(index, records):
    lines = "".join(json.dumps(record) + "\n" for record in records).encode()
    index.deliver(index.preparer()([Part("test", "lines", 1, lines)]))
    index.commit()


def assert_kept_is_counted(index):
    index.finish_counts(POOL)
    with View(index.partitions) as view:
        counted = kept.count_stretch(view.works(KeyRange()), kept.END, with_due=True)
        for source in ("all", "datacite"):
            ours, theirs = (
                overview_of(each, source, view.prefixes)
                for each in (counting.kept_census(view), counted.census)
            )
            assert ours == theirs
        rows = view.database(0).scan(kept.TABLE, b"due")
        assert dict(rows) == counted.rows


@pytest.mark.parametrize("seed", range(4))
def test_under_updates_verdicts_and_a_pass_that_is_only_partly_done(index, seed):
    rng = random.Random(seed)
    deliver(index, corpus.works(200, seed=seed))
    for round_ in range(2, 14):
        deliver(index, corpus.works(220, seed=seed + round_, indexed=round_ * 1000, share=0.3))
        deliver(index, rng.sample(corpus.datasets(), 4))
        outcome = rng.choice(["unverified", "not-registered", "datacite"])
        index.register([Verdict(corpus.doi(rng.randrange(200, 240)), outcome, round_)])
        index.commit()
        if round_ < 8:
            counting.count_a_little(index.store)
            assert b"" < index.store.kept.mark < kept.END
        else:
            assert_kept_is_counted(index)


def test_when_all_the_most_cited_lose_their_citations(index):
    targets = [f"10.5555/t{n}" for n in range(200)]
    citing = [work(f"10.5555/c{n}", *targets[: 100 * (n or 2)]) for n in (0, 1)]
    deliver(index, [*map(work, targets), *citing])
    assert_kept_is_counted(index)
    deliver(index, [work("10.5555/c0", *targets[100:], indexed=2), work("10.5555/c1", indexed=2)])
    assert_kept_is_counted(index)


def test_a_much_cited_work_and_an_idle_round_read_no_citation(index, monkeypatch):
    deliver(
        index, [work(f"10.5555/c{n}", "10.5555/star1", f"10.5555/lost{n % 2}") for n in range(50)]
    )
    with serving(agency_api({"10.5555/star1": "Crossref"})) as server:
        fallback = HttpFallback(frozenset(["crossref"]), server.url)
        assert ask_about_cited(index, POOL, fallback, ["doi"]) == 3
        deliver(index, [work("10.5555/late1", "10.5555/lost0", "10.5555/lost2")])
        scan, scanned = Database.scan_pages, set()
        monkeypatch.setattr(Database, "scan_pages", lambda *a: scanned.add(a[1]) or scan(*a))
        assert [ask_about_cited(index, POOL, fallback, ["doi"]) for _ in range(2)] == [1, 0]
        assert asked_about(server.requests[-1]) == "10.5555/lost2"
        monkeypatch.setattr(index.clock, "now", lambda: Clock().now() + 31 * 86400)
        assert ask_about_cited(index, POOL, fallback, ["doi"]) == 3
    with View(index.partitions) as view:
        counts = CitedWork(view, Ref.parse("10.5555/star1")).counts()
    assert counts == {"publisher": 50, "crossref": 0, "mined": 0}
    assert "citations" not in scanned


def test_the_overview_of_sinks_is_that_of_their_export(deployment, tmp_path):
    deployment.start_all()
    deployment.replay(corpus.works(300))
    deployment.settle()
    deployment.replay(corpus.works(330, seed=2, indexed=5000, share=0.5) + corpus.datasets())
    out, port = deployment.export(), free_port()

    def is_counted():
        with View(locate([tmp_path / "sink"])) as view:
            return counting.kept_census(view)

    eventually(is_counted)
    with start("serve", "--state", tmp_path / "sink", "--port", port):
        client = httpx.Client(transport=httpx.HTTPTransport(retries=6))
        overview = client.get(f"http://127.0.0.1:{port}/api/overview").json()
    works = {name: len(citers(out / f"{name}.jsonl")) for name in NAMES}
    assert overview["cited_works"]["crossref"] == works["crossref"]
    assert overview["cited_works"]["failed"] == works["crossref_failed"]
    failed = [
        *reasons(out / "crossref_failed.jsonl").values(),
        *reasons(out / "arxiv_failed.jsonl").values(),
    ]
    assert overview["reasons"] == {reason: failed.count(reason) for reason in failed}
