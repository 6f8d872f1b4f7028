"""The table `weights.toml`: what the levels of a pair's fields add up to."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal

import msgspec

from processors.match.rules.evidence import Levels

Verdict = Literal["agrees", "contradicts", ""]
TABLE = files(__package__) / "weights.toml"


class Level(msgspec.Struct, forbid_unknown_fields=True):
    weight: int
    prior: int
    verdict: Verdict = ""


@cache
def table() -> dict[str, dict[str, Level]]:
    """Return the levels by field and name."""
    return msgspec.convert(tomllib.loads(TABLE.read_text("utf-8")), dict[str, dict[str, Level]])


def score_of(levels: Levels) -> int:
    """Return the odds that a pair with these levels is a true one, in decibels."""
    known = table()
    return known["any"]["pair"].weight + sum(known[f][level].weight for f, level in levels.items())


def fields_with(verdict: Verdict, levels: Levels) -> tuple[str, ...]:
    """Return the fields that agree, or those that contradict."""
    known = table()
    return tuple(f for f, level in levels.items() if known[f][level].verdict == verdict)
