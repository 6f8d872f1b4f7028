"""The embedded runner: every stage over one RocksDB, with worker processes and no broker.

`index.EmbeddedIndex` is where to start.
"""
