from contextlib import closing

import pytest

from citecore.citations import citation_key
from citecore.entries import frame
from citecore.settings import FeedSettings
from sinks.feed.write import Feed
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
    def append(self, changes):
        raise OSError("No space left on device")


def apply(state, feed, citations):
    store = CitationStore(state / "0", feed)
    with store.database:
        store.apply([], [], citations, "now")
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


def test_batches_that_differ_only_in_an_entry_have_different_digests(tmp_path):
    digests = set()
    for number, reference in enumerate((b"{}", b'{"key":"a"}')):
        (state := tmp_path / str(number)).mkdir()
        with closing(Feed(state, FeedSettings())) as feed:
            store = CitationStore(state / "0", feed)
            with store.database:
                store.apply([], [], {ADDED: entry("mined").replace(b"{}", reference)}, "now")
                digests.add(store.unpublished.digest())
    assert len(digests) == 2
