"""Comparing the names in a reference with a work's first authors."""

from operator import add

from rapidfuzz import fuzz, process
from rapidfuzz.distance import OSA

from processors.match.rules.passage import Passage
from processors.match.rules.targets import Target
from processors.match.rules.words import is_group, split, surname, word_set

_NO_NAME = word_set(
    "and et al eds ed editor editors anon anonymous id idem ders jr the van von de der den"
)


def compare_authors(passage: Passage, target: Target, end: int) -> tuple[str, str]:
    """Return the levels of `author` and `coauthor`. The names stand before the position `end`."""
    layout = passage.layout
    written = [word for word in passage.words[:end] if word.isalpha()]
    if not any(len(word) > 1 and word not in _NO_NAME for word in written):
        return "" if not target.authors or not passage.clues.is_free_text else "none-cited", ""
    if not target.authors:
        return "" if is_group(written) else "none-recorded", ""
    names = list(map(surname, written))
    first_name = split(layout.first_name)[: len(written)] or written[:3]
    count = len(first_name)
    if count < len(names) and passage.gaps[count] == ". " and "," not in layout.first_name:
        count += 1  # in `Ann B. Lee`, what looked like a name with its initial goes on
    leading = names[:count]
    own = [name.split() for name in target.authors]
    if is_group(own[0]) and own[1:] and not _is_among(own[0], leading):
        own, given = own[1:], ""
    else:
        given = target.given
    initial = given[:1]
    named = [
        names.count(other[-1]) > 1 if other == own[0] else _is_among(other, names[1:])
        for other in own[1:]
    ]
    if has_other := any(named):
        coauthor = "both" if sum(named) > 1 else "same"
    else:
        coauthor = "other" if layout.has_others and named else ""
    if _is_among(own[0], leading) or leading[0].startswith(own[0][-1] + (initial or " ")):
        is_other = bool(initial) and _has_other_initials(first_name, own[0], initial)
        return "other-initials" if is_other else "same", coauthor
    if _is_among(own[0], names) or any(_is_among(other, leading) for other in own[1:]):
        return "not-first", ""
    if (len(given) > 2 and surname(given) in leading) or _is_misspelt(own[0][-1], leading):
        return "near", coauthor
    if is_group(written) or is_group(own[0]):
        return "group", "same" if has_other else ""
    is_sure = layout.is_sure or len(written) < 5
    return "other" if is_sure else "unclear", "same" if has_other else ""


def _is_among(name: list[str], words: list[str]) -> bool:
    if any(len(word) > 1 and word in words for word in (name[-1], max(name, key=len), name[0])):
        return name[-1] in words or name[0] not in _NO_NAME or max(name, key=len) in words
    joined = "".join(name)
    if len(joined) < 5:
        return joined in words
    spellings = [*words, *map(add, words, words[1:])]  # a space may have got into it
    is_glued = f"{joined} " in " ".join([*words, ""])
    return is_glued or bool(
        process.extractOne(joined, spellings, scorer=fuzz.ratio, score_cutoff=82)
    )


def _is_misspelt(name: str, words: list[str]) -> bool:
    """Whether a name too short for `_is_among` to forgive a slip is there with one."""
    return len(name) > 3 and any(w[0] == name[0] and OSA.distance(w, name) < 2 for w in words)


def _has_other_initials(written: list[str], family: list[str], initial: str) -> bool:
    """Whether a name has initials or given names, and none of them is the work's."""
    joined = "".join(family)
    given = [w for w in written if w not in _NO_NAME and (len(w) < 3 or surname(w) not in joined)]
    given = [word for word in given if word not in family and fuzz.ratio(word, joined) < 70]
    return bool(given) and not any(initial in (w if len(w) < 4 else w[0]) for w in given)
