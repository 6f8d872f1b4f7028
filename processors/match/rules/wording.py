"""The differences between two wordings of a title: slips, other words, and the marks of a sibling.

A *mark* tells a work from its siblings: a number, a letter, or a word such as `reply`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from rapidfuzz.distance import OSA, Indel, Prefix

from processors.match.rules.words import STOP_WORDS, word_set

_NOTICE = re.compile(
    r"comments?|commentary|reply|replies|response|rejoinder|errat(um|a)|corrigend(um|a)|correction"
    r"|retraction|addendum|discussion|supplement(ary|al)?|appendix|replication|revisited"
    r"|recommendation|reprint|re"
)
_NUMERALS = "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx"
_NUMBER_WORDS = "one two three four five six seven eight nine ten eleven twelve"
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_GREEK = "alpha beta gamma delta epsilon kappa lambda mu pi sigma tau"
_SPELLINGS = {
    **{word: str(value) for value, word in enumerate(_NUMERALS.split(), 1)},
    **{word: str(value) for value, word in enumerate(_NUMBER_WORDS.split(), 1)},
    **{word: str(value) for value, word in enumerate(ORDINALS, 1)},
    **{name: name[0] for name in _GREEK.split()},
    "versus": "vs",
}
_NEGATIONS = word_set("no not non without")
_UNSAID = STOP_WORDS | word_set("part pt its their s")
_LIGATURES = ("fi", "fl", "ff", "ffi")
_RETRACTED = re.compile(
    r"\W*(?:retracted|withdrawn|removed)(?: \w+)? ?(?:[:\]]| -+ )\s*(?=\S)", re.IGNORECASE
)
_DIGITS = re.compile(r"\d+")


@dataclass(slots=True)
class Differences:
    misspelt: int = 0
    added: int = 0
    """Content words that only one of the two has."""
    replaced: int = 0
    """Content words in whose place the other has different ones."""
    own_marks: set[str] = field(default_factory=set)
    cited_marks: set[str] = field(default_factory=set)

    @property
    def count(self) -> int:
        """Of the differences that are more than slips."""
        return self.added + self.replaced + max(len(self.own_marks), len(self.cited_marks))


def differences(own: list[str], cited: list[str]) -> Differences:
    """Return how the words of a work's title differ from those in a reference."""
    found, a, b = Differences(), 0, 0
    if sorted(own) == sorted(cited):
        return Differences(misspelt=1)
    for block in Indel.opcodes(own, cited).as_matching_blocks():
        ours, theirs = own[a : block.a], cited[b : block.b]
        if len(ours) == len(theirs) and "".join(ours) != "".join(theirs):
            for one, other in zip(ours, theirs, strict=True):
                _add(found, [one], [other])
        elif ours or theirs:
            _add(found, ours, theirs)
        a, b = block.a + block.size, block.b + block.size
    return found


def without_retraction(title: str) -> str:
    """Return a title without a prefix such as `RETRACTED:`."""
    return title[prefix.end() :] if (prefix := _RETRACTED.match(title)) else title


def notices(words: Iterable[str]) -> set[str]:
    """Return a mark if any of the words makes a work a notice about another."""
    return {"reply" for word in words if _NOTICE.fullmatch(word)}


def marks_of_subtitle(words: list[str]) -> set[str]:
    """Return the marks of a subtitle such as `Reply`, `A comment`, `II` or `Part 2, methods`."""
    if not words or words[1:2] in (["paper"], ["papers"]):
        return set()
    named = [word for word in words if word not in STOP_WORDS]
    is_about = words[1:2] in (["to"], ["on"])
    marks = notices(named if len(named) < 3 else named[:1] if is_about else ())
    numbers = [after for word, after in pairwise(words) if word == "part"]
    if words[0] in _NUMERALS.split():
        numbers.append(words[0])
    return marks | {n for word in numbers if len(n := _SPELLINGS.get(word, word)) < 3}


def _add(found: Differences, own: list[str], cited: list[str]) -> None:
    """Count one place at which the titles differ."""
    if "".join(own) == "".join(cited):
        return
    own, cited = ([_SPELLINGS.get(word, word) for word in words] for words in (own, cited))
    one, other = "".join(own), "".join(cited)
    if one == other:
        return
    if len(one) == len(other) == 1:
        found.own_marks.add(one)
        found.cited_marks.add(other)
        return
    ours, theirs = ([word for word in words if word not in _UNSAID] for words in (own, cited))
    numbers = _DIGITS.findall(one), _DIGITS.findall(other)
    are_same_numbers = all(numbers) and _are_same_numbers(*numbers)
    if all(numbers) and not are_same_numbers:
        found.own_marks.update(numbers[0])
        found.cited_marks.update(numbers[1])
    elif _is_slip(one, other) or _is_slip("".join(ours), "".join(theirs)):
        found.misspelt += 1
        return
    if all(numbers):
        ours, theirs = ([word for word in words if word.isalpha()] for words in (ours, theirs))
    found.own_marks |= _marks(ours)
    found.cited_marks |= _marks(theirs)
    counts = [sum(not _marks([word]) and len(word) > 1 for word in w) for w in (ours, theirs)]
    if all(counts) or not _NEGATIONS.isdisjoint(ours + theirs):
        found.replaced += max(counts)
    else:
        found.added += max(counts)


def _marks(words: list[str]) -> set[str]:
    return notices(words) | {word for word in words if word.isdigit()}


def _are_same_numbers(own: list[str], cited: list[str]) -> bool:
    """A year may lack its century, as in `2007-08`."""
    if "".join(own) == "".join(cited):
        return True
    short, long = sorted((own[-1], cited[-1]), key=len)
    return own[:-1] == cited[:-1] and len(long) == 4 and long[2:] == short


def _is_slip(one: str, other: str) -> bool:
    """Whether two spellings differ by a letter, a lost ligature, or an ending."""
    shorter = min(len(one), len(other))
    if shorter < 3:
        return one == other
    may_be_other_word = one[0] != other[0] or (len(one) == len(other) < 5)  # `Iran` and `Iraq`
    if OSA.distance(one, other) <= 1 + shorter // 16 and not may_be_other_word:
        return True
    stem = Prefix.similarity(one, other)
    is_inflected = stem > 4 and max(len(one), len(other)) - stem < 4
    return is_inflected or any(one.replace(f, "") == other.replace(f, "") for f in _LIGATURES)
