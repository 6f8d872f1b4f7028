"""Saving a bibliography with other DOIs, and all else as it was, down to the bytes."""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

from citecore.errors import InputError, SettingsError
from citecore.reading import encodings, text
from citecore.reading.streams import Stream
from citecore.storage.files import replacing
from citestream.bibliographies import formats

Mend = tuple[str | None, str] | None
"""The DOI that a reference gives and the one that it should; None to leave the reference."""


class Editable:
    """A BibTeX, RIS or CSL-JSON file in memory. Raises `SettingsError` for any other."""

    def __init__(self, path: Path) -> None:
        refusal = f"--write takes one BibTeX, RIS or CSL-JSON file, unpacked, and {path} is none"
        if not path.is_file():
            raise SettingsError(refusal)
        with path.open("rb") as file:
            head = Stream(io.BytesIO(file.read(4 * formats.HEAD_BYTES)), str(path))
        self._format = formats.format_of(text.narrowed(head))
        if self._format not in ("bibtex", "ris", "csl"):
            raise SettingsError(refusal)
        data = path.read_bytes()
        self._path, self._as_read = path, data
        whole = text.narrowed(Stream(io.BytesIO(data), str(path)))
        self._text = "".join(text.lines(whole, is_prose=True))
        if not (saved_as := encodings.reproducing(self._text, data)):
            raise SettingsError(f"{path} has damaged characters, which --write would lose")
        self._mark, self._encoding = saved_as
        self.items = list(formats.warning_of_faults(formats.parse(self._format, self._text), path))

    def save(self, path: Path, mends: Iterable[Mend]) -> None:
        """Write the file to `path`, in one step, given a mend for each of `items`.

        Raises `InputError` if `path` is the input, and has been edited since it was read.
        """
        with_doi = formats.module_of(self._format).with_doi
        pieces, passed = [self._mark], 0
        for item, mend in zip(self.items, mends, strict=True):
            if mend:
                (start, end), (given, doi) = item.span, mend
                entry = _with_link(self._text[start:end], given, doi)
                pieces += self._text[passed:start], with_doi(entry, doi)
                passed = end
        pieces.append(self._text[passed:])
        try:
            data = "".join(pieces).encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError:
            raise SettingsError(
                f"a DOI cannot be written in {self._encoding}: save the input as UTF-8"
            ) from None
        with replacing(path) as file:
            if path.exists():
                if path.samefile(self._path) and path.read_bytes() not in (self._as_read, data):
                    raise InputError(f"{path} was changed during the check, so it is left as it is")
                os.fchmod(file.fileno(), path.stat().st_mode & 0o777)
            file.write(data)


def _with_link(entry: str, given: str | None, doi: str) -> str:
    """Return an entry in which each link to the wrong DOI at doi.org leads to the right one."""
    if not given or re.search(r'["\\{}]', doi):
        return entry
    return re.sub(rf'(?i)(?<=doi\.org/){re.escape(given)}(?=[\s"}}])', lambda _: doi, entry)
