"""Records with relations, and what they must come to, worked out a second time."""

import random

from tests.support.data import dataset, work
from tests.support.stating import link, titled

_OUT, _IN = ("Cites", "References", "IsSupplementedBy"), ("IsCitedBy", "IsSupplementTo")
_IN_CROSSREF = {
    "References": "references",
    "IsSupplementedBy": "is-supplemented-by",
    "IsSupplementTo": "is-supplement-to",
    "IsVersionOf": "is-version-of",
}
PAPERS = [f"10.5555/paper.{n}" for n in range(14)]
DEPOSITS = [f"10.5556/deposit.{n}" for n in range(14)]
ALIASES = {f"10.5555/former.{n}": PAPERS[n] for n in range(3)}


def deposit(doi, *relations, updated=1, **attributes):
    """A DataCite record. A relation is its type, an identifier, and perhaps that one's type."""
    related = [
        {"relationType": kind, "relatedIdentifier": id_, "relatedIdentifierType": [*more, "DOI"][0]}
        for kind, id_, *more in relations
    ]
    said = {"titles": [{"title": "Data"}], "relatedIdentifiers": related} | attributes
    return dataset(doi, updated=updated, **said)


def relation(*pairs):
    """The field `relation` of a Crossref record, from types and DOIs."""
    field = {}
    for kind, doi in pairs:
        field.setdefault(kind, []).append({"id-type": "doi", "id": doi, "asserted-by": "subject"})
    return {"relation": field}


def history(seed, versions=3):
    """Versions of a few works that cite each other in all ways, by aliases and damaged DOIs too."""
    rng, named, records = random.Random(seed), [*PAPERS, *DEPOSITS, *ALIASES], []

    def written():
        return rng.choice(["{}", "{}", "{}.", "https://doi.org/{}"]).format(rng.choice(named))

    for version in range(1, versions + 1):
        for doi in DEPOSITS:
            kinds = rng.choices([*_OUT, *_IN, "IsVersionOf", "IsPartOf"], k=rng.randrange(7))
            records.append(deposit(doi, *((kind, written()) for kind in kinds), updated=version))
        for doi in PAPERS:
            kinds = rng.choices(list(_IN_CROSSREF.values()), k=rng.randrange(4))
            aliases = [a for a, prime in ALIASES.items() if prime == doi and rng.random() < 0.7]
            fields = relation(*((kind, written()) for kind in kinds)) | {"aliases": aliases}
            listed = [written() for _ in range(rng.randrange(12))]
            records.append(work(doi, *listed, indexed=version, title=["Paper"], **fields))
    return records


def right_citations(records):
    """Return {(cited, citing): the records that state it, and None for a reference list}."""
    newest = {record.get("DOI") or record["id"]: record for record in records}
    primes = {alias: doi for doi, record in newest.items() for alias in record.get("aliases", ())}
    in_datacite, found = {ours: theirs for theirs, ours in _IN_CROSSREF.items()}, {}
    for doi, record in newest.items():
        said = [(None, each["DOI"]) for each in record.get("reference", ())]
        for kind, items in record.get("relation", {}).items():
            said += [(in_datacite[kind], item["id"]) for item in items]
        for item in record.get("attributes", {}).get("relatedIdentifiers", ()):
            said.append((item["relationType"], item["relatedIdentifier"]))
        for kind, text in said:
            other = text.removeprefix("https://doi.org/").rstrip(".")
            if (other := primes.get(other, other)) != doi and kind in (None, *_OUT, *_IN):
                pair = (doi, other) if kind in _IN else (other, doi)
                found.setdefault(pair, set()).add(kind and doi)
    return found


CONCEPT, V1, V2 = "10.5556/tool", "10.5556/tool.1", "10.5556/tool.2"
VERSIONED = [
    deposit(CONCEPT, ("HasVersion", V1)),
    deposit(V1),
    deposit(V2, ("IsNewVersionOf", V1), ("References", V1), ("IsCitedBy", "10.5555/user")),
    titled("10.5555/both", V1, V2),
    titled("10.5555/preprint", V1, **relation(("is-preprint-of", "10.5555/article"))),
    titled("10.5555/article", V2),
    titled("10.5555/erratum", V1, to=[link("10.5555/both", "erratum")]),
]
"""Software in three versions, which four studies cite. One of those is an erratum."""
