"""Taking HTML, JATS and MathML out of a text, and leaving what only looks like them."""

import html
import re
from html.entities import html5

_ESCAPES = 3
"""Deposits often escape their markup, and some do it twice."""

_BREAKS = "br break p div li list-item tr td h1 h2 h3 h4 h5 h6 hr"
_INLINE = """
    a b i u em strong sub sup inf small big span font tt strike nobr wbr img ul ol
    bold italic ital emph underline overline ovl sc scp smallcaps roman monospace sans-serif
    subscript superscript ext-link xref named-content styled-content inline-formula inline-graphic
    tex-math math mi mn mo mrow msub msup msubsup mtext mspace mfrac
"""
_ELEMENTS = frozenset(f"{_BREAKS} {_INLINE}".split())
_NAMESPACES = ("mml", "jats", "xhtml", "html", "ce", "m", "o", "st1")

_TAG = re.compile(
    r"""
    <(?P<closing>/)?(?P<name>[a-z][\w.-]*+(?>:[a-z][\w.-]*+)?+)
    (?P<attributes>(?>\s++[\w:.-]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'|[^\s<>]++))*+)
    \s*+(?P<empty>/)?>
    """,
    re.IGNORECASE | re.VERBOSE,
)
_COMMON_TAG = re.compile(
    r"</?(?:[a-z]+:[a-z-]+|i|b|u|em|strong|su[bp]|scp?|tt|ovl|span|font|p|br|italic|bold|title"
    r"|inline-formula|tex-math|math|m[inot]|mrow|msu[bp])(?:\s[^<>]*)?/?>",
    re.IGNORECASE,
)
_PAIR = re.compile(r"<(i|b|su[bp]|scp)>([^<]*)</\1>")
"""All the markup that most titles have."""
_ASIDE = re.compile(r"<!--[^<]*?-->|<\?[a-z][^<>]*+>", re.IGNORECASE)
_ENTITY = re.compile(r"&(#\d{1,7};|#[xX][\da-fA-F]{1,6};|\w{1,32};)")


def without_markup(text: str, *, common_only: bool = False) -> str:
    """Return the text with its character references resolved, and without tags, even escaped ones.

    `<T>` in `List<T>` stays: a lone tag is markup only if it names an element that is in use.

    With `common_only`, only the tags of formatting and formulas go, and none becomes a space.
    Stored names and match keys are made so, and new ones must agree with them.
    """
    if common_only:
        return _COMMON_TAG.sub("", html.unescape(html.unescape(text)))
    for _ in range(_ESCAPES):
        if "<" in text:
            text = _without_tags(text)
        if "&" not in text:
            return text
        text = _ENTITY.sub(_character, text)
    return _without_tags(text)


def _character(entity: re.Match[str]) -> str:
    return html.unescape(entity[0]) if entity[1][0] == "#" else html5.get(entity[1], entity[0])


def _without_tags(text: str) -> str:
    if "<![CDATA[" in text:
        text = text.replace("<![CDATA[", "").replace("]]>", "")
    if "<" not in (bare := _PAIR.sub(r"\2", text)):
        return bare
    text = _ASIDE.sub("", text)
    closed = {tag["name"].lower() for tag in _TAG.finditer(text) if tag["closing"]}

    def replacement(tag: re.Match[str]) -> str:
        name = tag["name"].lower()
        if name not in closed and not _is_markup_alone(tag):
            return tag[0]
        return " " if name.rpartition(":")[2] in _BREAKS.split() else ""

    return _TAG.sub(replacement, text)


def _is_markup_alone(tag: re.Match[str]) -> bool:
    """For a tag that nothing closes. One capital, as in `Pair<A>`, is a parameter."""
    name = tag["name"]
    namespace, _, _ = name.lower().rpartition(":")
    if tag["empty"] or namespace in _NAMESPACES or re.search("[\"']", tag["attributes"]):
        return True
    return name in _ELEMENTS or (len(name) > 1 and name.isupper() and name.lower() in _ELEMENTS)
