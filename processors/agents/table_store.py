"""Faust's RocksDB store, with reads and writes by the batch. Recovery stays Faust's."""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, cast

import rocksdict
from faust.stores import rocksdb

from citecore import rocks
from citecore.errors import StateError
from citecore.rocks_options import options
from citecore.tables import Table


class BatchStore(rocksdb.Store):
    logger = logging.getLogger("faust.table")
    on_failure: Callable[[Exception], None]
    """Faust logs an error in recovery and goes on with a hole in the table. We must not."""

    def partition_table(self, partition: int) -> Table:
        return Table(self._database(partition).get)  # type: ignore[arg-type]

    def write(self, partition: int, changes: Mapping[bytes, bytes | None], offset: int) -> None:
        """Store changes together with the changelog offset of the last of them."""
        batch = rocksdict.WriteBatch(raw_mode=True)
        rocks.fill(batch, changes)
        batch.put(self.offset_key, b"%d" % offset)
        with rocks.storage_errors(self.path):
            self._database(partition).write(batch)

    def apply_changelog_batch(self, batch: Iterable[Any], to_key: Any, to_value: Any) -> None:
        try:
            with rocks.storage_errors(self.path):
                super().apply_changelog_batch(batch, to_key, to_value)
        except StateError as error:
            self.on_failure(error)
            raise

    def _database(self, partition: int) -> rocksdict.Rdict:
        return cast(rocksdict.Rdict, self._db_for_partition(partition))

    def _open_for_partition(self, partition: int) -> Any:
        with rocks.storage_errors(self.path):
            return rocksdict.Rdict(str(self.partition_path(partition)), options())
