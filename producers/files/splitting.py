"""Cutting a JSON document into its records without parsing them.

This is the way for documents too large to hold, and for those with a malformed record in them.
"""

import re
from collections.abc import Iterable, Iterator

from citecore.records import MAX_RECORD_BYTES

_MAX_DEPTH = 1_000_000
# Groups before `*+` are atomic: Python up to 3.11.4 keeps the part that a failed try has matched.
_TO_BRACKET = re.compile(rb'(?>[^"\[\]{}]++|"(?>[^"\\]++|\\.)*+")*+', re.DOTALL)
_TO_QUOTE = re.compile(rb'(?>[^"\\]++|\\.)*+', re.DOTALL)
_LIST_KEY = re.compile(rb'"(?:items|data)"\s*:\s*\Z')
_FILLER = b" \t\r\n,"


class BrokenDocumentError(ValueError):
    def __init__(self, offset: int, reason: str) -> None:
        super().__init__(reason)
        self.offset = offset


class CutDocumentError(BrokenDocumentError):
    """The text ends while a bracket is open."""


def split(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes | None]]:
    """Yield (byte offset, text) for each record; the text is None for one over the size limit.

    Records are the elements of a top-level array or of an `items` or `data` array, and top-level
    objects that have no such array. Raises `BrokenDocumentError` if brackets do not balance.
    """
    window = _Window(iter(blocks))
    depth = 0
    record_depth = 0  # the depth at which records open: above 0 inside a list of records
    start: int | None = None  # where the current record began
    gap = 0  # where the last record ended
    for offset, opens, is_array in window.brackets():
        between_records = depth == record_depth and start is None
        if between_records and (stray := window.text(gap, offset)) and stray.strip(_FILLER):
            yield gap, stray.strip(_FILLER)
        if not opens:
            depth -= 1
            if depth < 0:
                raise BrokenDocumentError(offset, "a bracket closes that was never opened")
            if depth <= record_depth and start is not None:
                yield start, window.text(start, offset + 1)
                start = None
            if depth < record_depth:
                record_depth = 0
        else:
            depth += 1
            if depth > _MAX_DEPTH:
                raise BrokenDocumentError(offset, "the document is nested too deeply")
            if is_array and not record_depth and depth <= 3 and _is_list(window, offset, depth):
                record_depth, start = depth, None
            elif between_records:
                start = offset
        if start is None:
            gap = window.keep_from = offset + 1
    if depth:
        raise CutDocumentError(window.end, "the JSON document is cut short")
    if (stray := window.text(gap, window.end)) and stray.strip(_FILLER):
        yield gap, stray.strip(_FILLER)


def _is_list(window: "_Window", offset: int, depth: int) -> bool:
    before = window.text(max(offset - 64, window.keep_from), offset) or b""
    return depth == 1 or bool(_LIST_KEY.search(before))


class _Window:
    """The part of a stream from `keep_from` on, as long as that fits the record size limit."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._data, self._base = blocks, bytearray(), 0
        self.keep_from = 0

    @property
    def end(self) -> int:
        return self._base + len(self._data)

    def text(self, start: int, stop: int) -> bytes | None:
        if start < self._base or stop - start > MAX_RECORD_BYTES:
            return None
        return bytes(self._data[start - self._base : stop - self._base])

    def brackets(self) -> Iterator[tuple[int, bool, bool]]:
        """(offset, whether it opens, whether it is square) for each bracket outside strings."""
        data, at, in_string = self._data, 0, False
        for block in self._blocks:
            keep = self.keep_from - self._base
            drop = at if keep < 0 or at - keep > MAX_RECORD_BYTES else keep
            del data[:drop]
            data += block
            self._base, at = self._base + drop, at - drop
            while True:
                at = (_TO_QUOTE if in_string else _TO_BRACKET).match(data, at).end()  # type: ignore[union-attr]
                if at == len(data) or (byte := data[at]) == ord("\\"):
                    break
                if byte == ord('"'):
                    in_string = not in_string
                else:
                    yield self._base + at, byte in b"[{", byte in b"[]"
                at += 1
