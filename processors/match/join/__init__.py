"""Bringing references and works together by their keys, in any order and in any partitions.

1. `subjects` reads a record: its work as a target, and its references.
2. `holder` lists the target under its keys, and `asker` probes each reference's.
3. `owner` has the keys. It offers each asker the key's targets, now and whenever they change.
4. `asker` decides, and tells the extractor.

`stage.Matcher` runs these on one table.
"""
