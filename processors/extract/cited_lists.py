"""What each work cites, for sinks: they file citations by cited work, and could not tell."""

from citecore.citations import Citations
from citecore.descriptions import Citing
from citecore.storage.tables import Table
from processors.extract.changes import Changes
from processors.extract.filing import all_keys
from processors.extract.work_rows import decode_row


def cited_lists(table: Table, changes: Changes) -> list[Citing]:
    """After a batch: the lists of the works whose citations or description it has changed."""
    keys = {_citing(work.citations): list(work.citations) for work in changes.first}
    new = {event.doi for event in changes.registrations}
    again = {_citing(work.citations) for work in changes.revised if work.citations}
    again |= {each.doi for each in changes.descriptions if each.rank.is_crossref} - new
    dois = sorted(again)
    for doi, row in zip(dois, table.get_many([doi.encode() for doi in dois]), strict=True):
        keys[doi] = all_keys(doi, decode_row(row)) if row else []
    return [
        Citing(doi=doi, cited=[key.decode().rpartition("\t")[0] for key in own])
        for doi, own in keys.items()
    ]


def _citing(citations: Citations) -> str:
    return next(iter(citations)).rpartition(b"\t")[2].decode()
