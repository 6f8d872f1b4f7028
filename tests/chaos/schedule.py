"""Drawing a seed's faults. The same seed gives the same steps; their exact timing is not fixed."""

import random
from typing import NamedTuple

STAGES = ("extract", "validate", "match", "sink")
_USUAL_SECONDS = {
    "kill": 1,
    "pause": 9,
    "lose-disk": 1,
    "lose-disk-at-rest": 7,
    "join": 0,
    "leave": 0,
    "restart-broker": 8,
    "compact": 0,
    "rest": 6,
}
KINDS = tuple(_USUAL_SECONDS)
"""Each is the method of that name in `faults.Faults`."""
_MORE_OFTEN = ("kill", "pause", "lose-disk-at-rest")


def stages_of(checkout):
    """An earlier release has no matching."""
    return tuple(s for s in STAGES if s != "match" or (checkout / "processors/match").exists())


class Step(NamedTuple):
    kind: str
    stage: str
    """Whose replica it hits, if it hits one."""
    chance: float
    """From 0 to 1. It decides what else the fault leaves open."""
    then_seconds: float
    """Until the next step. Often that comes while the last rebalance is still going on."""


def draw(seed, seconds, kinds=KINDS, stages=STAGES):
    """Steps for about `seconds`. If `kinds` allows it, one of them pauses an extractor."""
    rng = random.Random(f"schedule {seed}")

    def step(kind, stage):
        return Step(kind, stage, rng.random(), rng.uniform(0.3, 3))

    steps, deck = [step("pause", "extract")] if "pause" in kinds else [], []
    while sum(_USUAL_SECONDS[s.kind] + s.then_seconds for s in steps) < seconds:
        if not deck:
            deck = [kind for kind in KINDS + _MORE_OFTEN if kind in kinds]
            rng.shuffle(deck)
        kind = deck.pop()
        # At rest, a lost disk tests the readers and `tail`, and those read the sinks' disks.
        more = ("sink", "sink") if kind == "lose-disk-at-rest" else ()
        steps.append(step(kind, rng.choice((*stages, *more))))
    rng.shuffle(steps)
    steps.sort(key=lambda step: step.kind != "compact")  # first, so that rebuilds meet its result
    return steps
