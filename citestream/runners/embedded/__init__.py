"""The embedded runner: every stage over one RocksDB, with worker processes and no broker.

A record takes one route, whatever the options:

1. `extraction` reads it in any worker, which holds the events until `batches` has enough of them.
2. `shards` has each shard pass its events through the `stages`, and `shuffle` what is for others.
3. `index` commits what the shards have written, in one step.
"""
