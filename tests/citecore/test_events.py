import msgspec
import pytest

from citecore.citations import citation_key
from citecore.entries import EntryMatch, encode_entry, provenances_in_work
from citecore.events import (
    CitationEvent,
    Version,
    WorkCitations,
    citation_events,
    encode,
    is_retraction,
)


@pytest.mark.parametrize("first", [True, False])
def test_citation_events_are_written_as_their_struct_would_be(first):
    version, citations, expected = Version(1700, "c0ffee"), {}, []
    for cited, kind, citing, provenance in [
        ("10.5555/gone", "doi", "10.5555/citing", None),
        ("10.5555/plain", "doi", "10.5555/citing", "publisher"),
        ('10.5555/"quoted"\\%b', "doi", "10.5555/citing", "crossref"),
        ("10.48550/arxiv.2101.00001", "arxiv", "10.5555/citing", "mined"),
        ("10.5555/größe", "doi", '10.5555/another "%d" é', "mined"),
    ]:
        match = EntryMatch(raw_match=cited, provenance=provenance, reference=msgspec.Raw(b"{}"))
        entry = encode_entry(citing, [match]) if provenance else None
        citations[key := citation_key(cited, kind, citing)] = entry
        event = CitationEvent(
            op="add" if entry else "retract",
            kind=kind,
            cited=cited,
            citing=citing,
            provenance=provenance,
            version=version,
            first=first,
            entry=msgspec.Raw(entry or b"null"),
        )
        expected.append((cited, key, encode(event)))

    provenances = provenances_in_work(citations.values())
    written = list(citation_events(WorkCitations(version, citations), provenances, first=first))

    assert written == expected
    assert [is_retraction(event) for _, _, event in written] == [True, False, False, False, False]


def test_a_stray_of_an_unknown_kind_is_retracted_under_its_own_key():
    key = b"10.5555/cited\tisbn\t10.5555/citing"
    work = WorkCitations(Version(1700, "c0ffee"), {key: None})

    ((_, sent_key, event),) = citation_events(work, [None], first=False)

    assert sent_key == key
    assert msgspec.json.decode(event, type=CitationEvent).op == "retract"
