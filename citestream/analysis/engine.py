"""DuckDB over Parquet files in a scratch folder.

Only its sort is left to spill. Its hash joins and groupings run out of memory on tables many times
the limit, so the engine runs those on one shard of their keys at a time.
"""

import gc
import glob
import logging
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import pyarrow.parquet

from citecore.errors import CitestreamError, InputError
from citecore.runtime.machine import usable_cores
from citecore.runtime.workers import Pool
from citecore.storage.files import scratch
from citestream.analysis.report import Skipped
from citestream.analysis.staging import Format, Row, Task, stage

log = logging.getLogger(__name__)

_MIB_A_THREAD = 512
_SHARD_ROWS_A_MIB = 2500
_SECONDS_BETWEEN_LINES = 10


@dataclass(frozen=True)
class EngineSettings:
    memory_mib: int
    workers: int | None
    temp_dir: Path | None
    strict: bool


class Step(NamedTuple):
    """A `query` that joins or groups its `inputs`, themselves queries, by their column `key`."""

    query: str
    key: str
    inputs: dict[str, str]


class Engine:
    def __init__(
        self, connection: duckdb.DuckDBPyConnection, folder: Path, settings: EngineSettings
    ) -> None:
        self._connection, self._folder, self._settings = connection, folder, settings
        self.skipped = Skipped()

    def load(self, table: str, format_: Format, batches: Sequence[Iterable[Any]]) -> int:
        """Make the rows of `batches` the view `table`, and return their number.

        What is skipped is logged and counted. Raises `InputError` if all records are bad.
        """
        folder = self._folder / table
        folder.mkdir()
        tasks = [
            Task(format_, batch, number, folder / f"{number}.parquet", self._settings.strict)
            for number, batch in enumerate(batches or [()])
        ]
        total, first_rejection, last_line = 0, None, time.monotonic()
        with Pool(self._settings.workers) as pool:
            for done, staged in enumerate(pool.map(stage, tasks), 1):
                total += staged.rows
                self.skipped.bad_records += len(staged.rejections)
                self.skipped.passed_over += len(staged.passed_over)
                for file in staged.passed_over:
                    log.warning("passing over %s", file)
                for rejection in staged.rejections:
                    first_rejection = first_rejection or rejection
                    log.warning("skipping %s", rejection)
                if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                    last_line = time.monotonic()
                    log.info("%s: %s rows, batch %d of %d", table, f"{total:,}", done, len(tasks))
        if first_rejection and not total:
            raise InputError(f"no record is usable, starting with {first_rejection}")
        self._view(table)
        return total

    def compute(self, table: str, step: Step) -> None:
        """Make the result of `step`, kept on disk, the view `table`."""
        size = sum(self.value(f"SELECT count(*) FROM ({rows})") for rows in step.inputs.values())
        shards = size // (self._settings.memory_mib * _SHARD_ROWS_A_MIB) + 1
        if shards == 1:
            self._write(table, 0, _with(step.inputs, step.query))
        else:
            log.info("%s: %s rows in %d shards", table, f"{size:,}", shards)
            for name, rows in step.inputs.items():
                by_shard = f"SELECT *, hash({step.key}) % {shards} AS shard FROM ({rows})"
                self._write(f"sharded_{name}", 0, f"{by_shard} ORDER BY shard")
                self._view(f"sharded_{name}")
            for shard in range(shards):
                inputs = {
                    name: f"SELECT * EXCLUDE shard FROM sharded_{name} WHERE shard = {shard}"
                    for name in step.inputs
                }
                self._write(table, shard, _with(inputs, step.query))
            for name in step.inputs:
                shutil.rmtree(self._folder / f"sharded_{name}")
        self._view(table)

    def define(self, table: str, query: str) -> None:
        """Make `query` the view `table`, to be computed at each use."""
        self._connection.sql(query).create_view(table)

    def value(self, query: str) -> Any:
        return self._connection.execute(query).fetchall()[0][0]

    def rows(self, query: str) -> Iterator[Row]:
        """Streams the result, by way of a file. Finish it before asking for the next."""
        path = self._write("result", 0, query)
        with pyarrow.parquet.ParquetFile(path, pre_buffer=False) as file:
            for batch in file.iter_batches(10_000, use_threads=False):
                yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)
        path.unlink()

    def _write(self, table: str, number: int, query: str) -> Path:
        path = self._folder / table / f"{number}.parquet"
        path.parent.mkdir(exist_ok=True)
        try:
            self._connection.sql(query).write_parquet(str(path))
        except duckdb.OutOfMemoryException:  # threads that compete for memory can overshoot
            log.warning("%s: out of memory, going on with one thread", table)
            self._connection.execute("SET threads = 1")
            self._connection.sql(query).write_parquet(str(path))
        return path

    def _view(self, table: str) -> None:
        files = f"{glob.escape(str(self._folder / table))}/*.parquet"
        self._connection.read_parquet(files, hive_partitioning=False).create_view(table)


def _with(inputs: dict[str, str], query: str) -> str:
    return f"WITH {', '.join(f'{name} AS ({rows})' for name, rows in inputs.items())} {query}"


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """An engine whose files go when the block ends."""
    with scratch(settings.temp_dir) as folder:
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "enable_external_file_cache": False,
            "memory_limit": f"{settings.memory_mib}MiB",
            "preserve_insertion_order": False,
            "temp_directory": str(folder.resolve() / "spill"),
            "threads": max(1, min(usable_cores(), settings.memory_mib // _MIB_A_THREAD)),
        }
        thresholds = gc.get_threshold()
        gc.set_threshold(200_000)  # rows are millions of objects and no cycles
        try:
            with duckdb.connect(config=config) as connection:
                connection.execute("SET enable_progress_bar = false")
                # Spill well before the limit, at which an allocation fails.
                connection.execute(f"SET operator_memory_limit = '{settings.memory_mib * 0.6}MiB'")
                yield Engine(connection, folder.resolve(), settings)
        except duckdb.OutOfMemoryException as error:
            cause = str(error).splitlines()[0]
            raise CitestreamError(f"{cause}. Raise --memory, or make room in --temp-dir") from None
        except duckdb.IOException as error:
            raise CitestreamError(f"{error}. Is there room in --temp-dir?") from None
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # what DuckDB makes of a Ctrl-C
                raise KeyboardInterrupt from None
            raise
        finally:
            gc.set_threshold(*thresholds)
