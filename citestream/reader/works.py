"""What an index knows of one work, in sum; and which of its works are retracted."""

import heapq
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from citecore.aliases import final_prime
from citecore.citations import Kind, Provenance, Registry
from citecore.descriptions import Description
from citecore.errors import StateError
from citecore.notices import Notice
from citecore.registry import Reason
from citestream.reader.references import CitedList, Gap
from sinks import unstated
from sinks.lookup import CitedWork
from sinks.store import recalls
from sinks.store.described import DESCRIPTIONS, decode_row
from sinks.store.view import View
from sinks.versions import Versions

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Work:
    """A work with its counts. What the index does not know is None."""

    kind: Kind
    id: str
    """The DOI or arXiv id as the outputs have it. For an alias it is the prime."""
    doi: str
    alias: str | None
    """The DOI that was asked for, if it stands for `doi`."""
    registry: Registry | None
    reason: Reason | None
    """Why it is in neither registry, if it is not."""
    description: Description | None
    citation_count: int
    counts: dict[Provenance, int]
    """Its citers by provenance. `datacite` is there if relations are on."""
    cites_count: int | None
    """How many works it cites."""
    references_unknown: Gap | None
    """Why `cites_count` is None, if it is."""
    repaired_from: str | None = None
    """The text that was asked for, if it was not exactly an identifier of this work."""
    notice: Notice | None = None
    """Its retraction or the like. Another record may tell of one even if it has no description."""
    versions: Versions | None = None
    """None unless it is counted with its versions."""


def summed_up(work: CitedWork) -> Work:
    """Its counts are those of the view that `work.only` names."""
    listed, counts = CitedList(work.view, work.doi, work.only), work.counts()
    return Work(
        kind=work.ref.kind,
        id=work.doi if work.alias else work.ref.normalised,
        doi=work.doi,
        alias=work.alias,
        registry=work.registry,
        reason=work.reason,
        description=work.view.descriptions([work.doi]).get(work.doi),
        citation_count=sum(counts.values()),
        counts=counts,
        cites_count=listed.count(),
        references_unknown=listed.gap,
        repaired_from=work.repaired_from,
        notice=work.notice,
        versions=work.versions,
    )


def retracted_dois(view: View) -> Iterator[str]:
    """Yield the works that are retracted, withdrawn or removed, in order.

    An alias is no work: its prime decides. Raises `StateError` if no Crossref work is described,
    and logs a warning if some are not. That takes a pass over all descriptions.
    """
    for caveat in unstated.caveats(view, "may lack a retraction or its date"):
        log.warning("%s", caveat)
    described = 0

    def marked() -> Iterator[str]:
        """A description of an earlier release has a mark, and no notice."""
        nonlocal described
        for doi, rank, description in view.all_descriptions():
            described += rank.is_crossref
            if description.retracted and view.descriptions([doi])[doi].retracted:
                yield doi

    noticed = (doi for doi, notice in view.all_notices() if notice.retracts)
    for doi, _ in groupby(heapq.merge(noticed, marked())):
        if final_prime(doi, view.prime_of) == doi:
            yield doi
    if not described:
        raise StateError(
            "it is unknown which works are retracted: the state describes no Crossref work."
            " A replay of the records adds their descriptions"
        )
    aliases, described_aliases = _count_aliases(view)
    registered, described = view.counts().crossref - aliases, described - described_aliases
    if registered > described:
        log.warning(
            "It is unknown whether %d of the %d Crossref works are retracted: they have no"
            " description",
            registered - described,
            registered,
        )


def _count_aliases(view: View) -> tuple[int, int]:
    """Return the number of aliases, and of those that have a Crossref record of their own."""
    aliases = described = 0
    for database in view.databases():
        for doi, _ in recalls.aliases(database):
            if final_prime(doi, view.prime_of) != doi:
                row = database.table(DESCRIPTIONS).get(doi.encode())
                aliases += 1
                described += bool(row and decode_row(row)[0].is_crossref)
    return aliases, described
