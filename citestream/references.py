"""What one work cites, read from a state."""

from typing import NamedTuple

from citecore.citations import Kind, citation_key
from processors.extract.filing import all_keys
from processors.extract.work_rows import decode_row
from sinks.store import described
from sinks.store.pages import kind_of
from sinks.store.view import KeyRange, View


class Reference(NamedTuple):
    cited: str
    """A DOI; for the kind `arxiv`, the article's."""
    kind: Kind
    entry: bytes


def references_of(view: View, doi: str) -> list[Reference]:
    """The citations that the work with this folded DOI makes, in the order of the cited DOIs."""
    found = []
    for head in sorted(_heads(view, doi)):
        cited, kind = head.partition(b"\t")[0].decode(), kind_of(head)
        key = citation_key(cited, kind, doi)
        # Sinks' partitions are read at different moments, so the list may be ahead of an entry.
        for entries in view.entries(cited, KeyRange(key, key + b"\0")):
            found.append(Reference(cited, kind, entries[0]))
    return found


def _heads(view: View, doi: str) -> list[bytes]:
    database = view.database_of(doi)
    if row := database.table("works").get(doi.encode()):
        return [key.rpartition(b"\t")[0] for key in all_keys(doi, decode_row(row))]
    return (database.table(described.CITES).get(doi.encode()) or b"").splitlines()
