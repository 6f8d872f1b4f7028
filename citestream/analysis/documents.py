"""From a file, folder, glob or zip archive to the documents in it, in batches for the workers."""

import io
import logging
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple

from citecore.errors import InputError
from producers.files.archives import Stream, members
from producers.files.inputs import Input

log = logging.getLogger(__name__)

CSV = (".csv", ".tsv")
JSON = (".jsonl", ".json", ".jsonld", ".ndjson")

_ARCHIVES = (".zip", ".tar", ".tgz", ".gz", ".zst", ".bz2", ".xz")
_ZIP_MAGIC = b"PK\x03\x04"
_MAX_ZIP_LAYERS = 4
_BATCH_BYTES = 8 << 20
_BATCHES = 2000
"""Batches grow beyond `_BATCH_BYTES` to stay this few, as each reads a zip's whole directory."""


class _Entry(NamedTuple):
    path: Path
    member: str | None
    size: int


@dataclass(frozen=True)
class Batch:
    """Iterates over documents, decompressed and in UTF-8. Read each before asking for the next."""

    entries: Sequence[_Entry]
    suffixes: Sequence[str]

    def __iter__(self) -> Iterator[Stream]:
        for path, entries in groupby(self.entries, lambda entry: entry.path):
            names = [entry.member for entry in entries if entry.member]
            with path.open("rb") as file:
                if names:
                    yield from self._unzip(file, str(path), names, 1)
                else:
                    yield from self._unpack(Stream(file, str(path)), 0)

    def _unpack(self, stream: Stream, layers: int) -> Iterator[Stream]:
        for member in members(stream):
            text = member.text
            if member.archived and not _is_data(text.name.rpartition(":")[2], self.suffixes):
                continue
            if text.peek(len(_ZIP_MAGIC)) == _ZIP_MAGIC:
                yield from self._unzip(io.BytesIO(as_file(text).read()), text.name, (), layers + 1)
            else:
                yield text

    def _unzip(
        self, file: BinaryIO, name: str, names: Sequence[str], layers: int
    ) -> Iterator[Stream]:
        if layers > _MAX_ZIP_LAYERS:
            raise InputError(f"{name}: more than {_MAX_ZIP_LAYERS} layers of zip archives")
        with _zip_damage(name), zipfile.ZipFile(file) as archive:
            for member in names or _data_in(archive, self.suffixes):
                with archive.open(member) as inner:
                    where = f"{name}:{member}"
                    yield from self._unpack(Stream(_Unzipped(inner, where), where), layers)


def batches(source: Path, suffixes: Sequence[str]) -> list[Batch]:
    """The documents of `source` in name order. Raises `InputError` if there are none.

    Of a folder or archive, only the files with one of `suffixes`, and further archives, are taken.
    """
    files = Input(source).files
    if files != [source]:
        for file in files:
            if not _is_data(file.name, suffixes) and file.stem != "manifest":
                log.warning("passing over %s: its name does not end in %s", file, suffixes[0])
        files = [file for file in files if _is_data(file.name, suffixes)]
    entries = [entry for file in files for entry in _entries(file, suffixes)]
    if not entries:
        raise InputError(f"{source} holds no {suffixes[0]} file, plain or compressed")
    limit = max(_BATCH_BYTES, sum(entry.size for entry in entries) // _BATCHES)
    groups: list[list[_Entry]] = []
    room = 0
    for entry in entries:
        if room <= 0:
            groups.append([])
            room = limit
        groups[-1].append(entry)
        room -= entry.size
    return [Batch(group, suffixes) for group in groups]


def as_file(document: Stream) -> BinaryIO:
    return io.BufferedReader(_Raw(document), 1 << 20)


def _entries(path: Path, suffixes: Sequence[str]) -> list[_Entry]:
    if not path.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    with path.open("rb") as file:
        if file.read(len(_ZIP_MAGIC)) != _ZIP_MAGIC:
            return [_Entry(path, None, path.stat().st_size)]
        with _zip_damage(str(path)), zipfile.ZipFile(file) as archive:
            names = _data_in(archive, suffixes)
            return [_Entry(path, name, archive.getinfo(name).compress_size) for name in names]


def _data_in(archive: zipfile.ZipFile, suffixes: Sequence[str]) -> list[str]:
    return sorted(name for name in archive.namelist() if _is_data(name, suffixes))


def _is_data(name: str, suffixes: Sequence[str]) -> bool:
    path = PurePosixPath(name.lower())
    is_clutter = path.name.startswith(".") or path.stem == "manifest" or name.endswith("/")
    return not is_clutter and path.suffix in (*suffixes, *_ARCHIVES)


@contextmanager
def _zip_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:  # the last: encrypted
        raise InputError(f"{name} is a cut, corrupt or unreadable zip archive: {error}") from None


class _Unzipped(NamedTuple):
    file: Any
    name: str

    def read(self, size: int, /) -> bytes:
        with _zip_damage(self.name):
            return bytes(self.file.read(size))


class _Raw(io.RawIOBase):
    def __init__(self, document: Stream) -> None:
        self._document = document

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._document.readinto(buffer)
