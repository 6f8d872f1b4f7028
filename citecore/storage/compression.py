"""Compressed streams: recognised by their first bytes when read, by file name when written."""

import bz2
import lzma
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import igzip, isal_zlib

from citecore.runtime.machine import usable_cores

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["DAMAGE", "compressor", "decompressor", "zstd"]

DAMAGE: Any = (
    EOFError,
    OSError,
    isal_zlib.error,
    zstd.ZstdError,
    lzma.LZMAError,
)
"""What reading a cut or corrupt stream raises."""

_READERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda stream: igzip.IGzipFile(fileobj=stream, mode="rb"),  # type: ignore[no-untyped-call]
    b"\x28\xb5\x2f\xfd": zstd.ZstdFile,
    b"\x50\x2a\x4d\x18": zstd.ZstdFile,  # parallel zstd starts with a skippable frame
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}


def decompressor(head: bytes) -> Callable[[Any], BinaryIO] | None:
    """What opens a stream that starts with `head`; None if it is not compressed."""
    return next((reader for magic, reader in _READERS.items() if head.startswith(magic)), None)


def compressor(path: Path, file: BinaryIO) -> BinaryIO | None:
    """A writer into `file` of the kind that `path` names. It stores no name and no time."""
    if path.suffix == ".gz":
        return cast(BinaryIO, igzip.IGzipFile("", "wb", fileobj=file, mtime=0))  # type: ignore[no-untyped-call]
    if path.suffix == ".zst":
        # With threads its output differs from that without, but not by their number.
        threads: dict[int, int] = {zstd.CompressionParameter.nb_workers: min(usable_cores(), 8)}
        has_threads = zstd.CompressionParameter.nb_workers.bounds()[1] > 0
        return cast(BinaryIO, zstd.ZstdFile(file, "wb", options=threads if has_threads else None))
    return None
