"""Validation as a join: a cited work's index row decides which output it belongs in."""

from citecore.citations import Group, Registry, Source
from citecore.ids import doi as dois
from citecore.registry import REGISTRY_OF_ROW, Reason, failure_reason


def classify(
    cited: str, is_arxiv: bool, row: bytes | None, source: Source, prefixes: frozenset[str]
) -> tuple[Group, Reason | None] | None:
    """The group that a cited work is in, and why if it failed. None if `source` leaves it out."""
    if source != "all" and is_arxiv != (source == "arxiv"):
        return None
    wanted: Registry | None = None if source == "all" or source == "arxiv" else source
    registry = REGISTRY_OF_ROW.get(row)
    if registry and wanted in (None, registry):
        return "arxiv" if is_arxiv else registry, None
    reason = failure_reason(row, "datacite" if is_arxiv else wanted, dois.prefix(cited) in prefixes)
    return "arxiv-failed" if is_arxiv else "failed", reason
