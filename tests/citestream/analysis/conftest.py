import logging
import shlex

import pytest
from click.testing import CliRunner

from citestream.cli import main


@pytest.fixture
def analyze(tmp_path, monkeypatch):
    """Runs a command line in this process and in an empty folder. Returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])

    def run(line, *more, status=0):
        arguments = ["analyze", *shlex.split(line), *map(str, more)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run
