"""A work's whole title as plain text."""

import re

from citecore.describing.fields import MAX_CHARACTERS, on_one_line, plain
from citecore.describing.markup import without_markup

_MOST_MARKUP = 16 * MAX_CHARACTERS
_FLAGS = re.IGNORECASE | re.DOTALL
_ANNOTATION = re.compile(r"<((?:\w+:)?annotation(?:-xml)?)(?:\s[^<>]*)?>.*?</\1>", _FLAGS)
_TEX = re.compile(r"<((?:\w+:)?tex-math)(?:\s[^<>]*)?>.*?</\1>", _FLAGS)
_MATHML = re.compile(r"<((?:\w+:)?math)(?:\s[^<>]*)?>.*?</\1>", _FLAGS)
_BETWEEN_TAGS = re.compile(r">\s+<")
_SET_OFF = re.compile(
    r"<((?:\w+:)?(?:i|b|em|emph|strong|italic|bold|scp?|math|tex-math))(?:\s[^<>]*)?>(.*?)</\1>",
    _FLAGS,
)
_WORD_END = re.compile(r"(?:[a-z]{2}|\b[aA]|[^\W\d][,:;])\Z")
_WORD_START = re.compile(r"(?!th\b)[A-Za-z][a-z]|a |[A-Z]\.|[\u0430-\u044f]")
_WORDS = re.compile(r"[^\W\d]{4}|[^\W\d]{2}\.? [^\W\d]|[^\W\d]\. [^\W\d]")
_ESCAPED_TAG = re.compile(r"&(?:amp;)*lt;(/?[a-zA-Z][^<>]{0,200}?)&(?:amp;)*gt;")
_TEX_PREAMBLE = re.compile(
    r"\\documentclass.*?\\begin\{document\}(?:\s*\\landscape)?|\\end\{document\}", re.DOTALL
)
_ISOTOPE = r"<sup>\d+</sup>\s*[A-Z][a-z]?\b"
_INDENT = re.compile(
    rf"""
      \n\s*+(?=<su[bp]>)(?!{_ISOTOPE})
    | (?<=>)\n\s*+(?=[,.;:?!)\]'\u2019]|[-\u2010/]\w|</)
    | (?<=[-\u2010/(\[])\n\s*+(?=<)
    | (?<=</su[bp]>)\n\s*+(?=[B-HK-Z]\b|[A-Z][A-Za-z]?\s*<sub>)
    """,
    re.VERBOSE,
)
"""The line breaks around tags in indented XML, where the title itself has no space."""
_LOST_AT_INDEX = re.compile(
    r"</su[bp]>(?=[A-Za-z][a-z]{4}|(?:and|as|at|by|for|from|in|of|on|to|with)\b)"
    rf"|[a-z]{{2}}(?={_ISOTOPE})"
)
"""What a lost space comes after. `H<sub>2</sub>bdc` is one word."""
_NOT_LETTERS = re.compile(r"[\W_]+")


def whole_title(title: object, subtitle: object) -> str:
    """Return a record's title with its subtitle, unless the title has that already."""
    main, rest = _as_text(title), _as_text(subtitle) if subtitle else ""
    if not (main and rest):
        return main or rest
    main_words, rest_words = (f" {_NOT_LETTERS.sub(' ', t).strip().lower()} " for t in (main, rest))
    if rest_words in main_words or rest_words.isspace():
        return main
    if rest_words.startswith(main_words) and rest[len(main) :].startswith(":"):
        return rest
    return f"{main}{'' if main[-1] in ':.?!,;-' else ':'} {rest}"[:MAX_CHARACTERS]


def _as_text(field: object) -> str:
    written = field[0] if isinstance(field, list) and field else field
    if not isinstance(written, str) or ("<" not in written and "&" not in written):
        return plain(written)
    text = written[:_MOST_MARKUP]
    if "lt;" in text:
        text = _ESCAPED_TAG.sub(r"<\1>", text)
    if "<" in text:
        text = _SET_OFF.sub(_with_spaces, _with_its_own_spaces(_with_each_formula_once(text)))
    return on_one_line(without_markup(text))[:MAX_CHARACTERS]


def _with_each_formula_once(text: str) -> str:
    if "math" not in (lower := text.lower()) and "annotation" not in lower:
        return text
    text = _TEX_PREAMBLE.sub("", _ANNOTATION.sub("", text))
    if _MATHML.search(text):  # any TeX repeats it
        text = _MATHML.sub(lambda math: _BETWEEN_TAGS.sub("><", math[0]), _TEX.sub("", text))
    return text


def _with_its_own_spaces(text: str) -> str:
    """Return a text without the indents of XML, and with the spaces that its indices have lost."""
    if "\n" in text:
        text = _INDENT.sub("", text)
    return _LOST_AT_INDEX.sub(r"\g<0> ", text) if "</su" in text else text


def _with_spaces(element: re.Match[str]) -> str:
    """Return an element with the spaces that a deposit has lost around it.

    `of<i>Salmonella</i>from` has lost two. `2(3<i>H</i>)` and `<scp>T</scp>reebase` have lost none.
    """
    text, start, end = element.string, element.start(), element.end()
    before, after = text[max(start - 3, 0) : start], text[end : end + 3]
    content = without_markup(element[2])
    is_words = bool(_WORDS.search(content))
    opens_word = content[:1].isalnum() or "math" in element[1]
    lacks_first = opens_word and bool(
        _WORD_END.search(before) or (is_words and before[-1:].isalnum())
    )
    is_small_capitals = element[1].lower().endswith(("sc", "scp"))
    starts_title = not before and "math" in element[1]
    is_apart = (lacks_first or is_words or starts_title) and not is_small_capitals
    lacks_last = is_apart and bool(_WORD_START.match(after))
    return " " * lacks_first + element[0] + " " * lacks_last
