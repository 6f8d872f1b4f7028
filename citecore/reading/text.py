"""From bytes to lines of text, whatever the encoding and the line end.

UTF-16 and UTF-32 show at the start of a file. A legacy code page shows only at the first byte that
is not UTF-8, and is a guess, so a warning says how that line was read.
"""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from itertools import chain

from citecore.errors import InputError
from citecore.reading import code_pages
from citecore.reading.streams import BLOCK_BYTES, Stream

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 64 << 20
UNDECODABLE = "is not in the encoding of the rest of the file. Save the file as UTF-8"

_STAND_IN = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_BY_ZEROS = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}


def narrowed(stream: Stream) -> Stream:
    """The stream without its byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    head = stream.peek(32)
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
        return stream
    encoding = _wide_encoding(head)
    return Stream(_Transcoder(stream, encoding), stream.name) if encoding else stream


def lines(stream: Stream) -> Iterator[str]:
    """The lines of a `narrowed` stream, each with its LF, CRLF or CR.

    A byte that is not in the file's encoding is kept as a stand-in: check `is_undecodable` on what
    you use. Raises `InputError` at a line of over `MAX_LINE_BYTES`.
    """
    return chain.from_iterable(io.StringIO(text, newline="") for text in _texts(stream))


def is_undecodable(text: str) -> bool:
    """Whether a piece of one of `lines` has a byte that could not be read as a character."""
    return not text.isascii() and _STAND_IN.search(text) is not None


def _wide_encoding(head: bytes) -> str | None:
    """Go by the byte-order mark, or by where the first two ASCII characters have their zeros."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    encoding = _BY_ZEROS.get("".join("x" if byte else "0" for byte in head[:4]))
    start = head.decode(encoding, "ignore") if encoding else ""
    return encoding if "".join(start.split()).isprintable() else None


class _Transcoder:
    def __init__(self, stream: Stream, encoding: str) -> None:
        self._stream, self._decoder = stream, codecs.getincrementaldecoder(encoding)()
        self._ready = bytearray()

    def read(self, size: int, /) -> bytes:
        while len(self._ready) < size:
            block = self._stream.read(BLOCK_BYTES)
            self._ready += self._decoder.decode(block, final=not block).encode()
            if not block:
                break
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data


def _texts(stream: Stream) -> Iterator[str]:
    """Runs of whole lines. The first run that is not ASCII settles the file's encoding."""
    encoding = None
    for first_line, block in _blocks(stream):
        if not (encoding or block.isascii()):
            encoding = _encoding(block, stream.name, first_line)
        if encoding in (None, "utf-8", *code_pages.MULTI_BYTE):
            yield block.decode(encoding or "ascii", "surrogateescape")
        else:  # no such text is valid UTF-8 by chance, so a line that is was pasted in
            yield "".join(
                line.decode("utf-8" if _is_utf8(line) else str(encoding), "surrogateescape")
                for line in block.splitlines(keepends=True)
            )


def _blocks(stream: Stream) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, each with the number of its first."""
    pending, line = bytearray(), 1
    while block := stream.read(BLOCK_BYTES):
        if block.endswith(b"\r") and stream.peek(1) == b"\n":
            block += stream.read(1)
        if end := max(block.rfind(b"\n"), block.rfind(b"\r")) + 1:
            whole = b"".join((pending, memoryview(block)[:end]))
            yield line, whole
            line += whole.count(b"\n") + whole.count(b"\r") - whole.count(b"\r\n")
            pending.clear()
        pending += block[end:]
        if len(pending) >= MAX_LINE_BYTES:
            raise InputError(f"{stream.name}, line {line}: over {MAX_LINE_BYTES >> 20} MiB long")
    if pending:
        yield line, bytes(pending)


def _encoding(block: bytes, name: str, first_line: int) -> str:
    """UTF-8 if at least half of the lines that are not ASCII are that; else a code page."""
    if _is_utf8(block):
        return "utf-8"
    telling = {
        n: text for n, text in enumerate(block.splitlines(), first_line) if not text.isascii()
    }
    legacy = {number: text for number, text in telling.items() if not _is_utf8(text)}
    if len(legacy) * 2 <= len(telling):
        return "utf-8"
    code_page = code_pages.guess(list(legacy.values()))
    number, text = next(iter(legacy.items()))
    read = text.decode(code_page, "replace")
    at = found.start() if (found := _NOT_ASCII.search(read)) else 0
    log.warning(
        "%s is not UTF-8, and does not say what it is. Taking it for %s, in which line %d has %r."
        " If that is wrong, save the file as UTF-8",
        *(name, code_page, number, read[max(at - 30, 0) : at + 30]),
    )
    return code_page


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
