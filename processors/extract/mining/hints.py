"""Quick tests that every text with a DOI or an arXiv id in it passes, and few others do."""

import re

from processors.extract.mining.repairs import INVISIBLE

_GAP = rf"[\s{INVISIBLE}]"
# Several patterns, since `re` is many times faster on one that starts with a fixed character.
_HINTS = [
    re.compile(pattern)
    for pattern in (
        rf"\.(?<=[0-9]\.)(?:(?<=10\.)\.?(?:{_GAP}{{0,2}}[0-9]){{3}}|(?<=[0-9]{{4}}\.){_GAP}?[0-9]{{4}})",
        rf"/(?:{_GAP}?[0-9]{{4}} ?[0-9]{{3}}|(?<=[:/\s]10/))",
        rf"%2[fF]{_GAP}?[0-9]{{7}}",
        "Xiv",
        "xiv",
        r"bs(?<=abs)[: ]{1,2}[0-9]{4}",
    )
]
_BY_FIRST_CHARACTER = [(hint.pattern.lstrip("\\")[0], hint) for hint in _HINTS]


def may_cite(text: str) -> bool:
    for first, hint in _BY_FIRST_CHARACTER:  # noqa: SIM110, a generator takes twice as long
        if first in text and hint.search(text):
            return True
    return False


def hint_positions(text: str) -> list[int]:
    """Where `may_cite` would find its reasons, in no order."""
    return [
        found.start()
        for first, hint in _BY_FIRST_CHARACTER
        if first in text
        for found in hint.finditer(text)
    ]
