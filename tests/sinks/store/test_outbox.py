import json
from contextlib import closing

import pytest

from citecore.citations import citation_key
from citecore.entries import frame
from citecore.settings import FeedSettings
from citecore.storage.rocks import Database
from sinks.feed.changes import changes_of_citations
from sinks.feed.write import Feed
from sinks.service.handover import digest_of
from sinks.store.update import StoreUpdate
from sinks.store.write import CitationStore
from tests.support.outputs import feed_lines

ADDED, CHANGED, GONE = (citation_key(f"10.5555/{n}", "doi", "10.5555/c") for n in range(3))


def entry(provenance):
    start, middle, end = frame("10.5555/c", provenance)
    return start + b"10.5555/x" + middle + b"{}" + end


BATCHES = [
    {CHANGED: entry("mined"), GONE: entry("mined")},
    {ADDED: entry("crossref"), CHANGED: entry("publisher"), GONE: None},
]


class FullFeed(Feed):
    def append(self, folder, pieces):
        raise OSError("No space left on device")


def apply(state, feed, citations):
    store = CitationStore(state / "0", feed)
    with store.database:
        update = StoreUpdate(store.database, store.settings)
        update.cite([], [citations])
        update.compare()
        store.add(update.finish(update.lines("now"), store.next_seq))
        store.commit()


def apply_with(kind, state, citations):
    state.mkdir(exist_ok=True)
    with closing(kind(state, FeedSettings())) as feed:
        apply(state, feed, citations)


@pytest.mark.parametrize("changed_meanwhile", [False, True])
def test_a_batch_that_missed_the_feed_reaches_it_as_it_was(tmp_path, changed_meanwhile):
    sound, cut = tmp_path / "sound", tmp_path / "cut"
    for batch in BATCHES:
        apply_with(Feed, sound, batch)
    apply_with(Feed, cut, BATCHES[0])
    with pytest.raises(OSError, match="No space"):
        apply_with(FullFeed, cut, BATCHES[1])
    if changed_meanwhile:
        apply(cut, None, {ADDED: None, CHANGED: entry("mined"), GONE: entry("crossref")})
    apply_with(Feed, cut, {})
    assert [line["op"] for line in feed_lines(cut)] == ["add", "add", "add", "change", "retract"]
    for view in ("", "_asserted", "_mined"):
        assert feed_lines(cut, view) == feed_lines(sound, view)


def test_batches_that_differ_only_in_an_entry_have_different_digests():
    entries = (entry("mined").replace(b"{}", reference) for reference in (b"{}", b'{"key":"a"}'))
    batches = (changes_of_citations([ADDED], [None], [e], {"10.5555/0": None}, "") for e in entries)
    assert len(set(map(digest_of, batches))) == 2


def test_lines_that_an_earlier_release_left_in_its_outbox_reach_the_feed(tmp_path):
    apply_with(Feed, sound := tmp_path / "sound", BATCHES[0])
    (state := tmp_path / "cut").mkdir()
    apply(state, None, BATCHES[0])
    bare = "".join(json.dumps(line | {"entry": None}) + "\n" for line in feed_lines(sound))
    with Database(state / "0", scanned="citations") as database:
        database.meta.put(b"outbox", bare.encode())
        database.commit()
    apply_with(Feed, state, {})
    assert feed_lines(state) == feed_lines(sound) != []
