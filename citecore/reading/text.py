"""From bytes to lines of text, whatever the encoding and the line end.

UTF-16 and UTF-32 show at the start of a file, and a code page only at its first byte that is not
ASCII. So `encodings.detect` is shown the start by `narrowed`, and that later place by `lines`.
"""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from itertools import chain
from typing import cast

from citecore.errors import InputError
from citecore.reading import encodings, kinds
from citecore.reading.streams import BLOCK_BYTES, Stream

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 64 << 20
UNDECODABLE = "is not in the encoding of the rest of the file. Save it as UTF-8, or give --encoding"

_HEAD_BYTES = 32
"""Few, since chardet disregards a byte-order mark if it sees a damaged character after it."""
_FORMAT_BYTES = 512
"""A workbook shows only in the name of its first member, after a header that looks like UTF-16."""
_STAND_IN = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_PLAIN_START = re.compile(rb"[\t-\r -~]{8}")
"""A start with no byte-order mark and no zero byte, which leaves nothing to ask about."""

_WITH_STAND_IN = "citestream-stand-in"
codecs.register_error(_WITH_STAND_IN, lambda error: ("\udcff", cast(UnicodeDecodeError, error).end))


def narrowed(stream: Stream) -> Stream:
    """Return the stream without its byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    head = stream.peek(_HEAD_BYTES)
    if not head or _PLAIN_START.match(head) or kinds.foreign_format(stream.peek(_FORMAT_BYTES)):
        return stream
    encoding = encodings.detect(head)
    if encoding not in encodings.MARKED:
        if b"\0" in head and (chosen := encodings.chosen()) in encodings.WIDE:
            encoding = chosen
        elif encoding in encodings.WIDE:
            _warn_of_guess(stream.name, encoding, 1, head)
    if encoding == "utf-8-sig":
        stream.read(len(codecs.BOM_UTF8))
    elif encoding in encodings.WIDE:
        stream = Stream(_Joined(_transcoded(stream, encoding)), stream.name)
    else:
        return stream
    stream.is_utf8 = True
    return stream


def lines(stream: Stream, *, is_prose: bool = False) -> Iterator[str]:
    """The lines of a `narrowed` stream, each with its LF, CRLF or CR.

    A byte that is not in the file's encoding is kept as a stand-in: check `is_undecodable` on what
    you use. Raises `InputError` at a line of over `MAX_LINE_BYTES`. If it `is_prose`, a code page
    is guessed from many lines, whose language tells more than one name does.
    """
    return chain.from_iterable(io.StringIO(text, newline="") for text in _texts(stream, is_prose))


def in_utf8(stream: Stream) -> Stream:
    """Return a `narrowed` stream in UTF-8, so that even a peek at it shows the right letters."""
    if stream.is_utf8 or kinds.foreign_format(stream.peek(1024)):
        return stream
    blocks = (text.encode(errors="surrogateescape") for text in _texts(stream))
    recoded = Stream(_Joined(blocks), stream.name)
    recoded.is_utf8 = True
    return recoded


def is_undecodable(text: str) -> bool:
    """Whether a piece of one of `lines` has a byte that could not be read as a character."""
    return not text.isascii() and _STAND_IN.search(text) is not None


class _Joined:
    """Reads blocks as one run of bytes."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._ready = blocks, bytearray()

    def read(self, size: int, /) -> bytes:
        while len(self._ready) < size and (block := next(self._blocks, None)) is not None:
            self._ready += block
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data


def _transcoded(stream: Stream, encoding: str) -> Iterator[bytes]:
    """Yield a stream as UTF-8. A damaged character becomes a byte that is not valid there."""
    decoder = codecs.getincrementaldecoder(encoding)(_WITH_STAND_IN)
    while block := stream.read(BLOCK_BYTES):
        yield decoder.decode(block).encode(errors="surrogateescape")
    if encoding in encodings.MARKED:  # one without a mark may be no text at all
        decoder.errors = "strict"  # half a character at the end is a cut
    yield decoder.decode(b"", final=True).encode(errors="surrogateescape")


def _texts(stream: Stream, is_prose: bool = False) -> Iterator[str]:
    """Runs of whole lines. The first run that is not ASCII settles the file's encoding."""
    encoding = "utf-8" if stream.is_utf8 else None
    for first_line, block in _blocks(stream):
        if not (encoding or block.isascii()):
            encoding = _encoding(block, stream.name, first_line, is_prose)
        yield block.decode(encoding or "ascii", "surrogateescape")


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


def _encoding(block: bytes, name: str, first_line: int, is_prose: bool) -> str:
    """Return the encoding of a file, going by the first line of `block` that is not ASCII.

    More lines would let one stray byte outvote a file of UTF-8, and mix the languages of names.
    """
    numbered = enumerate(block.splitlines(), first_line)
    number, line = next(each for each in numbered if not each[1].isascii())
    encoding = encodings.detect(b"\n%b\n" % line)  # as a whole line, and not the start of a file
    if encoding != "utf-8" and (chosen := encodings.chosen()) and chosen not in encodings.WIDE:
        return chosen
    if not encoding or encoding in ("utf-8", *encodings.WIDE):  # damage then shows line by line
        return "utf-8"
    if is_prose and (of_all := encodings.detect(block)) not in (None, "utf-8", *encodings.WIDE):
        encoding = of_all or encoding
    _warn_of_guess(name, encoding, number, line)
    return encoding


def _warn_of_guess(name: str, encoding: str, number: int, line: bytes) -> None:
    read = line.decode(encoding, "replace").partition("\n")[0]
    at = found.start() if (found := _NOT_ASCII.search(read)) else 0
    log.warning(
        "%s is not UTF-8, and does not say what it is. Taking it for %s, in which line %d has %r."
        " If that is wrong, give --encoding, or save the file as UTF-8",
        *(name, encoding, number, read[max(at - 30, 0) : at + 30]),
    )
