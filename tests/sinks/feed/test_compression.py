import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from citecore.errors import StateError
from citecore.settings import FeedSettings
from citecore.storage.compression import zstd
from citecore.storage.state import StateWriter
from sinks.feed import compressor, read, rotated
from sinks.feed.changes import Change, encode_changes
from sinks.feed.gaps import GapError
from sinks.feed.merge import MergedFeeds, Position
from sinks.feed.read import FeedReader, latest_seq, read_changes
from sinks.feed.skipped import SkippedFeed
from sinks.feed.write import Feed, current_file
from tests.citestream.web.conftest import served
from tests.support import corpus
from tests.support.cli import eventually, run
from tests.support.data import write_jsonl
from tests.support.disk import small_disk
from tests.support.feeds import append
from tests.support.outputs import feed_bytes, feed_lines

BATCH = 200


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that a small file has many frames."""
    monkeypatch.setattr(rotated, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(read, "BLOCK_BYTES", 2000)


def changes(first, last):
    return [
        Change(1, n, "now", "valid", f"10.5555/{n}", "crossref") for n in range(first, last + 1)
    ]


def opened(state, **settings):
    """A feed that is rotated before each batch."""
    return closing(Feed(state, FeedSettings(rotate_bytes=1, **settings)))


def write(state, batches, **settings):
    with opened(state, **settings) as feed:
        for number in range(batches):
            first = feed.last_seq + number * BATCH + 1
            append(feed, changes(first, first + BATCH - 1))


def files(state):
    """The rotated files of the whole view, and any drafts of them."""
    return sorted((state / "feed").glob("*changes.0*"))


def kinds(state):
    return [path.suffix for path in files(state)]


def numbers(state, after=None):
    return [change.seq for batch in read_changes(state, after) for change in batch]


def polled(reader):
    return [change.seq for batch in iter(reader.poll, []) for change in batch]


def test_the_choice_holds_until_it_is_changed_and_any_mix_is_read_from_any_change(tmp_path):
    write(tmp_path, 2)
    assert kinds(tmp_path) == [".jsonl"]
    write(tmp_path, 1, compress=True)
    write(tmp_path, 1)
    assert kinds(tmp_path) == [".zst"] * 3
    write(tmp_path, 1, compress=False)
    write(tmp_path, 1)
    assert kinds(tmp_path) == [".zst"] * 3 + [".jsonl"] * 2
    for view in ("", "_asserted", "_mined"):
        assert feed_bytes(tmp_path, view) == encode_changes(changes(1, 1200))
    for after in range(1200):
        assert next(read_changes(tmp_path, after))[0].seq == after + 1
    assert numbers(tmp_path) == list(range(1, 1201))


def test_a_feed_goes_on_from_its_compressed_files_if_the_current_one_is_missing(tmp_path):
    write(tmp_path, 3, compress=True)
    current_file(tmp_path).unlink()
    assert latest_seq(tmp_path) == 400
    with opened(tmp_path) as feed:
        append(feed, changes(301, 500))
    assert numbers(tmp_path) == list(range(1, 501))


def test_a_line_may_be_longer_than_a_frame(tmp_path):
    long = changes(1, 3)
    long[1].cited += "x" * 50_000
    with opened(tmp_path, compress=True) as feed:
        append(feed, long)
        append(feed, changes(4, 4))
    assert next(read_changes(tmp_path, 1))[0].cited == long[1].cited


@pytest.mark.skipif(not shutil.which("zstd"), reason="needs the zstd tool")
def test_the_zstd_tool_reads_our_files_and_we_read_its(tmp_path):
    write(tmp_path, 2, compress=True)
    write(tmp_path, 1, compress=False)
    ours, plain = files(tmp_path)
    assert subprocess.check_output(["zstd", "-dc", ours]) == encode_changes(changes(1, 200))
    subprocess.run(["zstd", "-q", "--rm", plain], check=True)
    assert numbers(tmp_path, 333) == list(range(334, 601))


def test_keep_counts_both_kinds_and_a_file_under_both_names_once(tmp_path):
    write(tmp_path, 4, compress=True)
    for path in files(tmp_path)[::2]:
        path.with_suffix("").write_bytes(zstd.decompress(path.read_bytes()))
    assert numbers(tmp_path) == list(range(1, 801))
    write(tmp_path, 1, compress=False, keep=3)
    assert numbers(tmp_path) == list(range(201, 1001))
    assert not list((tmp_path / "feed").glob("*200.*"))


@pytest.fixture
def held(monkeypatch):
    """Holds the compressor in the middle of its first file, until `released` is set."""
    reached, released = threading.Event(), threading.Event()

    def blocks(source):
        for block in rotated.line_blocks(source):
            yield block
            reached.set()
            assert released.wait(60)

    monkeypatch.setattr(compressor, "line_blocks", blocks)
    return reached, released


def test_appending_does_not_wait_for_compressing_and_a_dropped_file_stays_dropped(tmp_path, held):
    reached, released = held
    write(tmp_path, 2)
    with opened(tmp_path, compress=True, keep=1) as feed:
        assert reached.wait(60)
        append(feed, changes(401, 600))
        released.set()
    assert [path.name for path in files(tmp_path)] == ["changes.000000000400.jsonl.zst"]


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_service_or_an_interrupted_run_leaves_the_rest_for_later(tmp_path, held, is_interrupted):
    reached, released = held
    write(tmp_path, 3)
    feed = Feed(
        tmp_path, FeedSettings(compress=True, closing_seconds=None if is_interrupted else 0)
    )
    assert reached.wait(60)
    threading.Thread(
        target=lambda: eventually(lambda: feed._compressor._is_stopped) and released.set()
    ).start()
    if is_interrupted:
        with pytest.raises(KeyboardInterrupt), closing(feed):
            raise KeyboardInterrupt
    else:
        feed.close()
    assert kinds(tmp_path) == [".jsonl"] * 2
    write(tmp_path, 0)
    assert kinds(tmp_path) == [".zst"] * 2


KILLED_AT = """
import os, sys
from pathlib import Path
from citecore.settings import FeedSettings
from sinks.feed.write import Feed

def kill(event, arguments):
    if event == sys.argv[2] and "changes.000000000400" in str(arguments[0]):
        os.kill(os.getpid(), 9)

sys.addaudithook(kill)
Feed(Path(sys.argv[1]), FeedSettings(compress=True)).close()
"""


@pytest.mark.parametrize(
    ("event", "left"),
    [
        ("open", [".zst", ".jsonl"]),
        ("os.rename", [".partial", ".zst", ".jsonl"]),
        ("os.remove", [".zst", ".jsonl", ".zst"]),
    ],
)
def test_a_kill_at_each_step_loses_and_doubles_nothing(tmp_path, event, left):
    write(tmp_path, 3)
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, tmp_path, event])
    assert (killed.returncode, kinds(tmp_path)) == (-signal.SIGKILL, left)
    assert numbers(tmp_path) == list(range(1, 601))
    write(tmp_path, 0)
    assert kinds(tmp_path) == [".zst"] * 2
    assert feed_bytes(tmp_path) == encode_changes(changes(1, 600))


def test_on_a_full_disk_files_stay_plain_until_there_is_room(tmp_path, caplog):
    state = tmp_path / "disk"
    with small_disk(state, 2):
        write(state, 3)
        (state / "filler").write_bytes(bytes(shutil.disk_usage(state).free))
        with opened(state, compress=True) as feed:
            eventually(lambda: "No space left" in caplog.text)
            assert kinds(state) == [".jsonl"] * 2
            (state / "filler").unlink()
            append(feed, changes(601, 800))
            eventually(lambda: kinds(state) == [".zst"] * 3)
        assert numbers(state) == list(range(1, 801))


def test_a_cut_plain_file_does_not_replace_a_whole_compressed_one(tmp_path, caplog):
    write(tmp_path, 2, compress=True)
    (whole,) = files(tmp_path)
    cut = whole.with_suffix("")
    cut.write_bytes(encode_changes(changes(1, 100)))
    write(tmp_path, 0)
    assert f"{cut} is damaged" in caplog.text
    cut.unlink()
    assert numbers(tmp_path) == list(range(1, 401))


def test_a_reader_follows_while_its_files_are_rotated_and_compressed(tmp_path):
    write(tmp_path, 1, compress=True)
    reader = FeedReader(tmp_path, None)
    seen = [change.seq for change in reader.poll()]
    writer = threading.Thread(target=write, args=[tmp_path, 30])
    writer.start()
    while writer.is_alive():
        seen += polled(reader)
    assert seen + polled(reader) == list(range(1, 31 * BATCH + 1))


@pytest.mark.parametrize("compress", [False, True])
def test_polling_reads_each_byte_once_from_where_it_resumes(tmp_path, monkeypatch, compress):
    with opened(tmp_path, compress=compress) as feed:
        append(feed, changes(1, 1500))
        append(feed, changes(1501, 1501))
    sizes, listings, pread, listdir = [], [], os.pread, os.listdir
    monkeypatch.setattr(os, "pread", lambda *a: sizes.append(len(data := pread(*a))) or data)
    monkeypatch.setattr(os, "listdir", lambda path: listings.append(path) or listdir(path))
    assert polled(FeedReader(tmp_path, 750)) == list(range(751, 1502))
    assert 0.4 < sum(sizes) / files(tmp_path)[0].stat().st_size < 0.6
    assert len(listings) == 4


def test_a_gap_between_compressed_files_stops_a_reader_at_each_poll(tmp_path):
    write(tmp_path, 1, compress=True)
    with SkippedFeed(tmp_path).missing_changes():
        pass
    write(tmp_path, 2)
    reader = FeedReader(tmp_path, None)
    for _ in range(2):
        with pytest.raises(GapError):
            polled(reader)
        assert reader.after == 200
    assert numbers(tmp_path, 201) == list(range(202, 602))


def test_the_feeds_of_a_compressing_sink_and_a_plain_one_are_merged(tmp_path):
    for slot in (0, 1):  # they take turns at one partition
        state = tmp_path / str(slot)
        with StateWriter(state, "sink"), opened(state, compress=bool(slot)) as feed:
            for turn in range(3):
                batch = changes(turn * BATCH + 1, (turn + 1) * BATCH)
                for change in batch:
                    change.stream, change.number = "0-a", change.seq + (turn + slot) * BATCH
                append(feed, batch)
    first = MergedFeeds([tmp_path], Position())
    seen = first.poll()
    for batch in iter(MergedFeeds([tmp_path], first.position()).poll, None):
        seen += batch
    assert [change.number for change in seen] == list(range(1, 6 * BATCH + 1))


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]


DAMAGES = {
    "empty": (True, lambda data: b""),
    "cut": (True, lambda data: data[: len(data) // 2]),
    "cut between frames": (True, lambda data: data[: zstd.get_frame_size(data)]),
    "a changed byte": (True, lambda data: flipped(data, len(data) // 2)),
    "a changed index": (True, lambda data: flipped(data, len(data) - 30)),
    "not zstd": (True, zstd.decompress),
    "plain and cut": (False, lambda data: data[:-10]),
    "plain and overwritten": (False, lambda data: data[:9000] + bytes(500) + data[9500:]),
}


@pytest.mark.parametrize(("compress", "damage"), DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_file_is_named_and_the_files_after_it_are_read(tmp_path, compress, damage):
    write(tmp_path, 3, compress=compress)
    path = files(tmp_path)[0]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(StateError, match=f"{path} is damaged"):
        numbers(tmp_path)
    assert numbers(tmp_path, 200) == list(range(201, 601))


@pytest.mark.slow
def test_commands_write_and_read_a_compressed_feed(tmp_path):
    state = tmp_path / "state"

    def replay(seed, *flags, **options):
        works = write_jsonl(tmp_path / f"{seed}", corpus.works(30, seed=seed, indexed=seed * 1000))
        return run("replay", works, "--state", state, "--feed-size", 1e-6, *flags, **options)

    def tail(*flags):
        printed = run("tail", "--state", state, "--no-follow", *flags).stdout
        return list(map(json.loads, printed.splitlines()))

    assert "contradicts" in replay(0, "--feed-compress", "--no-feed", status=2).stderr
    replay(0, "--feed-compress")
    first = tail("--cursor", tmp_path / "cursor")
    replay(1)
    assert set(kinds(state)) == {".zst"}
    replay(2, env=os.environ | {"CITESTREAM_FEED_COMPRESS": "false"})
    assert set(kinds(state)) == {".zst", ".jsonl"}
    replay(3, "--feed-compress")
    compressed = files(state)[0]
    compressed.with_suffix("").write_bytes(zstd.decompress(compressed.read_bytes()))
    run("verify", "--state", state, "--repair")
    assert set(kinds(state)) == {".zst"}

    lines = feed_lines(state)
    assert first + tail("--cursor", tmp_path / "cursor") == lines
    assert tail("--after", 7) == lines[7:]
    assert f"{len(lines):,} changes" in run("status", "--state", state).stdout
    with served(state) as client:
        assert client.get("/api/changes?after=7&limit=5").json()["changes"] == lines[7:12]
        compressed.write_bytes(compressed.read_bytes()[:100])
        refusal = client.get("/api/changes?after=0")
    assert (refusal.status_code, str(compressed) in refusal.text) == (503, True)
    assert str(compressed) in run("tail", "--state", state, "--no-follow", status=1).stderr


@pytest.mark.slow
def test_a_feed_of_real_works_takes_under_a_sixth(tmp_path, samples):
    flags = ["--state", tmp_path / "state", "--feed-size", 4, "--feed-compress"]
    run("replay", samples / "crossref-works.jsonl.gz", *flags)
    sizes = [
        (len(data), len(zstd.decompress(data)))
        for data in (path.read_bytes() for path in (tmp_path / "state/feed").glob("*.zst"))
    ]
    compressed, plain = map(sum, zip(*sizes, strict=True))
    assert plain > 100e6
    assert compressed < plain / 6
