"""The manual's worked questions are run as they are, and must print what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.support.data import ROOT

pytestmark = pytest.mark.slow

OPENING, *QUESTIONS = (ROOT / "docs/questions.md").read_text().split("\n## ")


def shell(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    arguments = ["bash", "-eo", "pipefail", "-c", command]
    return subprocess.check_output(
        arguments, cwd=folder, env=os.environ | {"PATH": path}, text=True
    )


def as_csv(statements):
    """The result of the last."""
    with duckdb.connect() as database:
        database.sql(statements).write_csv("answer.csv")
    return Path("answer.csv").read_text()


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    (folder / "examples").symlink_to(ROOT / "examples")
    shell("".join(blocks("sh", OPENING)), folder)
    return folder


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda text: text.partition("\n")[0])
def test_a_question_gets_the_answer_that_is_shown(folder, question, monkeypatch):
    scripts = [f"python - <<'END'\n{code}END\n" for code in blocks("python", question)]
    printed = [shell(command, folder) for command in blocks("sh", question) + scripts]
    monkeypatch.chdir(folder)
    printed += map(as_csv, blocks("sql", question))
    assert printed and printed == blocks("text", question)
