"""A worker's task: read some documents into a Parquet file for the engine."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow
import pyarrow.parquet

from citecore.errors import InputError
from producers.files.chunks import PassedOver

Row = tuple[Any, ...]
Reject = Callable[[str, str], None]
"""Takes the place of a bad record (file and line) and the reason."""

TEXT, TEXTS, FLAG = pyarrow.string(), pyarrow.list_(pyarrow.string()), pyarrow.bool_()

_ROW_GROUP = 50_000
_MAX_REJECTIONS = 1000


class Format(NamedTuple):
    """`read` yields one document's rows. They gain a `position`, which grows through the input."""

    columns: dict[str, Any]
    read: Callable[[Any, Reject], Iterable[Row]]


class Task(NamedTuple):
    format: Format
    documents: Iterable[Any]
    number: int
    output: Path
    strict: bool


class Staged(NamedTuple):
    rows: int
    rejections: list[str]
    """A message for each bad record."""
    passed_over: list[PassedOver]


def stage(task: Task) -> Staged:
    """Raises `InputError` where bad records are the rule.

    If `strict`, so does the first of them, and a file that is passed over.
    """
    rejections: list[str] = []
    passed_over: list[PassedOver] = []

    def reject(where: str, reason: str) -> None:
        rejections.append(f"{where}: {reason}")
        if task.strict:
            raise InputError(rejections[0])
        if len(rejections) > _MAX_REJECTIONS:
            raise InputError(f"more than {_MAX_REJECTIONS:,} bad records, from {rejections[0]}")

    def read() -> Iterator[Row]:
        for document in task.documents:
            if not isinstance(document, PassedOver):
                yield from task.format.read(document, reject)
            elif task.strict:
                raise InputError(str(document))
            else:
                passed_over.append(document)

    schema = pyarrow.schema(task.format.columns | {"position": pyarrow.int64()})
    rows, count = read(), 0
    with pyarrow.parquet.ParquetWriter(
        task.output, schema, compression="lz4", use_dictionary=["type", "version", "source"]
    ) as writer:
        while group := list(islice(rows, _ROW_GROUP)):
            first = (task.number << 36) + count
            columns = [*zip(*group, strict=True), range(first, first + len(group))]
            writer.write_table(pyarrow.table(columns, schema=schema))
            count += len(group)
    return Staged(count, rejections, passed_over)
