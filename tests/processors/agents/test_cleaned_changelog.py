"""A copy of a table keeps no deleted row, even if Kafka has cleaned the tombstone away."""

import itertools
import json
import shutil
from contextlib import closing, contextmanager

import pytest
from confluent_kafka import Producer

from citecore.ids.doi import partition
from citecore.kafka.topics import Topics
from citecore.storage.rocks import Database
from processors.agents import late_start
from processors.agents.host import changelog
from processors.agents.host.lease import PartitionLease, commit
from processors.agents.host.writer import Writer
from processors.extract.work_rows import WorkRow, encode_row
from tests.support import articles
from tests.support.cleaner import FORGETFUL, configure, tombstones
from tests.support.cli import eventually
from tests.support.data import text, work
from tests.support.kafka import Deployment
from tests.support.outputs import citers

FIRST = {b"row %d" % number: b"first" for number in range(40)} | {b"row of nothing": b""}
LATER = {b"row 1": None, b"row 2": None, b"row 3": b"later", b"row 40": b"new", b"row 41": b"new"}
"""It adds as many rows as it deletes."""
RIGHT = {key: row for key, row in (FIRST | LATER).items() if row is not None}


@pytest.fixture
def deployment(local_broker, tmp_path):
    with Deployment(local_broker.address, tmp_path) as deployed:
        deployed.topics = Topics(deployed.kafka, matching=True)
        yield deployed


class Replicas:
    """They take turns at partition 0 of a stage. Each is named by its state directory."""

    def __init__(self, broker, deployment, stage):
        self._broker, self._deployment, self._stage = broker, deployment, stage
        self._topic = deployment.kafka.name(f"{stage}-changelog")

    @contextmanager
    def recovering(self, name):
        topics, state = self._deployment.topics, self._deployment.folder / name
        writer = Writer(topics, self._stage)
        with (
            closing(writer),
            closing(PartitionLease(topics, self._stage, 0, state, writer)) as lease,
        ):
            yield lease

    @contextmanager
    def holding(self, name):
        with self.recovering(name) as lease:
            assert lease.recover(lambda: True)
            lease.claim()
            yield lease

    def write(self, name, changes):
        with self.holding(name) as lease:
            lease.table.get_many(list(changes)[::2])  # stages read some rows before they write
            lease.table.changes.update(changes)
            commit(lease.writer, [lease])

    def rows(self, name):
        with self.holding(name) as lease:
            return dict(lease.scan(b"row", b"rox"))

    def write_without_counting(self, changes, copy=None):
        """Write a batch as earlier releases did, to the changelog and to the replica `copy`."""
        changes = changes | {changelog.NEXT_OFFSETS: b"{}"}
        producer = Producer({"bootstrap.servers": self._broker.address})
        for key, row in changes.items():
            producer.produce(self._topic, row, key, 0)
        assert producer.flush(30) == 0
        if copy:
            (end, *_) = self._deployment.topics.ends(f"{self._stage}-changelog").values()
            path = changelog.table_path(self._deployment.folder / copy, self._stage, 0)
            path.parent.mkdir(parents=True, exist_ok=True)
            with Database(path) as table:
                table.meta.changes.update(changes | {b"__faust\0offset__": b"%d" % (end - 1)})
                table.commit()

    def clean(self, write_a_batch=None):
        """Return once the cleaner has removed every tombstone. It needs new batches to run."""
        assert tombstones(self._broker, self._topic, [0])
        configure(self._broker, [self._topic], FORGETFUL)

        def until_clean(write):
            eventually(lambda: write() or not tombstones(self._broker, self._topic, [0]))

        if write_a_batch:
            until_clean(write_a_batch)
            return
        with self.holding("b") as lease:
            until_clean(lambda: lease.table.put(b"more", b"") or commit(lease.writer, [lease]))


@pytest.fixture
def replicas(local_broker, deployment):
    return Replicas(local_broker, deployment, "match")


def test_a_validator_that_returns_drops_what_was_deleted(local_broker, deployment):
    replicas = Replicas(local_broker, deployment, "validate")
    replicas.write("a", FIRST)
    replicas.write("b", LATER)
    replicas.clean()
    assert replicas.rows("a") == RIGHT


def test_so_does_a_backup_of_the_replica_that_deleted_it(replicas, tmp_path):
    replicas.write("b", FIRST)
    shutil.copytree(tmp_path / "b", tmp_path / "backup")
    replicas.write("b", LATER)
    replicas.clean()
    shutil.rmtree(tmp_path / "b")
    (tmp_path / "backup").rename(tmp_path / "b")
    assert replicas.rows("b") == RIGHT


def test_a_first_recovery_that_the_cleaner_overtakes(replicas, monkeypatch):
    """It has read the rows, and comes to their tombstones only after those have gone."""
    replicas.write("b", FIRST)
    replicas.write("b", LATER)
    read_pages = changelog.read_pages

    def overtaken(kafka, name, number, _start, end):
        monkeypatch.undo()
        yield from read_pages(kafka, name, number, 0, len(FIRST))
        replicas.clean()
        yield from read_pages(kafka, name, number, len(FIRST), end)

    monkeypatch.setattr(changelog, "read_pages", overtaken)
    with replicas.recovering("a") as lease:
        assert lease.recover(lambda: True)
        assert dict(lease.scan(b"row", b"rox")) == RIGHT


def test_a_recovery_that_is_interrupted_as_it_catches_up_and_as_it_checks(replicas, tmp_path):
    replicas.write("a", FIRST)
    replicas.write("b", LATER)
    replicas.clean()
    tables = tmp_path / "a/v1/tables"
    for is_wanted in (lambda: False, lambda: len(list(tables.iterdir())) == 1):
        with replicas.recovering("a") as lease:
            lease.recover(is_wanted)
    with Database(tables / "match-0.keys") as left_by_a_kill:
        left_by_a_kill.meta.put(b"row 1", b"")
        left_by_a_kill.commit()
    assert replicas.rows("a") == RIGHT
    assert [path.name for path in tables.iterdir()] == ["match-0.db"]


def test_a_table_and_a_changelog_of_an_earlier_release(replicas):
    replicas.write_without_counting(FIRST, copy="a")
    replicas.write_without_counting(LATER)
    replicas.clean(lambda: replicas.write_without_counting({}))
    assert replicas.rows("a") == RIGHT


def test_an_earlier_release_that_takes_a_turn_in_a_rolling_upgrade(replicas):
    replicas.write("a", FIRST)
    replicas.write_without_counting({b"row 1": None, b"row 2": None})
    replicas.write("b", {key: row for key, row in LATER.items() if row})
    replicas.clean()
    assert replicas.rows("a") == RIGHT


def test_only_a_copy_that_has_missed_a_tombstone_reads_the_changelog_anew(replicas, monkeypatch):
    replicas.write("a", FIRST)
    replicas.write("missed", {})
    replicas.write("a", LATER | {b"never there": None})
    replicas.write("saw", {})
    replicas.write("b", {b"row 1": b"back"})
    replicas.clean()
    starts, read_pages = [], changelog.read_pages

    def noting(kafka, name, number, start, end):
        starts.append(start)
        return read_pages(kafka, name, number, start, end)

    monkeypatch.setattr(changelog, "read_pages", noting)
    for name, reads in (("b", 0), ("a", 0), ("saw", 0), ("missed", 1), ("missed", 0), ("new", 1)):
        starts.clear()
        assert replicas.rows(name) == RIGHT | {b"row 1": b"back"}
        assert starts.count(0) == reads, name


def test_only_a_long_recovery_counts_by_a_scan(replicas, monkeypatch):
    many = {b"row %d" % number: b"first" for number in range(400)}
    replicas.write("a", many)
    replicas.write("b", LATER)
    scans, scan_pages = [], Database.scan_pages

    def noting(database, name, start, stop):
        scans.append(start)
        return scan_pages(database, name, start, stop)

    monkeypatch.setattr(Database, "scan_pages", noting)
    for name, whole_scans in (("a", 0), ("new", 1), ("new", 0)):
        scans.clear()
        assert replicas.rows(name) == {key: row for key, row in (many | LATER).items() if row}
        assert scans.count(b"") == whole_scans, name


def test_a_matcher_that_returns_publishes_no_dropped_reference(local_broker, deployment):
    def citing(version, *numbers):
        return work("10.5555/c", *(text(articles.in_text(n)) for n in numbers), indexed=version)

    def send(records):
        for record in records:
            place = partition(record["DOI"], 4)
            producer.produce(deployment.kafka.name("works"), json.dumps(record), partition=place)
        assert producer.flush(30) == 0
        deployment.settle()

    def is_clean():
        version = next(versions)
        send(work(f"10.5555/more.{n}", text("A note."), indexed=version) for n in range(12))
        return not tombstones(local_broker, topic, range(4))

    producer, versions = Producer({"bootstrap.servers": local_broker.address}), itertools.count(1)
    topic = deployment.kafka.name("match-changelog")
    deployment.start_all()
    deployment.start("match-a")
    send([citing(1, 1, 2)])
    deployment.stop("match-a")
    deployment.start("match-b")
    send([citing(2, 2)])
    assert tombstones(local_broker, topic, range(4))
    configure(local_broker, [topic], FORGETFUL)
    eventually(is_clean)
    deployment.stop("match-b")
    deployment.start("match-a")
    send(articles.article(f"10.5555/t.{number}", number) for number in (1, 2))
    assert citers(deployment.export() / "crossref.jsonl") == {"10.5555/t.2": {"10.5555/c": "mined"}}


def test_a_late_stage_learns_a_winner_whose_row_is_compacted_away_meanwhile(
    local_broker, deployment, monkeypatch
):
    replicas, doi = Replicas(local_broker, deployment, "extract"), b"10.5555/a"
    replicas.write("a", {doi: encode_row(WorkRow(2)), b"row": None})

    def slowly_described(*_):
        replicas.write("a", {doi: encode_row(WorkRow(3)), b"other row": None})
        replicas.clean()
        return []

    monkeypatch.setattr(late_start, "described_pages", slowly_described)
    pages = late_start._pages(deployment.topics, 0, late_start._Place())
    assert [winner.listed.indexed for page in pages for winner in page] == [3]
