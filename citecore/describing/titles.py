"""A work's whole title as plain text."""

import re

from citecore.describing.fields import MAX_CHARACTERS, listed, plain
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
_WORD_START = re.compile(r"(?!th\b)[A-Za-z][a-z]|a |[A-Z]\.")
_WORDS = re.compile(r"[^\W\d]{4}|[^\W\d]{2}\.? [^\W\d]|[^\W\d]\. [^\W\d]")
_NOT_LETTERS = re.compile(r"[\W_]+")


def whole_title(title: object, subtitle: object) -> str:
    """Return a record's title with its subtitle, unless the title has that already."""
    main, rest = _as_text(title), _as_text(subtitle)
    if not (main and rest):
        return main or rest
    main_words, rest_words = (f" {_NOT_LETTERS.sub(' ', t).strip().lower()} " for t in (main, rest))
    if rest_words in main_words or rest_words.isspace():
        return main
    if rest_words.startswith(main_words) and rest[len(main) :].startswith(":"):
        return rest
    return f"{main}{'' if main[-1] in ':.?!,;-' else ':'} {rest}"[:MAX_CHARACTERS]


def _as_text(field: object) -> str:
    written = next(iter(listed(field)), None)
    if not isinstance(written, str) or ("<" not in written and "&" not in written):
        return plain(written)
    text = _ANNOTATION.sub("", written[:_MOST_MARKUP])
    if _MATHML.search(text):  # any TeX repeats it
        text = _MATHML.sub(lambda math: _BETWEEN_TAGS.sub("><", math[0]), _TEX.sub("", text))
    bare = without_markup(_SET_OFF.sub(_with_spaces, text))
    return " ".join("".join(c if c >= " " and c != "\x7f" else " " for c in bare).split())[
        :MAX_CHARACTERS
    ]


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
