"""`verify` checks each member of a key that many works hold or ask for, a page of them at once."""

import re
import shutil

import pytest
from click.testing import CliRunner

from citecore import join
from citecore.storage import rocks
from citestream.cli import main
from tests.support import articles
from tests.support.cli import run
from tests.support.data import text, work, write_jsonl

pytestmark = pytest.mark.slow

MANY = join.SMALL + 4


def load(folder, size):
    """Make a state in which `size` works of each kind share their keys."""
    references = {
        "plain": articles.in_fields(1),
        "issn": articles.in_fields(2) | {"ISSN": "1234-5679"},
        "skeleton": text("doi:105555/late9"),
        "doubtful": text("See 10.5555/late.7)."),
    }
    records = [
        work(f"10.5555/{k}{n}x", said) for k, said in references.items() for n in range(size)
    ]
    records += [articles.article(f"10.5555/holder{n}x", 3) for n in range(size)]
    records += [work(f"10.5555/late{'-' * n}7") for n in range(MANY)]  # all of one skeleton
    run("replay", write_jsonl(folder / "in.jsonl", records), "--state", folder / "state", "--match")
    return folder / "state"


def verify(state):
    return CliRunner().invoke(main, ["verify", f"--state={state}", "--workers=1"])


@pytest.fixture(scope="module")
def sound_state(tmp_path_factory):
    return load(tmp_path_factory.mktemp("sound"), MANY)


@pytest.mark.parametrize(
    ("table", "kind", "fault"),
    [
        ("match", "plain", "mismatched"),
        ("match", "issn", "mismatched"),
        ("match", "holder", "unlisted"),
        ("holders", "skeleton", "unanswered"),
        ("waiting", "doubtful", "unanswered"),
    ],
)
def test_one_lost_member_is_found(sound_state, tmp_path, table, kind, fault):
    state, doi = shutil.copytree(sound_state, tmp_path / "state"), f"10.5555/{kind}7x"
    with rocks.Database(state / "partitions" / "0", scanned="citations") as database:
        lost = next(key for key, _ in database.scan(table, b"+", b",") if doi.encode() in key)
        database.table(table).delete(lost)
        database.commit()
    report = run("verify", "--state", state, status=1).stderr
    assert re.findall(r"([a-z-]+): (10\.5555/\S+)", report) == [(fault, doi)]


def test_members_are_not_read_one_at_a_time(sound_state, tmp_path, monkeypatch):
    larger, reads, get_many = load(tmp_path, 10 * MANY), [], rocks._get_many

    def counting(family, keys):
        reads.append(keys)
        return get_many(family, keys)

    monkeypatch.setattr(rocks, "_get_many", counting)
    assert verify(sound_state).exit_code == 0
    few = len(reads)
    reads.clear()
    assert verify(larger).exit_code == 0
    assert 0 < len(reads) < 4 * few
