"""How RocksDB is tuned."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import rocksdict

from citecore.settings import cache_mib
from citecore.storage.frozen import open_file_limit


@dataclass(frozen=True)
class Tuning:
    """Memory and compaction settings. The buffer total holds for a whole process."""

    write_buffer_bytes: int = 32 << 20
    """For one table."""
    all_write_buffers_bytes: int = 256 << 20
    sorted_runs: int = 32
    """A scanned table is compacted at this many runs, and any other at half as many. More runs
    mean fewer rewrites, for slower point reads."""
    sorted_runs_for_one_scan: int = 128
    """The same for a table that is only filled and then scanned."""
    background_threads: int = 8
    """The most that flush and compact, however many cores there are."""
    databases: int = 64
    """Each keeps at most this share of the open files that the process may have."""
    wal_bytes: int = 64 << 20
    """A reader replays the write-ahead log when it opens, so it is kept short."""
    manifest_bytes: int = 256 << 10
    """It replays the manifest too, which grows with every flush until it is written anew."""
    info_log_bytes: int = 4 << 20


TUNING = Tuning()
_DENSE = "DENSE"
_SLOW_WRITES_AT, _STOP_WRITES_AT = 3, 5
"""In multiples of the sorted runs at which a scanned table is compacted."""


@cache
def _shared_memory() -> tuple[rocksdict.Cache, rocksdict.WriteBufferManager]:
    """Return the block cache and the write buffers that all databases of this process share."""
    buffers = rocksdict.WriteBufferManager(TUNING.all_write_buffers_bytes, False)
    return rocksdict.Cache(cache_mib() << 20), buffers


def mark_as_dense(directory: Path) -> None:
    """From its next opening on, have a database take a third less disk, for slower reads."""
    directory.mkdir(parents=True, exist_ok=True)
    (directory / _DENSE).touch()


def is_dense(directory: Path) -> bool:
    return (directory / _DENSE).exists()


def options_for_one_scan() -> dict[str, str]:
    """Return the changes to an open scanned table's options that let it have more sorted runs."""
    runs = TUNING.sorted_runs_for_one_scan
    return {
        "level0_file_num_compaction_trigger": str(runs),
        "level0_slowdown_writes_trigger": str(runs * _SLOW_WRITES_AT),
        "level0_stop_writes_trigger": str(runs * _STOP_WRITES_AT),
    }


def database_options(cores: int) -> rocksdict.Options:
    """Options of a whole database, which flushes and compacts on about this many cores."""
    chosen, threads = options(), max(2, min(cores, TUNING.background_threads))
    chosen.set_max_background_jobs(threads)
    chosen.set_max_subcompactions(threads)  # else one thread merges a large load's files
    return chosen


def options(*, scanned: bool = False, dense: bool = False) -> rocksdict.Options:
    """Options of a table that is read by key, or (`scanned`) mostly from end to end."""
    block_cache, buffers = _shared_memory()
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_block_cache(block_cache)
    blocks.set_block_size(32 << 10 if scanned else 8 << 10 if dense else 4 << 10)
    blocks.set_bloom_filter(10, False)
    # Indexes and filters live in the cache, in pieces, so that memory does not grow with the data.
    blocks.set_index_type(rocksdict.BlockBasedIndexType.two_level_index_search())
    blocks.set_partition_filters(True)
    blocks.set_cache_index_and_filter_blocks(True)
    blocks.set_pin_top_level_index_and_filter(True)
    chosen = rocksdict.Options(raw_mode=True)
    chosen.set_block_based_table_factory(blocks)
    chosen.create_if_missing(True)
    chosen.create_missing_column_families(True)
    chosen.set_compression_type(rocksdict.DBCompressionType.lz4())
    if dense:
        chosen.set_compression_type(rocksdict.DBCompressionType.zstd())
        chosen.set_compression_options(w_bits=-14, level=1, strategy=0, max_dict_bytes=0)
    chosen.set_write_buffer_size(TUNING.write_buffer_bytes)
    chosen.set_memtable_whole_key_filtering(True)  # most keys that are asked for are new
    chosen.set_memtable_prefix_bloom_ratio(0.02)
    chosen.set_write_buffer_manager(buffers)
    chosen.set_max_total_wal_size(TUNING.wal_bytes)
    chosen.set_target_file_size_base(256 << 20)
    chosen.set_max_open_files(max(open_file_limit() // TUNING.databases, 24))
    chosen.set_max_manifest_file_size(TUNING.manifest_bytes)
    chosen.set_max_log_file_size(TUNING.info_log_bytes)
    chosen.set_keep_log_file_num(2)
    if scanned:
        chosen.set_compaction_style(rocksdict.DBCompactionStyle.universal())
    chosen.set_level_zero_file_num_compaction_trigger(TUNING.sorted_runs // (1 if scanned else 2))
    chosen.set_level_zero_slowdown_writes_trigger(TUNING.sorted_runs * _SLOW_WRITES_AT)
    chosen.set_level_zero_stop_writes_trigger(TUNING.sorted_runs * _STOP_WRITES_AT)
    return chosen
