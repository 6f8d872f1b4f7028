"""Which files a run writes, and which citations go to which."""

import logging
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal, get_args

from citecore.citations import Group, Source
from citecore.errors import SettingsError
from citecore.storage.files import require_writable

log = logging.getLogger(__name__)

Layout = Literal["nested", "flat"]

VIEWS = ("", "_asserted", "_mined")
"""Every output is three files: all its citations, the asserted ones, and the mined ones."""

_EMPTY_BYTES = 32
"""A compressed file with nothing in it is no larger."""

_VALID_FOR: dict[Source, tuple[str, ...]] = {
    "all": ("crossref", "datacite"),
    "crossref": ("crossref",),
    "datacite": ("datacite",),
    "arxiv": ("arxiv",),
}


def view_path(path: Path, view: str) -> Path:
    """`cites.jsonl.gz` and `_mined` give `cites_mined.jsonl.gz`."""
    packing = path.suffix if path.suffix in (".gz", ".zst") else ""
    plain = Path(path.name.removesuffix(packing))
    return path.with_name(f"{plain.stem}{view}{plain.suffix}{packing}")


def is_parquet(path: Path) -> bool:
    """Whether an output of this name is written as Parquet, and not as JSON Lines."""
    return path.suffix.lower() == ".parquet"


def _has_rows(path: Path, *, parquet: bool) -> bool:
    if not path.is_file():
        return False
    if parquet:
        import pyarrow.parquet

        with suppress(pyarrow.ArrowException, OSError):
            return bool(pyarrow.parquet.read_metadata(path).num_rows)
    return path.stat().st_size > _EMPTY_BYTES


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The files to write. Each field is the command line's `--output-<field>`, or as noted."""

    source: Source = "all"
    """`--source`"""
    layout: Layout = "nested"
    """`--layout`"""
    crossref: str | Path | None = None
    datacite: str | Path | None = None
    arxiv: str | Path | None = None
    crossref_failed: str | Path | None = None
    datacite_failed: str | Path | None = None
    arxiv_failed: str | Path | None = None
    edges: str | Path | None = None
    works: str | Path | None = None
    crossref_index: str | Path | None = None
    """`--save-crossref-index`"""
    datacite_index: str | Path | None = None
    """`--save-datacite-index`"""
    with_matched: bool = True
    """False is `--identifiers-only`."""

    def citation_files(self) -> list[tuple[Path, Group]]:
        """The name of each output's main file, with what it holds."""
        named: list[tuple[str | Path | None, Group]] = [
            (self.crossref, "crossref"),
            (self.datacite, "datacite"),
            (self.arxiv, "arxiv"),
            (self.crossref_failed, "failed"),
            (self.datacite_failed, "failed"),
            (self.arxiv_failed, "arxiv-failed"),
        ]
        return [(Path(path), group) for path, group in named if path]

    def paths(self) -> list[Path]:
        """Every file that will be written."""
        paths = [view_path(path, view) for path, _ in self.citation_files() for view in VIEWS]
        for index in filter(None, (self.crossref_index, self.datacite_index)):
            paths += [Path(index), Path(f"{index}.prefixes")]
        return paths + self.tables()

    def tables(self) -> list[Path]:
        """The edge list and the table of works, if they are named. They need descriptions."""
        return [Path(path) for path in (self.edges, self.works) if path]

    def hold_citations(self) -> bool:
        """Whether an earlier export has left citations in these files."""
        if any(_has_rows(path, parquet=True) for path in self.tables()):
            return True
        return any(_has_rows(path, parquet=is_parquet(path)) for path, _ in self.citation_files())

    @property
    def names_a_file(self) -> bool:
        return bool(self.paths())

    def check(self, *, complete: bool = False) -> None:
        """Raise `SettingsError` for a contradiction, or a file that cannot be written.

        `complete` demands the valid output of each registry of the source; else any file will do.
        """
        if self.source not in _VALID_FOR or self.layout not in get_args(Layout):
            raise SettingsError(f"unknown source or layout: {self.source!r}, {self.layout!r}")
        for field in fields(self):
            name = field.name.removesuffix("_failed")
            foreign = self.source not in ("all", name) and name in _VALID_FOR
            if foreign and getattr(self, field.name):
                flag = field.name.replace("_", "-")
                raise SettingsError(f"--output-{flag} contradicts --source {self.source}")
        missing = [name for name in _VALID_FOR[self.source] if not getattr(self, name)]
        if missing and (complete or not self.names_a_file):
            flags = " and ".join(f"--output-{name}" for name in missing)
            raise SettingsError(f"--source {self.source} needs {flags}")
        for path, _ in self.citation_files():
            require_writable(path)
            if path.suffix in (".gz", ".zst") and is_parquet(Path(path.stem)):
                raise SettingsError(f"{path}: Parquet is compressed within, so drop {path.suffix}")
        for path in self.tables():
            if path.suffix.lower() in (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".gz"):
                log.warning("%s will be Parquet, whatever its name: DuckDB can convert it", path)
        seen = set()
        for path in self.paths():
            require_writable(path)
            if path.resolve() in seen:
                raise SettingsError(f"two outputs would both be written to {path}")
            seen.add(path.resolve())
