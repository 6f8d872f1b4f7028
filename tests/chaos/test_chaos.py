import pytest

from tests.chaos import schedule
from tests.chaos.run import run_seed
from tests.support.data import ROOT

SEED, SECONDS = 34, 20
"""A paused matcher, a paused extractor, and a sink that loses its disk at rest."""


@pytest.mark.timeout(600)
def test_a_short_schedule_of_faults_leaves_nothing_wrong(local_broker, tmp_path):
    report = run_seed(SEED, schedule.draw(SEED, SECONDS), local_broker, ROOT, tmp_path / "run")
    assert not report.failures, report.summary()


def test_a_seed_fixes_its_schedule_and_thirty_seeds_have_every_fault():
    assert schedule.draw(1, 35) == schedule.draw(1, 35) != schedule.draw(2, 35)
    drawn = {(step.kind, step.stage) for seed in range(1, 31) for step in schedule.draw(seed, 35)}
    assert {kind for kind, _ in drawn} == set(schedule.KINDS)
    aimed = ("kill", "pause", "lose-disk", "join", "leave")
    assert drawn >= {(kind, stage) for kind in aimed for stage in schedule.STAGES}
