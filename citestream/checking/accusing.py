"""When a reference's text is about another work than its identifier.

The levels are those of matching, but the burden of proof is reversed. A text that says too little
for a match is no ground for an accusation, and nor is one slip.
"""

import re
from collections.abc import Mapping

from processors.match.rules.decision import ENOUGH
from processors.match.rules.evidence import Levels
from processors.match.rules.weights import fields_with, score_of

_DAMNING = -50
"""A score, far below that of a reference with a slip or two."""
_SILENCES = {
    ("year", "forthcoming"),
    ("venue", "none"),
    ("venue", "unpublished"),
    ("page", "unrecorded"),
    ("author", "none-cited"),
    ("author", "none-recorded"),
}
"""Levels that count against a match only because one side says nothing, or is an earlier draft."""
_DOUBTS = {("title", "translated"), ("title", "alike"), ("author", "unclear")}
"""Levels that contradict nothing alone, but support another field that does."""
_NUMBERS = ("volume", "issue", "page", "last-page")
_SIBLING_TITLES = ("word-replaced", "alike", "other-subtitle")
"""In another journal, these are the authors' other paper on the subject."""
_SUPPLEMENT = re.compile(r"(?i)\b(?:appendix|supplement(?:al|ary)|supplement (?:to|for))\b")
"""It has no DOI of its own, as a rule, and is cited by that of its article."""


def is_other_work(levels: Levels, fields: Mapping[str, object], text: str) -> bool:
    """Tell whether a reference's levels alone show that it describes another work."""
    has_title_field = any(map(fields.get, ("article-title", "volume-title")))
    said = {field: level for field, level in levels.items() if (field, level) not in _SILENCES}
    if not (has_title_field or said.keys() & {"year", *_NUMBERS}):
        return False  # it may be a mere remark, such as `Available from the publisher`
    agreed, against = set(fields_with("agrees", levels)), _against(levels)
    if "author" in agreed and "title" not in against and _SUPPLEMENT.search(text):
        return False
    is_placed = "page" in agreed or ({"author", "volume"} <= agreed and "page" not in against)
    title, is_elsewhere = levels.get("title"), levels.get("venue") == "other"
    if is_elsewhere and all(levels.get(number) == "same" for number in _NUMBERS):
        return False  # a list was cut in the wrong place, and the text has the end of the reference
    if not is_placed and (title == "other" or (title in _SIBLING_TITLES and is_elsewhere)):
        return True
    return (len(against) > 1 or "part" in against) and score_of(said) <= _DAMNING


def is_doubtful(levels: Levels) -> bool:
    """Tell whether these levels show another work, provided that the text matches one."""
    telling = _against(levels) & {"title", "author", "part", "page"}
    return bool(telling) and score_of(levels) < ENOUGH


def _against(levels: Levels) -> set[str]:
    doubted = (field for field, level in levels.items() if (field, level) in _DOUBTS)
    return {*fields_with("contradicts", levels), *doubted}
