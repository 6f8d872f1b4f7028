"""From a file's bytes to its members: decompressed, taken out of tar archives, and in UTF-8."""

import codecs
import io
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from citecore.errors import InputError
from citecore.storage import compression

_MAX_LAYERS = 6
_PACKED_BYTES = 24 << 20
_SKIP_BYTES = 1 << 20
_DAMAGE: tuple[type[Exception], ...] = (*compression.DAMAGE, tarfile.TarError, UnicodeError)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Stream:
    """A forward-only stream that can look ahead, and names itself when it turns out damaged."""

    def __init__(self, inner: Readable, name: str) -> None:
        self.name, self._inner = name, inner
        self._ahead, self._position = memoryview(b""), 0

    def peek(self, size: int) -> bytes:
        if len(self._ahead) < size:
            self._ahead = memoryview(
                b"".join((self._ahead, self._read_inner(size - len(self._ahead))))
            )
        return bytes(self._ahead[:size])

    def read(self, size: int, /) -> bytes:
        data, self._ahead = bytes(self._ahead[:size]), self._ahead[size:]
        if len(data) < size:
            data += self._read_inner(size - len(data))
        self._position += len(data)
        return data

    def readinto(self, buffer: memoryview) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> int:
        while self._position < position and self.read(min(position - self._position, _SKIP_BYTES)):
            pass
        return self._position

    def _read_inner(self, size: int) -> bytes:
        with _damage(self):
            return self._inner.read(size)


@dataclass
class Member:
    """A file of text. `archived` says that a tar archive vouches for its length."""

    text: Stream
    archived: bool


class Packed(NamedTuple):
    """A gzip file that is small enough for a worker to inflate, and to hold the records of."""

    name: str
    data: bytes
    archived: bool
    layers: int

    @property
    def inflated_bytes(self) -> int:
        """By its trailer, which speaks only of the last of concatenated files."""
        return int.from_bytes(self.data[-4:], "little")

    def members(self) -> Iterator[Member]:
        return members(Stream(io.BytesIO(self.data), self.name), self.archived, self.layers)


def members(stream: Stream, archived: bool = False, layers: int = 0) -> Iterator[Member]:
    """The files of text in a stream. Each must be read, or given up, before the next."""
    for found in contents(stream, archived, layers):
        yield from found.members() if isinstance(found, Packed) else [found]


def contents(
    stream: Stream, archived: bool = False, layers: int = 0, *, may_pack: bool = False
) -> Iterator[Member | Packed]:
    """As `members`, but small gzip files in an archive stay packed. So may this, if `may_pack`."""
    if layers > _MAX_LAYERS:
        raise InputError(f"{stream.name}: more than {_MAX_LAYERS} layers of archives")
    head = stream.peek(tarfile.BLOCKSIZE)
    if may_pack and head.startswith(b"\x1f\x8b") and (packed := _packed(stream, archived, layers)):
        yield packed
    elif open_compressed := compression.decompressor(head):
        yield from contents(Stream(open_compressed(stream), stream.name), archived, layers + 1)
    elif head[257:262] == b"ustar" and b"\0" in head:
        for inner in _tar_files(stream):
            yield from contents(inner, True, layers + 1, may_pack=True)
    else:
        yield Member(_as_utf8(stream), archived)


def _packed(stream: Stream, archived: bool, layers: int) -> Packed | None:
    packed = Packed(stream.name, stream.peek(_PACKED_BYTES), archived, layers)
    if (
        len(packed.data) < _PACKED_BYTES
        and len(packed.data) < packed.inflated_bytes < 4 * _PACKED_BYTES
    ):
        stream.read(len(packed.data))
        return packed
    return None


@contextmanager
def _damage(stream: Stream) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{stream.name} is cut or corrupt after byte {stream.tell():,} of its content: {error}"
        ) from None


def _tar_files(stream: Stream) -> Iterator[Stream]:
    ended = False

    class StrictHeader(tarfile.TarInfo):
        """`tarfile` takes a cut or damaged header for the end of the archive. This does not."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
            nonlocal ended
            block = stream.peek(tarfile.BLOCKSIZE)
            if not block.strip(b"\0"):
                if not block and not ended:
                    raise tarfile.ReadError("the archive has no end marker")
                ended = True
                return super().fromtarfile(archive)
            ended = False
            try:
                return super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                raise tarfile.ReadError(str(error)) from None

    # Reading past the end marker checks the compression's checksum, and finds appended archives.
    with (
        _damage(stream),
        tarfile.open(fileobj=stream, mode="r:", tarinfo=StrictHeader, ignore_zeros=True) as archive,  # type: ignore[call-overload]
    ):
        while header := archive.next():
            archive.members.clear()
            if header.isfile():
                yield Stream(_Slice(stream, header.size), f"{stream.name}:{header.name}")


class _Slice:
    """The next `length` bytes of a stream."""

    def __init__(self, stream: Stream, length: int) -> None:
        self._stream, self._left = stream, length

    def read(self, size: int, /) -> bytes:
        size = min(size, self._left)
        data = self._stream.read(size)
        if len(data) < size:
            raise EOFError(f"the archive ends {self._left - len(data):,} bytes early")
        self._left -= size
        return data


def _as_utf8(stream: Stream) -> Stream:
    head = stream.peek(4)
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
        return stream
    encoding = _wide_encoding(head)
    return Stream(_Transcoder(stream, encoding), stream.name) if encoding else stream


def _wide_encoding(head: bytes) -> str | None:
    """Go by the byte-order mark, or by where the first two ASCII characters have their zeros."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.strip(b"\0")[:1] not in b'{[\r\n\t d"':
        return None
    zeros = "".join("x" if byte else "0" for byte in head)
    by_zeros = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return by_zeros.get(zeros)


class _Transcoder:
    def __init__(self, stream: Stream, encoding: str) -> None:
        self._stream, self._decoder = stream, codecs.getincrementaldecoder(encoding)()
        self._ready = bytearray()

    def read(self, size: int, /) -> bytes:
        while len(self._ready) < size:
            block = self._stream.read(_SKIP_BYTES)
            self._ready += self._decoder.decode(block, final=not block).encode()
            if not block:
                break
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data
