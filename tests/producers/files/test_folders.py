"""Input folders that the user may not read."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from citecore.errors import InputError
from producers.files.inputs import Input

NOBODY = 65534
NAMES = ["volume", "volume/*", "volume/**/*.jsonl", "volume/*/a.jsonl"]


@pytest.fixture
def volume(tmp_path, monkeypatch):
    """Yields a context in which the named subfolder of `volume` is closed to this process."""
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o755)

    @contextmanager
    def closing(name):
        for folder in ("open", name):
            Path("volume", folder).mkdir(parents=True)
            Path("volume", folder, "a.jsonl").write_text("{}")
        Path("volume", name).chmod(0)
        user = os.geteuid()
        os.seteuid(user or NOBODY)  # root may read anything
        try:
            yield
        finally:
            os.seteuid(user)
            Path("volume", name).chmod(0o700)

    return closing


@pytest.mark.parametrize("name", NAMES)
def test_lost_and_found_is_passed_over(volume, name):
    with volume("lost+found"):
        assert Input(name).files == [Path("volume/open/a.jsonl")]


@pytest.mark.parametrize("name", NAMES)
def test_any_other_unreadable_folder_is_an_error(volume, name):
    with volume("shut"), pytest.raises(InputError, match=r"cannot read volume/shut.*denied"):
        Input(name)
