"""`tail --since`: where it starts in a feed, and what it says of changes that are not there."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from citecore.errors import StateError
from citecore.settings import FeedSettings
from sinks.feed.changes import Change
from sinks.feed.gaps import Gap, GapError, Gaps, announcing
from sinks.feed.read import Filter, read_changes
from sinks.feed.since import seq_before
from sinks.feed.write import Feed
from tests.support.feeds import append


def day(number):
    return f"2026-03-{number:02}T00:00:00.000Z"


def change(seq, on, **fields):
    return Change(1, seq, day(on), "valid", "10.5555/a", "crossref", **fields)


def write(state, changes, **settings):
    feed = Feed(state, FeedSettings(**settings))
    for at in range(0, len(changes), 10):
        append(feed, changes[at : at + 10])
    feed.close()


def since(state, number):
    for changes in read_changes(state, seq_before(state, day(number))):
        yield from (each.seq for each in Filter(since=day(number)).select(changes))


@pytest.mark.parametrize("compress", [False, True])
def test_it_starts_at_the_first_change_of_that_time(tmp_path, compress):
    changes = [change(seq, 2 + (seq - 1) // 25) for seq in range(1, 101)]
    write(tmp_path, changes, rotate_bytes=3000, compress=compress)
    assert [seq_before(tmp_path, day(n)) for n in range(1, 8)] == [0, 0, 25, 50, 75, 100, 100]


def test_a_feed_with_no_line_has_nothing(tmp_path):
    assert list(since(tmp_path, 1)) == []


@given(st.sets(st.integers(1, 20)), st.integers(1, 22))
def test_a_batch_that_a_sink_repeats_with_its_old_time_hides_nothing(
    tmp_path_factory, taken_over, start
):
    batches = [(n + 1, "kept") if n not in taken_over else (1, f"taken-{n}") for n in range(21)]
    lines = (batch for batch in batches for _ in range(2))
    changes = [change(seq, n, stream=name, number=seq) for seq, (n, name) in enumerate(lines, 1)]
    write(state := tmp_path_factory.mktemp("feed"), changes)
    assert list(since(state, start)) == [c.seq for c in changes if c.time >= day(start)]


def test_changes_that_have_been_rotated_away_are_missed_aloud(tmp_path):
    write(tmp_path, [change(n, 1 + n // 4) for n in range(1, 51)], rotate_bytes=1, keep=1)
    assert next(since(tmp_path, 9)) == 32
    with pytest.raises(StateError, match=f"changes up to {day(8)} are no longer in the feed"):
        seq_before(tmp_path, day(8))


def test_only_a_gap_since_then_stops_it(tmp_path):
    write(tmp_path, [change(1, 1), change(2, 2), change(4, 4), change(5, 5)])
    with announcing(tmp_path, Gaps([Gap(3, 3, day(3))])):
        pass
    assert list(since(tmp_path, 4)) == [4, 5]
    for number in (2, 3):
        with pytest.raises(GapError):
            list(since(tmp_path, number))
