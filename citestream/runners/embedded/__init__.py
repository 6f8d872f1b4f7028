"""The embedded runner: every stage over one RocksDB, with worker processes and no broker.

A record takes one route, whatever the options:

1. `extraction` reads it in any worker, and `shuffle` sorts the result by the shard of its DOI.
2. `shards` has each shard pass its events through the `stages`, until none has any for another.
3. `index` commits what the shards have written, in one step.
"""
