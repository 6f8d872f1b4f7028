"""Warning, before hours of work, of a disk that looks too small for them.

The factors are those measured in docs/performance.md, by the size of a gzipped snapshot.
"""

import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sinks.export.outputs import Outputs, is_parquet

log = logging.getLogger(__name__)

STATE, FEED, MATCH, SPILL = 1.8, 8.9, 1.2, 0.75
GZIPPED_BYTES_A_CITATION = 155
_OUTPUTS = {"crossref": 5.0, "failed": 0.55, "datacite": 0.1, "arxiv": 0.05, "arxiv-failed": 0.01}
_COMPRESSED = 0.17
_TABLES = {"edges": (0.09, 0.39), "works": (0.05, 0.05)}
"""Each with its scratch files."""


class Need(NamedTuple):
    path: Path
    size: float


def for_export(outputs: Outputs, temp_dir: Path | None, snapshot_bytes: float) -> list[Need]:
    needs, spilled = [], 0.0
    for path, group in outputs.citation_files():
        # With one registry as the source, all the other's citations fail.
        is_most = group == "failed" and outputs.source == "datacite"
        size = snapshot_bytes * (_OUTPUTS[group] + is_most * _OUTPUTS["crossref"])
        is_compressed = path.suffix in (".gz", ".zst") or is_parquet(path)
        needs.append(Need(path, size * (_COMPRESSED if is_compressed else 1)))
        spilled += size * SPILL / (_OUTPUTS["crossref"] + _OUTPUTS["failed"])
    for name, (share, scratch) in _TABLES.items():
        if table := getattr(outputs, name):
            needs.append(Need(Path(table), snapshot_bytes * share))
            spilled += snapshot_bytes * scratch
    return [*needs, Need(temp_dir or Path(tempfile.gettempdir()), spilled)]


def warn_if_short(needs: Iterable[Need]) -> None:
    """Needs on one file system are added up."""
    sizes: Counter[int] = Counter()
    folders: dict[int, Path] = {}
    for path, size in needs:
        folder = next(p for p in (path.resolve(), *path.resolve().parents) if p.is_dir())
        folders.setdefault(device := folder.stat().st_dev, folder)
        sizes[device] += int(size)
    for device, size in sizes.items():
        if size > (free := shutil.disk_usage(folders[device]).free):
            log.warning(
                "This may need about %s on the disk of %s, which has %s free. Outputs named .zst"
                " take a sixth; --temp-dir moves intermediate files; --no-feed spares the feed,"
                " and --feed-compress most of it",
                _readable(size),
                folders[device],
                _readable(free),
            )


def _readable(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
