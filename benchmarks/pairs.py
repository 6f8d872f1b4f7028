"""Labelled references and their targets, matched in memory by the rules that the join uses."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping

from citecore.describing.works import details_of
from citecore.join import SMALL
from citecore.records import Record
from processors.match.rules import keys
from processors.match.rules.clues import clues_of, count_parts
from processors.match.rules.decision import BestCandidate, CandidateScorer, choose
from processors.match.rules.targets import encode_target, target_of

Reference = Mapping[str, object]
Offered = dict[str, dict[str, bytes]]
"""Encoded targets, by key and DOI."""


def asked(
    reference: Reference, citing: str = "", year: int = 0
) -> Iterator[tuple[CandidateScorer, set[str]]]:
    """Yield the scorer and the keys of each of the references in one."""
    for part in range(1, count_parts(reference.get("unstructured")) + 1):
        clues = clues_of(reference, part)
        yield CandidateScorer(clues, citing, year), keys.asked_by(clues)


class Holders:
    """The targets that hold the keys of some references. Memory follows those, not the records."""

    def __init__(self, references: Iterable[Reference]) -> None:
        self._wanted = {key for each in references for _, own in asked(each) for key in own}
        self._by_key: Offered = defaultdict(dict)

    def add(self, record: Record) -> None:
        if (details := details_of(record)) and (target := target_of(details)):
            for key in keys.held_by(target, details.url) & self._wanted:
                if len(holders := self._by_key[key]) <= SMALL:
                    holders[record.doi] = encode_target(target)

    def offered(self, asked_keys: Iterable[str]) -> Offered:
        """Return the holders of those keys that have some, and not too many."""
        held = ((key, self._by_key.get(key, {})) for key in asked_keys)
        return {key: holders for key, holders in held if 0 < len(holders) <= SMALL}

    def choices(
        self, reference: Reference, citing: str = "", year: int = 0, without: Container[str] = ()
    ) -> list[BestCandidate | None]:
        """Return the choice for each reference in one, as if the works `without` were unknown."""
        found = []
        for scorer, asked_keys in asked(reference, citing, year):
            offered = {
                key: {doi: target for doi, target in holders.items() if doi not in without}
                for key, holders in self.offered(asked_keys).items()
            }
            found.append(choose(scorer.contenders(offered)))
        return found
