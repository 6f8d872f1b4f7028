"""OpenCitations' DOI-to-ORCID index. It has tens of millions of rows, so it is kept in RocksDB."""

import csv
import hashlib
import logging
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

import msgspec

from citecore.errors import InputError
from citecore.ids import schemes
from citecore.runtime.health import Heartbeat, no_heartbeat
from citecore.storage.rocks import Database
from processors.contributors.names import Listing

log = logging.getLogger(__name__)

_FORMAT = 1
_LOADED_FROM = b"loaded-from"
_ROWS_A_COMMIT = 50_000
_LOGGED_BAD_ROWS = 10

_decode = msgspec.msgpack.Decoder(list[Listing]).decode


def fingerprint(source: Path) -> str:
    """Changes when the index's files do."""
    stats = ((file.resolve(), file.stat()) for file in _files(source))
    facts = [(file, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats]
    return hashlib.sha256(ascii((_FORMAT, facts)).encode()).hexdigest()


class OrcidIndex:
    def __init__(self, source: Path, directory: Path, heartbeat: Heartbeat = no_heartbeat) -> None:
        """Load `source` into `directory`, unless the same files are there already.

        Raises `InputError` if `source` has no usable row. Other bad rows are logged and counted.
        """
        self._bad_rows = 0
        wanted = fingerprint(source).encode()
        directory.mkdir(parents=True, exist_ok=True)
        self._database = Database(directory, ("works", "orcids"))
        if self._database.meta.get(_LOADED_FROM) == wanted:
            return
        self._database.close()
        shutil.rmtree(directory)
        self._database = Database(directory, ("works", "orcids"))
        try:
            self._load(source, heartbeat)
            self._database.meta.put(_LOADED_FROM, wanted)
            self._database.commit()
        except BaseException:
            self.close()
            raise

    def listings(self, dois: Sequence[str]) -> list[list[Listing]]:
        """The people listed for each DOI."""
        rows = self._database.table("works").get_many([doi.encode() for doi in dois])
        return [_decode(row) if row else [] for row in rows]

    def known(self, orcids: Collection[str]) -> set[str]:
        """Those of `orcids` that are listed for any DOI."""
        rows = self._database.table("orcids").get_many([orcid.encode() for orcid in orcids])
        return {orcid for orcid, row in zip(orcids, rows, strict=True) if row is not None}

    def close(self) -> None:
        self._database.close()

    def _load(self, source: Path, heartbeat: Heartbeat) -> None:
        log.info("Loading the ORCID index %s", source)
        works, orcids = self._database.table("works"), self._database.table("orcids")
        rows, loaded = (row for file in _files(source) for row in self._rows(file)), 0
        while batch := list(islice(rows, _ROWS_A_COMMIT)):
            added: dict[str, set[Listing]] = defaultdict(set)
            for doi, listing in batch:
                added[doi].add(listing)
                orcids.put(listing.orcid.encode(), b"")
            for (doi, new), old in zip(added.items(), self.listings(list(added)), strict=True):
                works.put(doi.encode(), msgspec.msgpack.encode(sorted(new.union(old))))
            self._database.commit(sync=False)
            loaded += len(batch)
            heartbeat()
        if not loaded:
            raise InputError(f"{source} is no DOI-to-ORCID index: it has no usable `id,value` row")
        level = logging.WARNING if self._bad_rows else logging.INFO
        log.log(level, "The ORCID index has %d usable rows and %d bad", loaded, self._bad_rows)

    def _rows(self, file: Path) -> Iterator[tuple[str, Listing]]:
        with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
            reader = csv.DictReader(lines, restval="")
            try:
                if not {"id", "value"} <= set(reader.fieldnames or ()):
                    log.warning("Passing over %s: it lacks the columns id and value", file)
                    return
                for row in reader:
                    name, _, bracketed = row["value"].rpartition("[")
                    doi, orcid = schemes.doi(row["id"]), schemes.orcid(bracketed.rstrip("] "))
                    if doi and orcid:
                        yield doi, Listing(orcid, name.strip())
                    elif row["id"] != "None":  # marks an ORCID record without works
                        self._refuse(file, reader.line_num, "ORCID iD" if doi else "DOI")
            except csv.Error as error:
                raise InputError(f"{file}, line {reader.line_num + 1}: {error}") from None

    def _refuse(self, file: Path, line: int, lacking: str) -> None:
        self._bad_rows += 1
        if self._bad_rows <= _LOGGED_BAD_ROWS:
            log.warning("%s, line %d: the row has no valid %s", file, line, lacking)


def _files(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    return sorted(file for file in source.rglob("[!.]*.[cC][sS][vV]") if file.is_file())
