"""The `.bbl` files of BibTeX and of Biber, and a `thebibliography` in a manuscript."""

import re
from collections.abc import Iterator

from citestream.bibliographies.bibtex import fields_of
from citestream.bibliographies.items import Item, LineCounter, broken, with_line_feeds
from citestream.bibliographies.latex import group_end, plain_text

_COMMENT = re.compile(r"(?<!\\)%(?![0-9A-Fa-f]{2})[^\n]*")
_START = re.compile(r"\\(bibitem|entry)(?![a-zA-Z@])")
_END = re.compile(r"\\end\s*\{(?:thebibliography|mcitethebibliography)\}|\\endentry")
_BRACED = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_BIBITEM = re.compile(rf"\\bibitem\s*(?:\[(?:[^\]{{}}]|{_BRACED})*\]\s*)?\{{([^{{}}]*)\}}")
_ENTRY = re.compile(r"\\entry\{([^{}]*)\}\{(\w+)\}")
_FIELD = re.compile(r"\\(field|name|list)\{(\w+)\}(?:\{\d+\}(?:\{\})?(?=\{))?")
_VERBATIM = re.compile(r"\\verb\{(\w+)\}(.*?)\\endverb", re.DOTALL)
_NAME = re.compile(rf"\bfamily=({_BRACED})(?:(?:(?!family=).)*?\bgiven=({_BRACED}))?", re.DOTALL)


def read(text: str) -> Iterator[Item]:
    """Yield each `\\bibitem` as free text, and each `\\entry` by its fields."""
    text = _COMMENT.sub("", with_line_feeds(text))
    starts = list(_START.finditer(text))
    lines = LineCounter(text)
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        written = text[start.start() : following.start() if following else None]
        written, line = _END.split(written, 1)[0], lines.at(start.start())
        if head := _BIBITEM.match(written):
            said = plain_text(written[head.end() :])
            yield Item(line, head[1].strip(), said, said)
        elif head := _ENTRY.match(written):
            yield _entry(line, head[1], head[2], written)
        elif not text.endswith(("{", "\\def", "\\let"), 0, start.start()):  # else it is redefined
            yield broken(line, None, written, f"\\{start[1]} has no key")


def _entry(line: int, key: str, entry_type: str, written: str) -> Item:
    values = {
        name: "".join(re.findall(r"\\verb (\S*)", body))
        for name, body in _VERBATIM.findall(written)
    }
    for field in _FIELD.finditer(written):
        if not (end := group_end(written, field.end())):
            return broken(line, key, written, f"a brace is missing at `{field[2]}`")
        value = written[field.end() + 1 : end - 1]
        if field[1] == "name":
            value = " and ".join(", ".join(filter(None, name)) for name in _NAME.findall(value))
        values[field[2]] = value
    return fields_of(entry_type, values).item(line, key)
