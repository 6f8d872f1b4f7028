"""The manual's worked questions are run as they are, and must print what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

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


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    (folder / "examples").symlink_to(ROOT / "examples")
    shell("".join(blocks("sh", OPENING)), folder)
    return folder


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda text: text.partition("\n")[0])
def test_a_question_gets_the_answer_that_is_shown(folder, question):
    scripts = [f"python - <<'END'\n{code}END\n" for code in blocks("python", question)]
    printed = [shell(command, folder) for command in blocks("sh", question) + scripts]
    assert printed and printed == blocks("text", question)
