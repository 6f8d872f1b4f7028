"""The rows of `tail --format csv` while the index changes."""

import pytest

from citestream import Outputs, run_pipeline
from citestream.reader.alerts import Alerts
from sinks.feed.read import read_changes
from tests.support.clock import FakeClock
from tests.support.data import work, write_jsonl

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


@pytest.fixture
def replay(tmp_path):
    """Adds records to the state, and returns the changes that they make."""
    seen = []

    def add(*records):
        outputs = Outputs(source="crossref", crossref=tmp_path / "out")
        saved = write_jsonl(tmp_path / "in", records)
        run_pipeline(saved, outputs, state=tmp_path / "state", workers=1)
        changes = [c for batch in read_changes(tmp_path / "state", len(seen)) for c in batch]
        seen.extend(changes)
        return changes

    return add


def brief(rows):
    names = ("op", "cited_title", "citing", "title", "still_cites")
    return {tuple(row[name] for name in names) for row in rows}


def test_rows_are_as_new_as_their_changes(replay, tmp_path):
    first = replay(work(B, A, title=["Bee"]))
    with Alerts([tmp_path / "state"], FakeClock(), 0, with_matched=True) as alerts:
        assert brief(alerts.rows(first)) == {("add", None, B, "Bee", True)}
        later = [
            work(A, title=["Ay"]),
            work(B, indexed=2, title=["Bee"]),
            work(C, A, title=["Sea"]),
        ]
        assert brief(alerts.rows(first + replay(*later))) == {
            ("add", "Ay", B, "Bee", False),
            ("retract", "Ay", B, "Bee", False),
            ("add", "Ay", C, "Sea", True),
            ("valid", "Ay", None, None, None),
        }


@pytest.mark.parametrize("title", ["Late", None])
def test_a_sinks_new_row_waits_a_moment_for_its_title(replay, tmp_path, title):
    class Replaying(FakeClock):
        def sleep(self, seconds):
            super().sleep(seconds)
            if title:
                replay(work(B, A, indexed=2, title=[title]))

    clock, (change,) = Replaying(), replay(work(B, A))
    change.stream, change.time = "0-a", clock.iso()
    with Alerts([tmp_path / "state"], clock, 0, with_matched=True) as alerts:
        assert [row["title"] for row in alerts.rows([change])] == [title]
