"""What each work cites, for sinks: they file citations by cited work, and could not tell."""

from collections.abc import Iterable

from citecore.citations import Citations, citing_of
from citecore.descriptions import Citing
from citecore.storage.tables import Table
from processors.extract.changes import ExtractOutput
from processors.extract.filing import all_keys
from processors.extract.work_rows import decode_row


def cited_lists(table: Table, changes: ExtractOutput) -> list[Citing]:
    """Return the lists of a batch's works that are new, have a new list, or cite otherwise."""
    keys: dict[str, Iterable[bytes] | None]
    keys = {_citing(work.citations): work.citations for work in changes.first}
    met = {event.doi for event in changes.registrations if event.registry == "crossref"}
    revised = {_citing(work.citations) for work in changes.revised if work.citations}
    revised.update(changes.relisted)
    dois = sorted(met - keys.keys() | revised)
    for doi, encoded in zip(dois, table.get_many([doi.encode() for doi in dois]), strict=True):
        if encoded and (row := decode_row(encoded)).newest:
            keys[doi] = all_keys(doi, row) if row.listed else None
    return [
        Citing(doi=doi, cited=None if own is None else _heads(own)) for doi, own in keys.items()
    ]


def _heads(keys: Iterable[bytes]) -> list[str]:
    return [key.decode().rpartition("\t")[0] for key in keys]


def _citing(citations: Citations) -> str:
    return citing_of(next(iter(citations)))
