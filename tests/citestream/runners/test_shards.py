"""Any number of shards gives one result, with the feed, kept counts and matching."""

import json
from pathlib import Path

import pytest

import citestream
from citecore import join
from citecore.errors import CitestreamError
from citecore.runtime.workers import Pool
from citecore.settings import FeedSettings
from citestream.operations.verify.run import verified
from citestream.runners.embedded import batches
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.embedded.shards import ShardedBatch
from processors.match.join.asker import Asker
from producers.files import chunks
from producers.files.chunks import Part
from sinks.store.write import CitationStore
from tests.support import articles, corpus
from tests.support.data import text, work
from tests.support.outputs import assert_feed_folds_to_export, differing, feed_lines

ALIASES = [work(corpus.doi(n), aliases=[corpus.doi(n + 1)], indexed=9000) for n in (1, 2, 30)]
LOADS = [
    [*corpus.works(300), *corpus.to_match(150), *corpus.works(300, seed=3, indexed=500, share=0.2)],
    [*corpus.works(330, seed=2, indexed=1500, share=0.5), *ALIASES],
    corpus.to_match(150, seed=2, indexed=1500),
]
TARGET = articles.article("10.5555/target", 1)


def faults(state):
    with verified([state], None, None, repair=False, wait=0, workers=1) as findings:
        return dict(findings.counts)


def deliver(index, records):
    lines = "".join(json.dumps(record) + "\n" for record in records).encode()
    index.deliver(index.preparer()([Part("test", "lines", 1, lines)]))
    index.commit()


def citer_count(state, doi):
    with citestream.open(state) as index:
        return index.citation_count(doi)


@pytest.fixture
def shard_counts(monkeypatch):
    """How many shards each batch has had."""
    counts, create = [], ShardedBatch.__init__
    monkeypatch.setattr(
        ShardedBatch, "__init__", lambda *args: (counts.append(args[3]), create(*args))[1]
    )
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "batch_size"), [(3, 700), (4, 100_000)])
def test_loads_into_a_counted_state(
    pipeline, tmp_path, monkeypatch, shard_counts, workers, batch_size
):
    """With 4 workers, a small batch has fewer shards than there are workers that hold it."""
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 30_000)
    monkeypatch.setattr(batches, "_WEIGHT_A_SHARD", 1100)
    state, lost = tmp_path / "state", 0
    for records in LOADS:
        options = {"workers": workers, "batch_size": batch_size, "state": state, "match": True}
        out = pipeline(records, corpus.datasets(), **options)
        lost += pipeline.summary.lost_versions
    assert {1, workers} < set(shard_counts)
    sharded, counts = pipeline.summary, len(shard_counts)
    expected = pipeline([r for records in LOADS for r in records], corpus.datasets(), match=True)
    assert set(shard_counts[counts:]) == {1}
    assert differing(out, expected) == []
    assert_feed_folds_to_export(state, out)
    assert lost == pipeline.summary.lost_versions > 0
    assert sharded.matched_references == pipeline.summary.matched_references > 0
    assert faults(state) == {}
    assert not (state / "shuffle").exists() and not list(state.rglob("*.lines"))


@pytest.mark.slow
def test_a_worker_that_dies_between_rounds_leaves_no_trace(tmp_path, monkeypatch):
    state = tmp_path / "state"
    with Pool(2) as pool, EmbeddedIndex(state, feed=FeedSettings(), batch_size=10) as index:
        write = ShardedBatch._write
        monkeypatch.setattr(
            ShardedBatch,
            "_write",
            lambda batch: (next(iter(pool._workers.values())).kill(), write(batch))[1],
        )
        with index.loading(pool, 0), pytest.raises(CitestreamError, match="worker process ended"):
            deliver(index, LOADS[0])
    monkeypatch.undo()
    with EmbeddedIndex(state, feed=FeedSettings()) as index:
        assert index.store.citations == 0
    assert feed_lines(state) == []
    assert [p for p in state.rglob("*") if p.suffix in (".lines", ".ingest")] == []


@pytest.fixture
def few_at_a_time(monkeypatch):
    monkeypatch.setattr(join, "ASKERS_A_COMMIT", 7)
    monkeypatch.setattr(batches, "_ENTRIES_A_MOVE", 7)


CHANGES = {
    "a target": (lambda n: articles.in_fields(1), [], [TARGET], 40),
    "a skeleton": (lambda n: text("doi:10.5555/tar-get"), [], [TARGET], 40),
    "a DOI": (
        lambda n: articles.in_fields(1) | {"DOI": "10.5555/own"},
        [TARGET],
        [work("10.5555/own")],
        0,
    ),
    "an alias": (lambda n: "10.5555/old", [], [TARGET | {"aliases": ["10.5555/old"]}], 40),
    "an alias no more": (
        lambda n: "10.5555/old",
        [TARGET | {"aliases": ["10.5555/old"]}],
        [TARGET | {"indexed": {"timestamp": 2}}],
        0,
    ),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_reaches_all_askers_although_a_kill_comes_between_its_commits(
    tmp_path, monkeypatch, few_at_a_time, kind
):
    reference, before, change, citers = CHANGES[kind]
    state, commit, commits = tmp_path / "state", CitationStore.commit, []

    def killed_at_the_third(store, **options):
        if len(commits) == 2:
            raise KeyboardInterrupt
        commits.append(commit(store, **options))

    with EmbeddedIndex(state, match=True) as index, monkeypatch.context() as patch:
        with index.producing("replay"):
            deliver(index, [*before, *(work(f"10.5555/c{n}", reference(n)) for n in range(40))])
        index.end_first_load()
        patch.setattr(CitationStore, "commit", killed_at_the_third)
        with pytest.raises(KeyboardInterrupt):
            deliver(index, change)
    with citestream.open(state) as reader:
        assert any("has not reached all" in caveat for caveat in reader.caveats)
    EmbeddedIndex(state).close()
    assert citer_count(state, TARGET["DOI"]) == citers
    assert faults(state) == {}


def test_a_new_issn_is_offered_only_to_references_that_have_one(tmp_path, monkeypatch):
    vague = {"ISSN": "0028-0836", "volume": "2", "first-page": "101", "author": "Exbababade"}
    citers = [work(f"10.5555/c{n}", articles.in_fields(1)) for n in range(40)]
    heard, hear = set(), Asker.hear
    with EmbeddedIndex(tmp_path / "state", match=True) as index:
        deliver(index, [TARGET, work("10.5555/by-issn", vague), *citers])
        assert index.match_counts().matched == 40
        monkeypatch.setattr(
            Asker,
            "hear",
            lambda self, offers: (heard.update(o.asker for o in offers), hear(self, offers)),
        )
        deliver(index, [TARGET | {"ISSN": ["0028-0836"], "indexed": {"timestamp": 2}}])
        assert index.match_counts().matched == 41
    assert {asker.partition("\t")[0] for asker in heard} == {"10.5555/by-issn"}
    assert faults(Path(tmp_path / "state")) == {}
