"""Reading an index: any list of DOIs, or a saved one in Parquet with its `<path>.prefixes`."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from citecore.citations import Registry
from citecore.errors import InputError
from citecore.events import DeadLetter, Registration, dead_letter
from citecore.ids import doi as dois
from citecore.reading import kinds
from citecore.reading.lists import DOI_COLUMNS, Listed, listed
from citecore.reading.streams import open_stream
from citecore.runtime import logs

_BATCH_ROWS = 50_000
_CHECKED_ROWS = 1000


def check_index(path: Path) -> None:
    """Raise `InputError` unless `path` starts as a list of DOIs does. A pipe is left unread."""
    if path.is_fifo() or path.is_char_device():
        return
    with logs.muted(logging.getLogger("citecore.reading")):  # `read_index` gives those warnings
        first = list(islice(listed(path, DOI_COLUMNS), _CHECKED_ROWS))
    if first and not any(not cell.fault and dois.normalise(cell.text) for cell in first):
        cause = first[0].fault or f"{first[0].text[:100]!r} is not a DOI"
        raise InputError(f"{path} is no list of DOIs: in {first[0].position}, {cause}")
    if not first and is_list(path):
        raise InputError(f"{path} holds no DOI")


def is_list(path: Path) -> bool:
    """Whether `path` is a file that someone wrote, as opposed to an index that a run may save."""
    if not path.is_file():
        return False
    with open_stream(path) as stream:
        return stream.peek(4) != kinds.PARQUET


def read_index(path: Path, registry: Registry) -> Iterator[list[Registration | DeadLetter]]:
    """The index in batches. Prefixes follow from the DOIs, so their file is optional."""
    yield from _read_column(path, "doi", registry)
    if (prefixes := path.with_name(f"{path.name}.prefixes")).exists():
        yield from _read_column(prefixes, "prefix", registry)


def _read_column(
    path: Path, column: str, registry: Registry
) -> Iterator[list[Registration | DeadLetter]]:
    def event(cell: Listed) -> Registration | DeadLetter:
        text, fault = cell.text, cell.fault
        doi = None if fault else dois.normalise(f"{text}/x" if column == "prefix" else text)
        if doi is None:
            written = text.encode(errors="surrogateescape")
            return dead_letter(cell.source, cell.position, fault or f"not a {column}", written)
        return Registration(dois.prefix(doi) if column == "prefix" else doi, registry)

    events = map(event, listed(path, [column]))
    while batch := list(islice(events, _BATCH_ROWS)):
        yield batch
