"""A work's citers and references as objects, each with the descriptions of its two works."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from citecore.citations import RANK, Kind, MatchType, Provenance
from citecore.describing.fields import plain
from citecore.descriptions import Description
from citecore.entries import decode_entry, self_citation
from citecore.notices import Notice
from citestream.reader.references import CitedList
from sinks.lookup import CitedWork

_WORD = re.compile(r"\w+")
_CUT_AT = 1000
"""The length to which `plain` cuts a field."""
_FIELDS_FIRST = (
    *("unstructured", "author", "year", "article-title", "volume-title", "series-title"),
    *("journal-title", "volume", "issue", "first-page"),
)
_FIELDS_UNSAID = (
    *("key", "doi-asserted-by", "isbn-type", "issn-type"),
    *("asserted-by", "id-type", "relatedIdentifierType", "relationType"),
)


@dataclass(frozen=True, slots=True)
class Evidence:
    """One reference in the citing work, and how it was matched to the cited one."""

    raw_match: str
    provenance: Provenance
    match_type: MatchType | None
    """None for a match by an identifier."""
    agreed: tuple[str, ...]
    """With a `match_type`: the fields in which the reference and the work agree."""
    repair: str | None
    reference: dict[str, Any]
    """As Crossref has it."""
    score: int | None = None
    """With the `match_type` `bibliographic`: the weight of the evidence."""
    relation: str | None = None
    """If it is from no reference list: the relation's type. `reference` is then that relation."""
    stated: str | None = None
    """With a `relation`: the DOI of the record that states it."""


@dataclass(frozen=True, slots=True)
class Citation:
    """One work cites another."""

    citing: str
    cited: str
    """A DOI; for the kind `arxiv`, the article's."""
    kind: Kind
    provenance: Provenance
    matches: tuple[Evidence, ...]
    author_self_citation: bool | None
    """None unless the authors of both works have been validated."""
    citing_work: Description | None
    """None if the index has no description of it."""
    cited_work: Description | None
    cited_notice: Notice | None = None
    """The retraction or the like of the cited work, described or not."""

    @property
    def after_retraction(self) -> bool | None:
        """Whether the citing work appeared after the cited one was retracted. None if unknown."""
        return after_retraction(self.citing_work, self.cited_work, self.cited_notice)

    @property
    def best_match(self) -> Evidence:
        """The first of those that give the citation its provenance."""
        return max(self.matches, key=lambda match: RANK[match.provenance])


def after_retraction(
    citing: Description | None, cited: Description | None, notice: Notice | None
) -> bool | None:
    """See `Citation.after_retraction`. `notice` is that of the cited work."""
    if cited and not cited.retracted:
        return False
    return notice.precedes(citing.date if citing else "") if notice else None


def citers_of(work: CitedWork) -> Iterator[Citation]:
    """In the order of the citing DOIs. Memory does not grow with their number."""
    own = work.view.descriptions([work.doi]).get(work.doi)
    for rows in work.citations():
        citing = [key.rpartition(b"\t")[2].decode() for key, _ in rows]
        described = work.view.descriptions(citing)
        known = work.view.with_known_authors([work.doi, *citing])
        for doi, (_, entry) in zip(citing, rows, strict=True):
            yield citation_of(
                work.doi, work.ref.kind, entry, described.get(doi), own, known, work.notice
            )


def cited_in(listed: CitedList) -> Iterator[Citation]:
    """In the order of the cited DOIs. See the list's `gap` first: an unknown one gives nothing."""
    own = listed.view.descriptions([listed.doi]).get(listed.doi)
    for page in listed.pages():
        described = listed.view.descriptions(reference.cited for reference in page)
        known = listed.view.with_known_authors([listed.doi, *(each.cited for each in page)])
        notices = listed.view.notices(reference.cited for reference in page)
        for cited, kind, entry in page:
            said, notice = described.get(cited), notices.get(cited)
            yield citation_of(cited, kind, entry, own, said, known, notice)


def reference_text(reference: dict[str, Any]) -> str:
    """A reference as one line without markup. A field that its free text has is not repeated."""
    others = (name for name in reference if name not in (*_FIELDS_FIRST, *_FIELDS_UNSAID))
    free_text, *fields = (plain(reference.get(name)) for name in (*_FIELDS_FIRST, *others))
    said = set(_WORD.findall(free_text.lower()))
    added = ", ".join(f for f in fields if not said.issuperset(_WORD.findall(f.lower())))
    return f"{free_text}{'…' * (len(free_text) >= _CUT_AT)} {added}".strip()


def citation_of(
    cited: str,
    kind: Kind,
    encoded: bytes,
    citing_work: Description | None,
    cited_work: Description | None,
    known_authors: set[str],
    notice: Notice | None = None,
) -> Citation:
    """Return the citation that an entry stands for. See `View.with_known_authors`."""
    entry = decode_entry(encoded)
    matches = tuple(
        Evidence(
            *(match.raw_match, match.provenance, match.match_type, match.agreed, match.repair),
            msgspec.json.decode(match.reference),
            *(match.score, match.relation, match.stated),
        )
        for match in entry.matches
    )
    is_own = self_citation(entry.author_self_citation, entry.doi, cited, known_authors)
    return Citation(
        entry.doi, cited, kind, entry.provenance, matches, is_own, citing_work, cited_work, notice
    )
