"""Finding a work's title in a reference, and judging what differs."""

from bisect import bisect_left
from itertools import product
from typing import NamedTuple

from rapidfuzz import fuzz

from processors.match.rules.passage import Passage
from processors.match.rules.targets import Target
from processors.match.rules.wording import Differences, differences, marks_of_subtitle, notices
from processors.match.rules.words import STOP_WORDS, content, word_set

_ALIKE = 68
"""A similarity, of 100."""
_FEWEST_LETTERS_TO_GUESS, _FEWEST_LETTERS_IF_CUT, _LONG = 12, 16, 24
"""Letters of a title."""
_GENERIC = word_set(
    "editorial editorials introduction preface foreword index contents conclusion conclusions"
    " discussion reply comment comments commentary erratum errata correction corrigendum letter"
    " letters editor editors board book books review reviews news notes note obituary abstracts"
    " announcements front back matter cover references bibliography appendix summary overview guest"
    " response authors author correspondence issue information table acknowledgments untitled"
)
_NO_TITLE = word_set(
    "al eds ed edn edition editor editors edited vol volume no pp issue suppl press forthcoming"
    " ibid idem online internet available print ahead epub article doi pag pages page unpublished"
    " jan feb mar apr may jun jul aug sep sept oct nov dec january february march april june july"
    " august september october november december"
)
_ENGLISH = word_set("the of and for with on from to by")
_FOREIGN = word_set(
    "de la le les des du et der die das und von zur bei im el los las del en y em da do dos na para"
    " di della dan pada v i s dlya pri po w z ve van het"
)


class Located(NamedTuple):
    words: range
    """Its positions in the reference."""
    differences: Differences
    found: list[str]
    """The words of the work's title that were looked for."""
    left_out: list[str]
    """Those after them, such as a subtitle."""

    @property
    def is_whole(self) -> bool:
        return not (self.left_out or self.differences.count)


def locate_title(passage: Passage, target: Target) -> Located | None:
    """Return where the reference has one of the work's titles, or something like it."""
    titles = [(target.title, target.main_words), *((title, 0) for title in target.other_titles)]
    found = [each for title, main in titles if (each := _locate(passage, title.split(), main))]
    return min(found, key=lambda each: each.differences.count, default=None)


def judge_title(passage: Passage, title: Located, venue: range) -> tuple[str, str]:
    """Return the levels of `title` and of `part` for a title that was found."""
    differ, before = title.differences, _words_before(passage, title.words.start)
    sequel, is_subtitle = _sequel(passage, title.words.stop, venue)
    own = differ.own_marks | marks_of_subtitle(title.left_out)
    cited = differ.cited_marks | notices(before) | marks_of_subtitle(sequel)
    part = _part(own - cited, cited - own)
    more = len(content(sequel)) if is_subtitle else 0
    if len(before) > 2 and not differ.count:
        return "inside", part
    if differ.replaced:
        return "word-replaced" if differ.count < 3 else "alike", part
    if added := differ.added + min(len(before), 2):
        level = "word-replaced" if more and differ.added else "words-added"
        return level if added * 3 <= len(title.found) else "alike", part
    if more and content(title.left_out):
        is_alike = fuzz.token_set_ratio(" ".join(sequel), " ".join(title.left_out)) >= _ALIKE
        return "words-added" if is_alike else "other-subtitle", part
    named = content(title.found)
    if _GENERIC.issuperset(named):
        return "generic", part
    if len(named) < 3 and len("".join(named)) < _LONG:
        return "short-start" if more or title.left_out else "short", part
    if more or title.left_out:
        return "longer" if more else "shorter", part
    return "misspelt" if differ.misspelt else "same", part


def judge_no_title(passage: Passage, target: Target, venue: range) -> str:
    """Return the level of `title` for one that was not found: does the reference have another?"""
    if not target.title:
        return ""
    start, clues = passage.names_end, passage.clues
    if clues.is_free_text:
        stop = venue.start if venue else len(passage.words)
    else:
        stop = min(passage.title_end, venue.start) if venue else passage.title_end
    words = passage.words[start:stop]
    left = left_over([w for at, w in enumerate(words, start) if not passage.is_by_initial(at)])
    if clues.is_free_text and not venue and '"' not in passage.gaps[start]:
        # The words may be those of a venue, which are few or else capitalised.
        in_lower_case = set(passage.cased[start:stop]).intersection(left)
        if len(in_lower_case) < 2 and len(left) < 7:
            return ""
    if not left:
        return ""
    own = target.title.split()
    if len(set(left).intersection(own)) * 2 > max(len(left), len(content(own)) // 2):
        return "alike"
    if _is_english(words) + _is_english(own) == 0 and _is_english(own):
        return "translated"
    is_stated = bool(clues.title) and not clues.is_book
    return "other" if len(left) > 1 or is_stated or '"' in passage.gaps[start] else "stray-word"


def left_over(words: list[str]) -> list[str]:
    """Return the words that say something: no initials, numbers, labels or months."""
    return [w for w in content(words) if len(w) > 2 and w not in _NO_TITLE and w.isalpha()]


def _is_english(words: list[str]) -> int:
    """Return 1 if the function words are English, -1 if they are not, and 0 if there are none."""
    english, foreign = len(_ENGLISH.intersection(words)), len(_FOREIGN.intersection(words))
    return (english > foreign) - (foreign > english)


def _part(own: set[str], cited: set[str]) -> str:
    """Return how the numbers and notices differ that only one of two titles has."""
    if not (own or cited):
        return ""
    if notices(own | cited):
        return "notice"
    return "other" if own and cited else "one-numbered"


def _locate(passage: Passage, title: list[str], main_words: int) -> Located | None:
    if not title or not passage.words:
        return None
    if span := _exactly(passage, "".join(title)):
        return Located(span, Differences(), title, [])
    if broken := _broken_off(passage, title):
        return broken
    whole = _roughly(passage, title, [])
    if whole and not whole.differences.count:
        return whole
    start = _start_of(passage, title, main_words)
    if not start and 0 < main_words < len(title):
        start = _roughly(passage, title[:main_words], title[main_words:])
    if not (start and whole):
        return start or whole
    is_all_there = whole.words.stop > start.words.stop and whole.differences.count < 3
    return whole if is_all_there or start.differences.count > whole.differences.count else start


def _exactly(passage: Passage, letters: str) -> range | None:
    """Return the words with these letters. Those of a short title must be a phrase."""
    offsets, inside = passage.in_letters, None
    at = passage.letters.find(letters)
    while at >= 0:
        first, last = bisect_left(offsets, at), bisect_left(offsets, at + len(letters))
        if offsets[first] == at and offsets[last] == at + len(letters):
            follows_article = passage.words[first - 1] in STOP_WORDS and first - 1 in passage.breaks
            if (follows_article or passage.is_boundary(first)) and passage.is_boundary(last):
                return range(first, last)
            fewest = _FEWEST_LETTERS_TO_GUESS if passage.is_boundary(first) else _LONG
            if len(letters) >= fewest:
                inside = inside or range(first, last)
        at = passage.letters.find(letters, at + 1)
    return inside


def _broken_off(passage: Passage, title: list[str]) -> Located | None:
    """Return the part of a title up to an ellipsis or the text's end, even within a word."""
    letters = "".join(title)
    quoted = next((at for at, gap in enumerate(passage.gaps) if '"' in gap), 0)
    is_closing = quoted and not passage.gaps[quoted].endswith(' "')
    if is_closing and letters.endswith(passage.letters[: passage.in_letters[quoted]]):
        return Located(range(quoted), Differences(), title, title[:1])
    if (at := passage.letters.find(letters[:_FEWEST_LETTERS_IF_CUT])) < 0:
        return None
    first = bisect_left(passage.in_letters, at)
    cuts = [stop for stop, gap in enumerate(passage.gaps) if "..." in gap and stop > first]
    stop = cuts[0] if cuts else 0 if passage.gaps[-1].strip(" -") else len(passage.words)
    cited = passage.letters[at : passage.in_letters[stop]]
    if len(cited) < min(len(letters), _FEWEST_LETTERS_IF_CUT) or not letters.startswith(cited):
        return None
    count = stop - first
    return Located(range(first, stop), Differences(), title[:count], title[count:] or title[-1:])


def _start_of(passage: Passage, title: list[str], main_words: int) -> Located | None:
    """A reference may leave out the subtitle, or break off in the middle of the title."""
    if "".join(title[: main_words or None])[:_LONG] not in passage.letters:
        return None
    for count in range(len(title) - 1, 0, -1):
        letters = "".join(title[:count])
        if count != main_words and len(letters) < _LONG:
            continue
        if len(letters) > 3 and (span := _exactly(passage, letters)):
            if count == main_words and passage.is_boundary(span.stop):
                return Located(span, Differences(), title[:count], title[count:])
            if count > main_words and span.stop in passage.breaks:
                return Located(span, Differences(), title[:count], title[count:])
    return None


def _roughly(passage: Passage, title: list[str], left_out: list[str]) -> Located | None:
    """Return the phrases that are most like a title, if they are enough like it."""
    letters, offsets = "".join(title), passage.in_letters
    if len(letters) < _FEWEST_LETTERS_TO_GUESS:
        return None
    padded = passage.letters.ljust(len(letters) + 1)  # else it would look for the reference
    if not (best := fuzz.partial_ratio_alignment(letters, padded, score_cutoff=_ALIKE - 8)):
        return None
    bounds = [at for at in range(len(offsets)) if passage.is_boundary(at)]

    def near(offset: int) -> list[int]:
        return sorted(bounds, key=lambda at: abs(offsets[at] - offset))[:3]

    score, first, last = max(
        (fuzz.ratio(letters, passage.letters[offsets[a] : offsets[b]]), a, b)
        for a, b in product(near(best.dest_start), near(best.dest_end))
    )
    if score < _ALIKE:
        return None
    return Located(
        range(first, last), differences(title, passage.words[first:last]), title, left_out
    )


def _words_before(passage: Passage, start: int) -> list[str]:
    """Return the words that stand between the authors and a title, as in `Review of`."""
    first = passage.names_end
    if start <= first:
        return []
    words = left_over(passage.words[first:start])
    if not passage.clues.is_free_text or notices(words[-2:]):
        return words
    if passage.words[start - 1] in ("in", "eds", "ed", "editors", "editor"):
        return words
    if passage.is_boundary(start) and ":" not in passage.gaps[start]:  # names, or another reference
        return []
    phrase = max(at for at in range(first, start) if passage.is_boundary(at))
    return left_over(passage.words[phrase:start])


def _sequel(passage: Passage, stop: int, venue: range) -> tuple[list[str], bool]:
    """Return the words after a title and before the venue, and whether they belong to the title."""
    words, gap = passage.words, passage.gaps[stop]
    end = venue.start if venue and venue.start >= stop else len(words)
    if not passage.clues.is_free_text:
        return words[stop : min(end, passage.title_end)], True
    if (
        stop >= end
        or words[stop] == "in"
        or passage.cased[stop] == "i"
        or ('"' in gap and ":" not in gap)
    ):
        return [], False
    is_joined = not passage.is_boundary(stop) or any(mark in gap for mark in ":-")
    last = min(passage.phrase_end(stop), end)
    if last - stop == 1 and words[stop] in ("part", "pt"):
        last = min(last + 1, end)
    sequel = words[stop:last]
    is_sentence = bool(venue) and last < end + 1 and last in passage.breaks and len(sequel) > 2
    return sequel, bool(left_over(sequel)) and (is_joined or is_sentence)
