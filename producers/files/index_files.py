"""Reading Parquet index files: a `doi` column, and beside it `<path>.prefixes`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from citecore.citations import Registry
from citecore.errors import InputError
from citecore.events import DeadLetter, Registration, dead_letter
from citecore.ids import doi as dois

_BATCH_ROWS = 50_000


def check_index(path: Path) -> None:
    """Raise `InputError` unless `path` is an index file."""
    _open(path, "doi").close()


def read_index(path: Path, registry: Registry) -> Iterator[list[Registration | DeadLetter]]:
    """The index in batches. Prefixes follow from the DOIs, so their file is optional."""
    yield from _read_column(path, "doi", registry)
    if (prefixes := path.with_name(f"{path.name}.prefixes")).exists():
        yield from _read_column(prefixes, "prefix", registry)


def _read_column(
    path: Path, column: str, registry: Registry
) -> Iterator[list[Registration | DeadLetter]]:
    import pyarrow

    def event(row: int, value: str | None) -> Registration | DeadLetter:
        doi = dois.normalise(f"{value}/x" if column == "prefix" else value or "")
        if doi is None:
            return dead_letter(str(path), f"row {row}", f"not a {column}", str(value).encode())
        return Registration(dois.prefix(doi) if column == "prefix" else doi, registry)

    first_row = 1
    try:
        with _open(path, column) as file:
            for batch in file.iter_batches(_BATCH_ROWS, columns=[column], use_threads=False):
                values = batch.column(0).cast(pyarrow.string()).to_pylist()
                yield [event(*numbered) for numbered in enumerate(values, first_row)]
                first_row += len(values)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is corrupt after row {first_row - 1}: {error}") from None


def _open(path: Path, column: str) -> Any:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"cannot read {path} as a Parquet index: {error}") from None
    if column not in file.schema_arrow.names:
        raise InputError(f"{path} has no `{column}` column, only {file.schema_arrow.names}")
    return file
