"""The authors and editors of a record, in one form for Crossref and DataCite."""

from collections.abc import Iterable

import msgspec

from citecore.describing.fields import Object, objects, orcids_among, parse, text, texts
from citecore.descriptions import Rank
from citecore.ids import schemes
from citecore.records import Record

_UNRANKED = Rank(False, 0, 0, 0)


class Person(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """A contributor, with names as they were deposited."""

    family: str = ""
    given: str = ""
    name: str = ""
    """The whole name, where its parts are not known."""
    claims: tuple[str, ...] = ()
    """The iDs that the record gives. Their check digits are good; they may not exist."""
    is_editor: bool = False
    is_organisation: bool = False


class Authorship(msgspec.Struct, array_like=True, gc=False):
    """The contributors of one version of one work: authors first, each role in its order."""

    doi: str
    updated: int
    people: list[Person]
    rank: Rank = _UNRANKED
    """Orders it among the versions of its work. Only the contributors stage needs that."""


def people(record: Record) -> list[Person]:
    """Raises `ValueError` if a list of contributors is not readable JSON."""
    authors, others = objects(parse(record.authors)), objects(parse(record.others))
    if record.schema == "crossref":
        read, editors = _of_crossref, others
    else:
        read = _of_datacite
        editors = [one for one in others if text(one.get("contributorType")).lower() == "editor"]
    return [read(one, False) for one in authors] + [read(one, True) for one in editors]


def _of_crossref(entry: Object, is_editor: bool) -> Person:
    """Crossref has `name` for organisations only."""
    family, given = text(entry.get("family")), text(entry.get("given"))
    claims = _well_formed(texts(entry["ORCID"])) if "ORCID" in entry else ()
    if not (family and given) and (name := text(entry.get("name"))):
        return Person("", "", name, claims, is_editor, is_organisation=True)
    return Person(family, given, "", claims, is_editor)


def _of_datacite(entry: Object, is_editor: bool) -> Person:
    """DataCite's `name` is `Family, Given` for a person, and often all that there is."""
    family, given = text(entry.get("familyName")), text(entry.get("givenName"))
    identifiers = entry.get("nameIdentifiers")
    claims = _well_formed(orcids_among(identifiers)) if identifiers else ()
    if (family and given) or not (name := text(entry.get("name"))):
        return Person(family, given, "", claims, is_editor)
    if text(entry.get("nameType")).lower() == "organizational":
        return Person("", "", name, claims, is_editor, is_organisation=True)
    if name.count(",") == 1:
        family, given = map(str.strip, name.split(","))
        return Person(family, given, "", claims, is_editor)
    return Person("", "", name, claims, is_editor)


def _well_formed(written: Iterable[str]) -> tuple[str, ...]:
    return tuple(orcid for orcid in dict.fromkeys(map(schemes.orcid, written)) if orcid)
