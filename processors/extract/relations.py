"""From a record's relations to its statements about other works. See `citecore.relations`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import msgspec

from citecore.aliases import chain_from, final_prime
from citecore.citations import Kind, Provenance
from citecore.describing.fields import objects, parse, plain, text
from citecore.entries import EntryMatch
from citecore.ids import arxiv
from citecore.ids import doi as dois
from citecore.keys import alias_key
from citecore.records import MAX_RECORD_BYTES, Record
from citecore.relations import NOT_SENT, meaning_of
from citecore.statements import CITES, VERSION, Statements
from processors.extract.mining import references
from processors.extract.mining.matches import FoundMatch, Reading

if TYPE_CHECKING:
    from processors.extract.work_rows import WorkRow


class Relation(msgspec.Struct, array_like=True, gc=False):
    type: str
    """As the record spells it."""
    reference: bytes
    """Its JSON, with sorted keys."""
    matches: list[FoundMatch]


_encode = msgspec.msgpack.Encoder().encode
_as_json = msgspec.json.Encoder(order="sorted").encode
_decode = msgspec.msgpack.Decoder(list[Relation]).decode
_FIELDS = {
    "crossref": ("id", "id-type", "asserted-by"),
    "datacite": ("relatedIdentifier", "relatedIdentifierType", "relationType"),
}
"""Those of a relation that are kept: first its identifier, and then that one's type."""


def read(record: Record, repair: bool) -> bytes | None:
    """Return a record's relations that name a work, for `decode`; None if they were not sent.

    Their order in the record changes no byte. Raises `ValueError` if they cannot be used.
    """
    if record.relations == NOT_SENT:
        return None
    provenance: Provenance = "publisher" if record.schema == "crossref" else "datacite"
    names, found, size = _FIELDS[record.schema], {}, 0
    for type_, item in _typed(record, parse(record.relations)):
        if meaning_of(type_):
            fields = {name: value for name in names if (value := text(item.get(name)))}
            matches = _mined(fields.get(names[0], ""), fields.get(names[1], ""), repair)
            for match in matches:
                match.provenance = provenance
            if matches:
                found[type_, reference := _as_json(fields)] = matches
                size += len(reference) * len(matches)
            if size > MAX_RECORD_BYTES:
                raise ValueError("its matches, each with its relation, come to more than 64 MiB")
    return _encode([Relation(*key, found[key]) for key in sorted(found)]) if found else b""


def decode(encoded: bytes | None) -> list[Relation]:
    return _decode(encoded) if encoded else []


def _typed(record: Record, field: object) -> Iterator[tuple[str, dict[str, Any]]]:
    if record.schema == "datacite":
        return ((plain(item.get("relationType")), item) for item in objects(field))
    by_type = (pair for group in objects(field) for pair in group.items())
    return ((plain(type_), item) for type_, items in by_type for item in objects(items))


def _mined(identifier: str, scheme: str, repair: bool) -> list[FoundMatch]:
    """Mine a DOI as a reference's `DOI` field, and any other identifier as its text."""
    if dois.normalise(identifier) or scheme.lower() == "doi":
        return references.find_matches({"DOI": dois.strip_label(identifier)}, repair)
    if scheme.lower() == "arxiv" and arxiv.normalise(identifier):
        identifier = f"arXiv:{identifier}"
    return references.find_matches({"unstructured": identifier}, repair)


def alias_keys(owner: str, relations: list[Relation], index: "WorkRow") -> set[str]:
    """Return the alias keys of the works at both ends of the relations, and of their primes."""
    ends = {reading.doi for _, _, reading in _settled(relations, index)} | {owner}
    return {alias_key(doi) for end in ends for doi in chain_from(end, index.prime_of)}


def statements_of(owner: str, relations: list[Relation], index: "WorkRow") -> Statements:
    """Return what relations come to, by what `index` knows. An alias's record states none."""
    if final_prime(owner, index.prime_of) != owner:
        return {}
    own_kinds: list[Kind] = ["doi", "arxiv"] if owner.startswith(arxiv.DOI_PREFIX) else ["doi"]
    versions: Statements = {}
    citations: dict[str, dict[tuple[str, bytes], EntryMatch]] = defaultdict(dict)
    for relation, match, reading in _settled(relations, index):
        if (other := final_prime(reading.doi, index.prime_of)) == owner:
            continue
        if (meaning := meaning_of(relation.type)) == "version":
            for head in (f"{owner}\t{VERSION} {other}", f"{other}\t{VERSION} {owner}"):
                versions.setdefault(head, f"{relation.type}\t{other}")
            continue
        stated = EntryMatch(
            raw_match=reading.raw_match,
            provenance=match.provenance,
            repair=reading.repair if other == reading.doi else "alias",
            relation=relation.type,
            stated=owner,
            reference=msgspec.Raw(relation.reference),
        )
        heads = [f"{owner}\t{CITES} {match.kind} {other}"]
        if meaning == "is-cited":
            heads = [f"{other}\t{CITES} {kind} {owner}" for kind in own_kinds]
        for head in heads:
            citations[head].setdefault((relation.type, relation.reference), stated)
    encode = msgspec.json.encode
    return versions | {head: encode([*own.values()]).decode() for head, own in citations.items()}


def _settled(
    relations: list[Relation], index: "WorkRow"
) -> Iterator[tuple[Relation, FoundMatch, Reading]]:
    for relation in relations:
        for match, reading in references.resolve(relation.matches, index):
            yield relation, match, reading
