"""The `sink` command: consuming the topics into stores, and handing partitions over."""
