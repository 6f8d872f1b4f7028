"""What a run read and wrote, for programs and for people."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sinks.export.outputs import Outputs, view_path
from sinks.store.overview import Overview

if TYPE_CHECKING:
    from processors.match.join.counts import MatchCounts

_LABELS = {
    "crossref": "valid, Crossref",
    "datacite": "valid, DataCite",
    "failed": "failed",
    "arxiv": "valid, arXiv ids",
    "arxiv-failed": "failed, arXiv ids",
}


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Counts of cited works and citations are by group.

    The groups are `crossref`, `datacite` and `failed` for DOIs, and `arxiv` and `arxiv-failed` for
    arXiv ids. A group with nothing in it is absent.
    """

    works: int = 0
    """Crossref records read, counting every version."""
    datacite_records: int = 0
    dead_letters: int = 0
    dead_letter_file: Path | None = None
    cited_works: dict[str, int] = field(default_factory=dict)
    citations: dict[str, dict[str, int]] = field(default_factory=dict)
    """By group, then by provenance. `datacite` is there only if some citation has it."""
    files: tuple[Path, ...] = ()
    counts_failed: bool = True
    """False if the citations that no output could hold were dropped as they were read."""
    unreadable_dates: int = 0
    """Records whose `indexed` or `updated` could not be read. They rank below any dated version."""
    lost_versions: int = 0
    """Versions that changed nothing because a stored one outranks them, repeats of it aside.

    This depends on the order of the input. On Kafka it is 0: there the extractors count them.
    """
    lost_undated: int = 0
    """Those of `lost_versions` that have no readable date."""
    unidentified_references: int | None = None
    """With matching on: the references in the whole index that have no valid identifier."""
    matched_references: int | None = None
    """Those of them that match a work."""
    passed_over: int = 0
    """Files of the inputs that have no readable records, other than known housekeeping."""

    def __str__(self) -> str:
        return "\n".join([*self._reading(), *self._table(), *self._writing()]).strip("\n")

    def _reading(self) -> Iterator[str]:
        if self.works or self.datacite_records or self.dead_letters:
            where = f" (in {self.dead_letter_file})" if self.dead_letter_file else ""
            yield (
                f"Read {self.works:,} works and {self.datacite_records:,} DataCite records;"
                f" dead letters: {self.dead_letters:,}{where}"
            )
        if self.passed_over:
            yield f"Files passed over: {self.passed_over:,}"
        if self.unreadable_dates:
            yield f"Records with an unreadable date, taken as oldest: {self.unreadable_dates:,}"
        if self.lost_versions:
            undated = f" ({self.lost_undated:,} with no readable date)" if self.lost_undated else ""
            yield f"Versions that lost to a stored one: {self.lost_versions:,}{undated}"
        if self.unidentified_references is not None:
            total, matched = self.unidentified_references, self.matched_references or 0
            yield (
                f"References with no valid identifier: {total:,}, of which {matched:,} are matched"
                f" and {total - matched:,} are not"
            )

    def _table(self) -> Iterator[str]:
        if not self.cited_works:
            return
        yield ""
        shown = next(iter(self.citations.values()))
        yield " " * 17 + "".join(f"{h:>14}" for h in ("cited works", "citations", *shown))
        for group, label in _LABELS.items():
            if group in self.cited_works:
                counts = [self.citations[group][provenance] for provenance in shown]
                cells = (self.cited_works[group], sum(counts), *counts)
                yield f"{label:17}" + "".join(f"{cell:>14,}" for cell in cells)

    def _writing(self) -> Iterator[str]:
        if not self.counts_failed:
            yield "\nFailed citations were not counted, since no output holds them."
        if not self.files:
            return
        yield f"\nWrote {len(self.files)} files:"
        splits = {view_path(path, view) for path in self.files for view in ("_asserted", "_mined")}
        for path in self.files:
            if path not in splits:
                is_split = view_path(path, "_mined") in self.files
                yield f"  {path}" + (" (with _asserted and _mined)" if is_split else "")


def with_export(summary: Summary, overview: Overview, outputs: Outputs) -> Summary:
    citations = {
        group: {str(by): overview.citations[group, by] for by in overview.provenances}
        for group in overview.works
    }
    files = tuple(outputs.paths())
    return replace(summary, cited_works=dict(overview.works), citations=citations, files=files)


def with_matching(summary: Summary, counts: "MatchCounts | None") -> Summary:
    if counts is None:
        return summary
    return replace(
        summary, unidentified_references=counts.unidentified, matched_references=counts.matched
    )
