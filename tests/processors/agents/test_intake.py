from processors.agents.host.intake import Intake, Stretch


def test_a_dropped_stretch_is_asked_for_again_and_nothing_gets_past_it():
    intake = Intake("works", 0, 10)
    first = intake.cursor
    assert intake.admits(Stretch(first, 10, 14, [], 0))
    assert not intake.admits(Stretch(first, 20, 25, [], 0))
    assert intake.cursor.offset == 14
    assert not intake.admits(Stretch(first, 14, 20, [], 0))
    assert intake.admits(Stretch(intake.cursor, 14, 25, [], 0))
