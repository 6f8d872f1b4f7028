"""Keeping citations by cited work, and getting them out: as files, as a feed, or by lookup.

`service` takes events from Kafka into a `store`. The embedded runner writes the same store itself.
"""
