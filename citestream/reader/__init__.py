"""Answers about works, from a view. `lookup`, `serve` and `citestream.open` all give these."""
