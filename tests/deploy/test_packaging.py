"""What the image is built from, as far as its files tell."""

import re
import tomllib

import yaml

from tests.support.data import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_image_has_every_extra_that_a_command_needs():
    extras = re.search(r"/source\[(.*?)\]", (ROOT / "deploy/Dockerfile").read_text())[1]
    assert set(extras.split(",")) == PROJECT["optional-dependencies"].keys() - {"dev"}


def test_compose_builds_the_image_once_whatever_the_profile():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"].values()
    (builder,) = (service for service in services if "build" in service)
    assert builder["image"] == "citestream" and "profiles" not in builder


def test_libraries_whose_internals_are_used_have_an_upper_bound():
    bounded = {re.match(r"[\w.-]+", d)[0] for d in PROJECT["dependencies"] if ",<" in d}
    assert bounded >= {"aiokafka", "faust-streaming", "mode-streaming"}
