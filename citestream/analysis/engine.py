"""DuckDB over staged tables. Queries keep to joins, sorts and counts, which all spill to disk."""

import gc
import glob
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from citecore.errors import CitestreamError, InputError
from citecore.files import scratch
from citecore.workers import Pool, usable_cores
from citestream.analysis.staging import Format, Row, Task, stage

log = logging.getLogger(__name__)

_MIB_A_THREAD = 250
_SECONDS_BETWEEN_LINES = 10


@dataclass(frozen=True)
class EngineSettings:
    memory_mib: int
    workers: int | None
    temp_dir: Path | None
    strict: bool


class Engine:
    def __init__(
        self, connection: duckdb.DuckDBPyConnection, folder: Path, settings: EngineSettings
    ) -> None:
        self._connection, self._folder, self._settings = connection, folder, settings
        self.bad_records = 0

    def load(self, table: str, format_: Format, batches: Sequence[Iterable[Any]]) -> int:
        """Make the rows of `batches` the view `table`, and return their number.

        Bad records are logged and counted. Raises `InputError` if there are no others.
        """
        folder = self._folder / table
        folder.mkdir()
        tasks = [
            Task(format_, batch, number, folder / f"{number}.parquet", self._settings.strict)
            for number, batch in enumerate(batches or [()])
        ]
        total, first_rejection, last_line = 0, None, time.monotonic()
        with Pool(self._settings.workers) as pool:
            for done, (count, rejections) in enumerate(pool.map(stage, tasks), 1):
                total += count
                self.bad_records += len(rejections)
                for rejection in rejections:
                    first_rejection = first_rejection or rejection
                    log.warning("skipping %s", rejection)
                if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                    last_line = time.monotonic()
                    log.info("%s: %s rows, batch %d of %d", table, f"{total:,}", done, len(tasks))
        if first_rejection and not total:
            raise InputError(f"no record is usable, starting with {first_rejection}")
        files = f"{glob.escape(str(folder))}/*.parquet"
        self._connection.read_parquet(files, hive_partitioning=False).create_view(table)
        return total

    def execute(self, statement: str) -> None:
        self._connection.execute(statement)

    def value(self, query: str) -> Any:
        return self._connection.execute(query).fetchall()[0][0]

    def rows(self, query: str) -> Iterator[Row]:
        """Streams the result. Finish it before the next query."""
        result = self._connection.execute(query)
        while rows := result.fetchmany(10_000):
            yield from rows


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator[Engine]:
    """An engine whose files go when the block ends."""
    with scratch(settings.temp_dir) as folder:
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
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
                yield Engine(connection, folder.resolve(), settings)
        except duckdb.OutOfMemoryException as error:
            cause = str(error).splitlines()[0]
            raise CitestreamError(f"{cause}. Raise --memory, or make room in --temp-dir") from None
        except duckdb.IOException as error:
            raise CitestreamError(f"{error}. Is there room in --temp-dir?") from None
        except RuntimeError as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # DuckDB wraps a Ctrl-C
                raise KeyboardInterrupt from None
            raise
        finally:
            gc.set_threshold(*thresholds)
