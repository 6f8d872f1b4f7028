"""Telling a bibliography's format by its content, and reading it."""

import logging
import re
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Literal

from citecore.errors import InputError
from citecore.reading import kinds, text
from citecore.reading.streams import Stream
from citestream.bibliographies import csl, plain
from citestream.bibliographies.items import Item, broken

log = logging.getLogger(__name__)

Format = Literal["bibtex", "ris", "csl", "bbl", "plain", "records"]
"""Each but `records`, which are Crossref's or DataCite's, names the module that reads it."""

HEAD_BYTES = 256 << 10

_JSON = re.compile(rb'(?m)(?:\A|[\r\n])\s*(?:\[\s*)?\{\s*"|\A\s*\[\s*\]\s*\Z')
_SIGNS: dict[Format, re.Pattern[bytes]] = {
    "bibtex": re.compile(rb"(?i)(?:\A|[\r\n])[ \t]*@[a-z]+\s*[{(]"),
    "ris": re.compile(rb"(?:\A|[\r\n])[ \t]*TY(?: |\xc2?\xa0){1,2}(?:-|\xe2\x80\x93)"),
    "bbl": re.compile(rb"\\bibitem\b|\\begin\{thebibliography\}|\\entry\{"),
}
_EXPORT = "export it as BibTeX, RIS or CSL-JSON"
_UNREAD = {
    rb"\A\s*\{\\rtf": "it is RTF: save it as plain text",
    rb"(?m)^%0 \w": f"it is in EndNote's tagged format: {_EXPORT}",
    rb"(?m)^PMID- \d": f"it is in PubMed's format: {_EXPORT}",
    rb"(?m)^PT [JBSC]\r?\nAU ": f"it is in Web of Science's format: {_EXPORT}",
    rb"\\documentclass": "it is LaTeX with no \\bibitem: give its .bib or .bbl file",
    rb"\A\\relax\b": "it is LaTeX's .aux: give the .bib or .bbl file",
    rb"(?m)^ *- id: \S+\r?\n +\w+:": f"it is YAML: {_EXPORT}",
    rb"\A(?:\s*%[^\n]*\n)+\s*\Z": "it has only comments",
    rb"\0": "it has zero bytes",
}


def format_of(file: Stream) -> Format:
    """Return the format whose first sign comes first. The file is not read."""
    head = file.peek(HEAD_BYTES)
    signs: dict[Format, re.Pattern[bytes]] = {"records": _JSON, **_SIGNS}
    found = [(sign.start(), name) for name in signs if (sign := signs[name].search(head))]
    start, name = min(found) if found and not kinds.foreign_format(head) else (0, "plain")
    return "csl" if name == "records" and csl.is_csl(head[start:]) else name


def why_unread(file: Stream) -> str | None:
    """Return a clause such as "it is a PDF", if a file in the format `plain` is no plain text."""
    head = file.peek(HEAD_BYTES)
    if kinds.is_workbook(head):
        return "it is a workbook or an office document: save the references as plain text"
    found = (why for sign, why in _UNREAD.items() if re.search(sign, head[:4096]))
    return kinds.foreign_format(head) or next(found, None)


def read(file: Stream) -> Iterator[Item]:
    """Return every reference in a `narrowed` file, and log a warning for each broken one.

    Raises `InputError` if the file is no bibliography. Only plain text is read as a stream.
    """
    name = format_of(file)
    if name == "records":
        raise InputError(f"{file.name} is not a bibliography: it holds records, or other JSON")
    if name != "plain":
        items = parse(name, "".join(text.lines(file, is_prose=True)))
    elif why := why_unread(file):
        raise InputError(f"{file.name} is not plain text: {why}")
    else:
        items = map(_if_decoded, plain.read(text.lines(file, is_prose=True), file.name))
    return warning_of_faults(items, file.name)


def warning_of_faults(items: Iterator[Item], file: object) -> Iterator[Item]:
    """Yield the items, and log the place and the fault of each broken one."""
    for item in items:
        if item.fault:
            log.warning("%s, line %d: %s", file, item.line, item.fault)
        yield item


def parse(name: Format, whole: str) -> Iterator[Item]:
    """Return the references in a text whose format has fields or keys."""
    return map(_if_decoded, module_of(name).read(whole))


def module_of(name: Format) -> ModuleType:
    """Return the module that reads a format. Its parser loads only now."""
    return import_module(f"{__package__}.{name}")


def _if_decoded(item: Item) -> Item:
    said = [item.reference] if isinstance(item.reference, str) else item.reference.values()
    if not text.is_undecodable("".join(map(str, (item.key, item.text, *said)))):
        return item
    return broken(item.line, None, item.text, f"the reference {text.UNDECODABLE}")
