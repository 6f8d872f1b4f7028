"""From LaTeX to plain text, with the macros that bibliography styles add."""

import re
import unicodedata
from functools import cache
from typing import Any

_MARKUP = re.compile(r"[\\{}$~`]|--|''")
_ESCAPE = re.compile(r"\{\\([_%&#$])\}|\\([_%&#$])|\{?\\textunderscore\b ?(?:\{\})?\}?")
_ARGUMENT = r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
_ADDRESS = re.compile(
    rf"""\\(?P<macro>url|path|nolinkurl|doi|doiurl|showDOI|href|Eprint|showeprint)(?![a-zA-Z])
         (?:\[\w*\])? {_ARGUMENT}
       | (?:https?://|(?<![\w.])10\.\d{{4,}}/) (?:[^\s{{}}\\]|\\[_%&\#])+""",
    re.VERBOSE,
)
_LABELS = {"doi": "doi:", "showeprint": "arXiv:"}
_STYLE_MACROS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"\\(?:bibinfo|bibfield|BibitemShut|natexlab|APACinsertmetastar|selectlanguage)"
         r"\s*\{[^{}]*\}|\\penalty-?\d+ ?|\\href@noop\s*\{\}|\\(?:begin|end)\s*\{\w+\}", ""),
        (r"\\hskip[^\\]*\\relax|\\newblock\b", " "),
        (rf"\\APACjournalVolNumPages{_ARGUMENT * 4}", r"\1, \2(\3), \4"),
        (rf"\\APACrefYear(?:MonthDay)?{_ARGUMENT}(?:\{{[^{{}}]*\}})*", r"(\1)"),
        (rf"\\APACref[ab]title{_ARGUMENT}", ""),  # the first of two spellings
        (r"\\BBA\b", r"\\&"),
        (r"\\BPBI\b|\\bibinitperiod\b", ". "),
        (r"\\bibnamedelim[a-di]\b", " "),
        (r"\\bibrangedash\b", "-"),
        (r"\\(?:mbox|text(?:sc|sf|tt|up|normal|superscript|subscript)|url|enquote)\b", ""),
        (r"(?<!\\)([%&#])", r"\\\1"),
    )
]  # fmt: skip
_HELD = "\ue000"
"""Stands for an address while the text around it is converted."""


def plain_text(latex: str) -> str:
    """Return what LaTeX would print, as one line. A `%` is a character, and starts no comment."""
    if not _MARKUP.search(latex):
        return " ".join(latex.split())
    addresses: list[str] = []

    def hold(found: re.Match[str]) -> str:
        label = _LABELS.get(found["macro"], "")
        address = verbatim(re.sub(r"\\\w+\s*(?=\{|10\.)", "", found[2] or found[0]))
        if found["macro"] and not found[2]:  # ACM's styles give it just before, with `\urldef`
            return ""
        after = " " * (not found.string.startswith((".", ",", ";"), found.end()))
        addresses.append(f" {label}{address}{after}" if found["macro"] else address)
        return _HELD

    latex = _ADDRESS.sub(hold, latex.replace(_HELD, "").replace("{\\tempurl}", "{}"))
    for pattern, replacement in _STYLE_MACROS:
        latex = pattern.sub(replacement, latex)
    try:
        text: str = _converter().latex_to_text(latex)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        text = re.sub(r"\\[a-zA-Z]+|[\\{}$]", "", latex)  # as when a macro lacks its arguments
    held = iter(addresses)
    text = re.sub(_HELD, lambda _: next(held, ""), text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def verbatim(latex: str) -> str:
    """Return a DOI or an address without the escapes and braces that some programs add."""
    bare = _ESCAPE.sub(lambda found: found[1] or found[2] or "_", latex)
    return " ".join(re.sub(r"\\url\b|[{}]", "", bare).split())


def group_end(latex: str, start: int) -> int | None:
    """Return the offset after the brace that closes the one at `start`; None if none does."""
    depth = 0
    for found in re.compile(r"\\.|[{}]").finditer(latex, start):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        if not depth:
            return found.end()
    return None


@cache
def _converter() -> Any:
    import logging

    from pylatexenc.latex2text import LatexNodes2Text

    logging.getLogger("pylatexenc").setLevel(logging.ERROR)
    return LatexNodes2Text()
