import re
import subprocess
import sys

import click
import pytest

from citestream.cli import main
from tests.support.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def flags_of(command):
    own = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    subcommands = command.commands.values() if isinstance(command, click.Group) else ()
    return own.union(*map(flags_of, subcommands))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_example_commands_use_real_flags(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    for line in re.findall(r"^citestream ((?:[^|\n\\]|\\\n)*)", text, re.MULTILINE):
        if command := main.commands.get(line.split()[0]):
            assert set(re.findall(r"(?<!\S)--[a-z-]+", line)) <= flags_of(command), line


def test_the_python_examples_run(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert len(blocks) == 6
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_modules_that_a_page_names_exist(page):
    packages = "citecore|producers|processors|sinks|citestream|tests|benchmarks|deploy"
    named = re.findall(rf"`((?:{packages})/[\w/.]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"^\| \[.*\]\((docs/.*\.md)\)", PAGES[0].read_text(), re.MULTILINE))
    assert linked == {str(page.relative_to(ROOT)) for page in PAGES[1:]}
