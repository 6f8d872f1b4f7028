"""What all commands share: help, suggestions, the environment, and fatal errors."""

import json
import os
import re

import click
import pytest
from click.testing import CliRunner

from citestream.cli import main
from tests.support.apis import CrossrefApi, DataCiteApi
from tests.support.cli import run
from tests.support.data import work, write_jsonl
from tests.support.loopback import free_port, serving

pytestmark = pytest.mark.slow


def paths(command=main, path=()):
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from paths(child, (*path, name))


def help_of(path):
    return CliRunner().invoke(main, [*path, "--help"], terminal_width=80).stdout


def test_no_summary_is_cut_off():
    for path, group in paths():
        for command in getattr(group, "commands", {}).values():
            first_sentence = re.match(r"(?s).*?\.(?=\s|\Z)", command.help)[0]
            assert "".join(first_sentence.split()) in "".join(help_of(path).split())


def test_no_list_of_options_is_long_and_none_is_left_out():
    for path, command in paths():
        sections = re.split(r"\n\n(?=\S)", help_of(path))
        counts = [len(re.findall(r"^  --?[a-zA-Z]", text, re.MULTILINE)) for text in sections[1:]]
        assert max(counts) <= 16, path
        assert sum(counts) == 1 + sum(isinstance(p, click.Option) for p in command.params), path


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("lokup", "lookup"), ("follow crosref", "crossref"), ("dead-letters resnd", "resend")],
)
def test_a_misspelt_command_gets_a_suggestion(typed, meant):
    assert f"Did you mean '{meant}'?" in run(*typed.split(), status=2).stderr


def test_state_on_the_command_line_wins_over_a_broker_in_the_environment(tmp_path):
    state = ["--state", tmp_path / "state"]
    env = os.environ | {"CITESTREAM_BROKER": f"127.0.0.1:{free_port()}"}
    env["CITESTREAM_KAFKA_CONFIG"] = str(tmp_path / "absent")
    path = write_jsonl(tmp_path / "in", [work("10.5555/a1"), {"DOI": "n/a"}])
    assert "Read 1 works" in run("replay", path, *state, env=env).stdout
    assert "is not a DOI" in run("dead-letters", "list", *state, env=env).stdout
    assert "1 remain" in run("dead-letters", "resend", *state, env=env).stdout
    for name, api in (("crossref", CrossrefApi()), ("datacite", DataCiteApi([]))):
        with serving(api) as server:
            flags = ["--api-url", server.url, "--from", "2020", "--until", "2020"]
            assert "No changes" in run("follow", name, *state, *flags, env=env).stdout


def test_a_broker_on_the_command_line_wins_over_a_state_in_the_environment(tmp_path):
    env = os.environ | {"CITESTREAM_STATE": str(tmp_path / "state")}
    broker = f"127.0.0.1:{free_port()}"
    path = write_jsonl(tmp_path / "in", [work("10.5555/a1")])
    assert broker in run("replay", path, "--broker", broker, env=env, status=1).stderr
    assert not (tmp_path / "state").exists()
    both = env | {"CITESTREAM_BROKER": broker}
    assert "give either" in run("replay", path, env=both, status=2).stderr


@pytest.mark.parametrize("way", ["--log-format json", "--log-format=json", "environment"])
@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("replay absent --state state -l off", 1, "no such file"),
        ("replay --state state", 2, "at least one INPUT"),
        ("replay absent --state state --orcid-index .", 2, "need --contributors"),
        ("process extract --no-such-flag", 2, "No such option"),
    ],
)
def test_a_fatal_error_is_a_line_of_the_json_log(tmp_path, way, arguments, status, words):
    env = os.environ | {"CITESTREAM_LOG_FORMAT": "json" if way == "environment" else "text"}
    flags = [] if way == "environment" else way.split()
    line = json.loads(run(*arguments.split(), *flags, status=status, env=env, cwd=tmp_path).stderr)
    assert line["level"] == "error" and words in line["message"]
