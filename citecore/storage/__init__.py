"""What is kept on a local disk: RocksDB and its tables, state directories, safely written files."""
