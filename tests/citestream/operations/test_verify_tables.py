"""`verify` finds a lost, stale or stray row in any table, and a repair and a replay mend it."""

import shutil

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer

from citecore.kafka.reading import read
from citecore.storage.rocks import Database
from citestream.cli import main
from tests.support import articles, corpus
from tests.support.cli import run
from tests.support.data import text, work, write_jsonl
from tests.support.orcid import X, credited, write_index
from tests.support.outputs import citers, differing, embedded, output_flags

pytestmark = pytest.mark.slow

T, C, D, PRIME, ALIAS, OWN = (f"10.5555/{n}1" for n in ("t", "c", "d", "prime", "alias", "own"))
OLD = [
    articles.article(T, 1, page=900, aliases=["10.5555/former1"]),
    articles.article("10.5555/u1", 2),
    work(C, articles.in_fields(2), articles.in_fields(3), title=["Old"]),
    credited("crossref", OWN, ("Doe, J.", X)),
]
NEW = [
    articles.article(T, 1, indexed=2),
    work(C, articles.in_fields(1), text("doi:105555/late9"), ALIAS, title=["New"], indexed=2),
    work(D, articles.in_fields(4), "10.5599/absent") | credited("crossref", D, ("Doe, J.", X)),
    work(PRIME, aliases=[ALIAS]),
    credited("crossref", OWN, "Doe, J.", updated=2),
    *corpus.datasets()[:2],
]
LATE = [work("10.5555/late.9"), *(articles.article(f"10.5555/a{n}", n) for n in (3, 4))]
"""What only comes out right if those who wait for it are still known."""


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


class World:
    def __init__(self, folder):
        self.folder, index = folder, write_index(folder / "index", (T, "Roe, R.", X))
        self.flags = ["--match", "--contributors", "--no-orcid-api", "--orcid-index", index]
        self.inputs = [
            write_jsonl(folder / f"{n}.jsonl", x) for n, x in enumerate((OLD, NEW, LATE))
        ]
        run("replay", self.inputs[0], "--state", folder / "new", *self.flags)
        shutil.copytree(folder / "new", folder / "old")
        run("replay", self.inputs[1], "--state", folder / "new", *self.flags)
        self.expected = embedded(folder / "expected", OLD + NEW + LATE, *self.flags)

    def rows(self, state, table, start):
        with Database(self.folder / state / "partitions" / "0", read_only=True) as database:
            return dict(database.scan(table, start, start + b"\xff"))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"))


@pytest.mark.parametrize(
    ("table", "start", "damage"),
    [
        *(("match", start, damage) for start in "KRTW" for damage in ("lost", "stale")),
        ("match", "R", "undeleted"),
        ("match", "\0counts", "stale"),
        ("holders", "~", "lost"),
        ("holders", "=", "lost"),
        ("holders", "=", "undeleted"),
        ("descriptions", "10.5555", "lost"),
        ("descriptions", "10.5555", "stale"),
        ("contributors", "work", "stale"),
        ("orcids", "10", "stale"),
        ("recalls", "10", "stale"),
        ("prefixes", "10", "lost"),
        ("kept", "", "lost"),
        ("default", "census", "stale"),
        ("default", "counts", "stale"),
    ],
)
def test_damage_to_any_table_is_found_and_mended(world, tmp_path, table, start, damage):
    state = shutil.copytree(world.folder / "new", tmp_path / "state")
    old, new = (world.rows(name, table, start.encode()) for name in ("old", "new"))
    changes = {
        "lost": dict.fromkeys(new),
        "stale": dict.fromkeys(new) | old,
        "undeleted": old | new,
    }
    with Database(state / "partitions" / "0", scanned="citations") as database:
        database.table(table).changes.update(changes[damage])
        database.commit()
    assert call("verify", "--state", state).exit_code == 1
    call("verify", "--state", state, "--repair")
    call("replay", *world.inputs, "--state", state, "--workers", 1, *world.flags)
    checked = call("verify", "--state", state)
    assert (checked.exit_code, checked.stdout) == (0, ""), checked.stderr
    call("export", "--state", state, *output_flags(tmp_path / "out"), "--workers", 1)
    assert differing(tmp_path / "out", world.expected) == []


def test_sound_states_pass(world, pipeline, tmp_path):
    for seed in (1, 2):
        records = corpus.to_match(200, seed=seed) + corpus.works(200, seed=seed)
        pipeline(records, corpus.datasets(), state=tmp_path / "state", match=True)
    for state in (world.folder / "old", world.folder / "new"):
        assert "no fault" in run("verify", "--state", state).stderr
    assert "no fault" in run("verify", "--state", tmp_path / "state", "--workers", 2).stderr


def test_on_kafka_a_reference_that_was_dropped_and_lives_on_is_found(deployment, tmp_path):
    """As a replica left it that had missed the tombstones of its changelog."""
    verify = ["verify", "--state", tmp_path / "sink", *deployment.flags]
    deployment.start_all()
    deployment.start("match")
    deployment.replay(OLD, "--match")
    deployment.settle()
    changelog = [m for n in range(4) for m in read(deployment.kafka, "match-changelog", n, 0)]
    deployment.replay(NEW)
    assert "no fault" in run(*verify).stderr
    deployment.stop("match")
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    for message in (m for m in changelog if m.key()[:1] in b"RK" and m.value()):
        producer.produce(message.topic(), message.value(), message.key(), message.partition())
    assert producer.flush(30) == 0
    deployment.start("match")
    deployment.replay(LATE)
    assert C in citers(deployment.export() / "crossref.jsonl")["10.5555/a3"]
    assert f"mismatched: {C}" in run(*verify, status=1).stderr
    run(*verify, "--repair")
    assert "no fault" in run(*verify).stderr
    expected = embedded(tmp_path / "expected", OLD + NEW + LATE, "--match")
    assert differing(deployment.export(), expected) == []
