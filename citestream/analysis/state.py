"""Reading a state as resources: every DOI that is registered or cited, but for aliases."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from citecore.entries import is_mined
from citestream.analysis import meta, rdf
from citestream.analysis.staging import Reject, Row
from sinks.store import recalls
from sinks.store.locate import Partitions, locate
from sinks.store.view import View

log = logging.getLogger(__name__)

Batch = list[Partitions]


def batches(states: Sequence[Path]) -> list[Batch]:
    """One for each partition: a DOI's registry and citations are in the same one."""
    with View(partitions := locate(states)) as view:
        partitions.require()
        for caveat in view.caveats():
            log.warning("%s", caveat)
    return [[partitions.only(number)] for number in partitions.paths]


def _dois(partition: Partitions) -> Iterator[tuple[str, str, str]]:
    """Yield each DOI with its type, which is `work` or `cited only`, and its source."""
    with View(partition) as view:
        aliases = dict(recalls.aliases(*view.databases()))
        works = (row for row in view.index_rows() if "/" in row[0])
        registered = ((doi, registry) for doi, registry in works if doi not in aliases)
        cited = ((piece.cited, _cited_by(piece.entries)) for piece in view.pieces())
        for doi, pairs in groupby(heapq.merge(registered, cited, key=itemgetter(0)), itemgetter(0)):
            facts = {fact for _, fact in pairs}
            registry = min(facts & {"crossref", "datacite"}, default="not-in-index")
            citations = min(facts & {"asserted", "mined-only"}, default="uncited")
            type_ = "cited only" if registry == "not-in-index" else "work"
            yield f"doi:{doi}", type_, f"{registry} {citations}"


def _cited_by(entries: Sequence[bytes]) -> str:
    return "mined-only" if all(map(is_mined, entries)) else "asserted"


def _read_resources(partition: Partitions, _: Reject) -> Iterator[Row]:
    return ((doi, doi, type_, [doi], False) for doi, type_, _ in _dois(partition))


def _read_provenance(partition: Partitions, _: Reject) -> Iterator[Row]:
    return ((doi, type_, False, source) for doi, type_, source in _dois(partition))


RESOURCES = meta.RESOURCES._replace(read=_read_resources)
PROVENANCE = rdf.PROVENANCE._replace(read=_read_provenance)
