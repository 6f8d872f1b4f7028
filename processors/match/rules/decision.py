"""Which work a reference cites, if any. It needs enough weight, and a lead over the next."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

from citecore.citations import MatchType
from processors.match.rules.clues import Clues
from processors.match.rules.evidence import Levels, compare
from processors.match.rules.keys import URL_KEY
from processors.match.rules.passage import Passage
from processors.match.rules.targets import decode_target
from processors.match.rules.weights import fields_with, score_of

ENOUGH, LEAD = 3, 5
"""The score that a match needs, and by how much it must be ahead."""

_FIELDS = ("title", "author", "coauthor", "year", "venue", "volume", "issue", "page", "isbn")
"""Those that can agree. A stored `Standing` has a bit for each."""

_VERSION = re.compile(r"(?:[./_-]?v|\.)\d\d?")
_ZENODO = re.compile(r"10\.5281/zenodo\.\d+")

Agreed = tuple[str, ...]
Standing = int | Agreed
"""A score, above a bit for each field that agrees. Rules before 6 stored only those fields."""
Contenders = dict[str, dict[str, Standing]]
"""By key and DOI: the works that could be meant, or could keep another from its lead."""


class BestCandidate(NamedTuple):
    doi: str
    match_type: MatchType
    agreed: Agreed
    url: str = ""
    """For the type `url`: its `landing` form."""
    score: int | None = None
    """None for the type `url`, and for a pair that rules before 6 have compared."""


class CandidateScorer:
    """Compares one reference with encoded targets, each once however many keys lead to it."""

    def __init__(self, clues: Clues, citing: str = "", citing_year: int = 0) -> None:
        self.clues, self._citing, self._citing_year = clues, citing, citing_year
        self._known: dict[bytes, Levels] = {}

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.clues)

    def levels(self, target: bytes) -> Levels:
        """Return how each field of the reference compares with the target's."""
        if target not in self._known:
            self._known[target] = compare(self._passage, decode_target(target), self._citing_year)
        return self._known[target]

    def contenders(self, offered: Mapping[str, Mapping[str, bytes | None]]) -> Contenders:
        """Return those of the targets, by key and DOI, that matter to the choice.

        A landing page always does. The citing work never does.
        """
        found = Contenders()
        for key, targets in offered.items():
            for doi, target in targets.items():
                if not target or doi == self._citing:
                    continue
                if key.startswith(URL_KEY):
                    found.setdefault(key, {})[doi] = ("url",)
                elif (score := score_of(levels := self.levels(target))) > ENOUGH - LEAD:
                    bits = sum(1 << _FIELDS.index(f) for f in fields_with("agrees", levels))
                    found.setdefault(key, {})[doi] = score << len(_FIELDS) | bits
        return found


def choose(contenders: Contenders) -> BestCandidate | None:
    """Return the one work whose address is given; else the one that is good enough and ahead."""
    addressed = {
        doi: key[1:]
        for key, works in sorted(contenders.items())
        if key.startswith(URL_KEY) and len(works) == 1
        for doi in works
    }
    if len(addressed) == 1:
        ((doi, url),) = addressed.items()
        return BestCandidate(doi, "url", ("url",), url)
    if len(best := leaders(contenders)) != 1:
        return None
    ((doi, standing),) = best.items()
    if isinstance(standing, tuple):
        return BestCandidate(doi, "bibliographic", standing)
    return BestCandidate(doi, "bibliographic", _agreed(standing), score=standing >> len(_FIELDS))


def leaders(contenders: Contenders) -> dict[str, Standing]:
    """Return the best work with those that it does not lead; or none, if it is not good enough."""
    described: dict[str, Standing] = {}
    for key, works in contenders.items():
        if not key.startswith(URL_KEY):
            described |= works
    scores = {d: each >> len(_FIELDS) for d, each in described.items() if isinstance(each, int)}
    if len(scores) < len(described):  # until a replay, those that are enough lead by their fields
        scores = {
            doi: ENOUGH + LEAD * len(set(_agreed(each)) - {"issue", "coauthor"})
            for doi, each in described.items()
            if scores.get(doi, ENOUGH) >= ENOUGH
        }
    if (best := max(scores.values(), default=ENOUGH - 1)) < ENOUGH:
        return {}
    tied = [doi for doi, score in scores.items() if score > best - LEAD]
    if len(tied) > 1 and (concept := _concept_of(tied)) and scores[concept] >= ENOUGH:
        tied = [concept]
    return {doi: described[doi] for doi in tied}


def _concept_of(dois: Collection[str]) -> str | None:
    """Return the DOI that stands for all versions of a work, if the others are its versions."""
    first = min(dois, key=lambda doi: (len(doi), doi))
    if all(map(_ZENODO.fullmatch, dois)):  # which numbers a concept before its versions
        return first
    others = (doi for doi in dois if doi != first)
    are_versions = all(d.startswith(first) and _VERSION.fullmatch(d, len(first)) for d in others)
    return first if are_versions else None


def raw_match(choice: BestCandidate, clues: Clues) -> str:
    """Return what the choice rests on, as the reference has it."""
    return clues.urls.get(choice.url, clues.written)


def _agreed(standing: Standing) -> Agreed:
    if isinstance(standing, tuple):
        return standing
    return tuple(field for bit, field in enumerate(_FIELDS) if standing >> bit & 1)
