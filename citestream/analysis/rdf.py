"""Reading OpenCitations' JSON-LD: what each bibliographic resource is, and where it came from."""

import re
from collections.abc import Iterator

import msgspec

from citecore.reading.streams import Stream
from citestream.analysis.staging import FLAG, TEXT, Format, Reject, Row

_META = "https://w3id.org/oc/meta/"
_SPAR = "http://purl.org/spar/"
_ANY_RESOURCE = f"{_SPAR}fabio/Expression"

_CLASSES_THAT_SPELL_THEIR_TYPE = """
    doco/Abstract fabio/ArchivalDocument fabio/AudioDocument fabio/Book fabio/BookChapter
    fabio/BookSeries fabio/BookSet fabio/ComputerProgram fabio/DataManagementPlan fabio/Editorial
    fabio/Journal fabio/JournalArticle fabio/JournalEditorial fabio/JournalIssue
    fabio/JournalVolume fabio/Newspaper fabio/NewspaperArticle fabio/NewspaperIssue fabio/Preprint
    fabio/Presentation fabio/ReferenceBook fabio/ReferenceEntry fabio/RetractionNotice fabio/Series
    fabio/WebContent
"""
_TYPES = {
    name: " ".join(re.findall("[A-Z][a-z]+", name)).lower()
    for name in _CLASSES_THAT_SPELL_THEIR_TYPE.split()
} | {
    "doco/Part": "book part",
    "fabio/AcademicProceedings": "proceedings",
    "fabio/DataFile": "dataset",
    "fabio/ExpressionCollection": "book section",
    "fabio/ProceedingsPaper": "proceedings article",
    "fabio/ReportDocument": "report",
    "fabio/SpecificationDocument": "standard",
    "fabio/Thesis": "dissertation",
    "fr/ReviewVersion": "peer_review",
}


class _Link(msgspec.Struct, rename={"id": "@id"}):
    id: str


class _Node(msgspec.Struct):
    """A graph, a resource, or a snapshot in a resource's history."""

    id: str = msgspec.field(name="@id", default="")
    graph: "list[_Node]" = msgspec.field(name="@graph", default=[])
    classes: list[str] | str = msgspec.field(name="@type", default=[])
    identifiers: list[_Link] | _Link = msgspec.field(
        name=f"{_SPAR}datacite/hasIdentifier", default=[]
    )
    snapshot_of: list[_Link] | _Link = msgspec.field(
        name="http://www.w3.org/ns/prov#specializationOf", default=[]
    )
    sources: list[_Link] | _Link = msgspec.field(
        name="http://www.w3.org/ns/prov#hadPrimarySource", default=[]
    )


_decode = msgspec.json.Decoder(list[_Node] | _Node).decode


def _read(document: Stream, reject: Reject) -> Iterator[Row]:
    try:
        graphs = _decode(document.buffered().read())
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        reject(document.name, f"not OpenCitations' JSON-LD: {error}")
        return
    for graph in graphs if isinstance(graphs, list) else [graphs]:
        nodes = graph.graph or [graph]
        subjects = [uri for node in nodes for uri in _uris(node.snapshot_of)]
        for node in nodes:
            if node.sources:
                for subject in filter(_is_resource, _uris(node.snapshot_of) or subjects[:1]):
                    yield from ((_omid(subject), None, None, uri) for uri in _uris(node.sources))
            elif not node.snapshot_of and _is_resource(node.id):
                yield _omid(node.id), _type(node.classes), not node.identifiers, None


def _uris(links: list[_Link] | _Link) -> list[str]:
    return [link.id for link in links] if isinstance(links, list) else [links.id]


def _is_resource(uri: str) -> bool:
    parent, _, number = uri.rpartition("/")
    return parent.endswith("/br") and bool(number)


def _omid(uri: str) -> str:
    return f"omid:{uri.removeprefix(_META)}"


def _type(classes: list[str] | str) -> str:
    for uri in [classes] if isinstance(classes, str) else classes:
        if uri != _ANY_RESOURCE:
            return _TYPES.get(uri.removeprefix(_SPAR), uri)
    return ""


PROVENANCE = Format({"omid": TEXT, "type": TEXT, "omid_only": FLAG, "source": TEXT}, _read)
"""A row with a `type` says that the resource exists; one with a `source`, where it came from."""
