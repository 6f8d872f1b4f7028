"""The matches of one reference: which fields count, with what provenance, and only once each."""

import unicodedata
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

from citecore.citations import RANK, Kind, Provenance
from citecore.ids import arxiv
from processors.extract.mining import arxiv_ids, dois
from processors.extract.mining.hints import may_cite
from processors.extract.mining.matches import FoundMatch, Reading

_ASSERTERS: dict[str, Provenance] = {"publisher": "publisher", "crossref": "crossref"}


@dataclass(frozen=True, slots=True)
class Match:
    """A work that a reference cites."""

    kind: Kind
    id: str
    """A folded DOI, or an arXiv id without its version."""
    raw_match: str
    provenance: Provenance
    repair: str | None = None
    """The rule that led from `raw_match` to `id`, if it took one."""


def extract_matches(
    reference: Mapping[str, object], *, registered: Container[str] = (), repair: bool = True
) -> list[Match]:
    """The DOIs and arXiv ids in one item of a Crossref work's `reference` list.

    A doubtful match takes its first reading that is in `registered` (folded DOIs), and otherwise
    its most likely one. An arXiv DOI gives two matches, one of each kind.
    """
    return [
        Match(
            found.kind,
            reading.doi.removeprefix(arxiv.DOI_PREFIX) if found.kind == "arxiv" else reading.doi,
            reading.raw_match,
            found.provenance,
            reading.repair,
        )
        for found, reading in resolve(find_matches(reference, repair), registered)
    ]


def asserted_by(reference: Mapping[str, object]) -> Provenance:
    """The provenance of the reference's `DOI` field."""
    asserter = unicodedata.normalize("NFKC", str(reference.get("doi-asserted-by")))
    return _ASSERTERS.get(asserter.strip(" \t\r\n.").lower(), "mined")


def find_matches(reference: Mapping[str, object], repair: bool) -> list[FoundMatch]:
    """Everything that the reference may cite, the `DOI` field first."""
    written = list(_strings(reference.get("DOI")))
    # `key` often holds the citing work's own DOI. The order of fields must not matter.
    others = [
        text
        for name in sorted(reference)
        if name != "DOI" and name != "key"
        for text in _strings(reference[name])
    ]
    named = arxiv_ids.names_arxiv("\n".join(written + others))
    texts = [text for text in others if len(text) > 7 and (named or may_cite(text))]
    provenance = asserted_by(reference)
    found = [match for text in written for match in dois.in_field(text, provenance, repair)]
    asserted = {r.doi for c in found for r in (c.readings[0], c.best) if r}
    known = found[0].readings[0].doi if found else ""
    for text in texts:
        found += (
            match
            for match in dois.in_text(text, repair, known)
            if asserted.isdisjoint(reading.doi for reading in match.readings)
        )
    for text in written if named or not found else ():
        found += arxiv_ids.in_text(text, provenance, named)
    for text in texts:
        found += arxiv_ids.in_text(text, "mined", named)
    return found


def resolve(
    found: list[FoundMatch], registered: Container[str]
) -> list[tuple[FoundMatch, Reading]]:
    """Settle one reference's matches. Of those that cite the same work, the best is kept."""
    kept: dict[tuple[Kind, str], tuple[FoundMatch, Reading]] = {}
    for match in found:
        if reading := match.resolve(registered):
            earlier = kept.get((match.kind, reading.doi))
            if not earlier or _merit(match, reading) > _merit(*earlier):
                kept[match.kind, reading.doi] = match, reading
    return list(kept.values())


def _merit(match: FoundMatch, reading: Reading) -> tuple[int, bool]:
    return RANK[match.provenance], reading.repair is None


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
