"""What a reference says, from its fields and its free text, as far as its keys need it.

Free text is not parsed into fields, which would fail on every other style. Instead, fields are
joined into a text, and `evidence` looks for a work's own title, authors and venue in either kind.
"""

import re
from collections.abc import Mapping

import msgspec

from citecore.describing.fields import plain
from processors.match.rules import urls
from processors.match.rules.isbns import isbns_in
from processors.match.rules.parts import may_have_parts, parts_of
from processors.match.rules.words import in_ascii, number_in, split, transliterated

MAX_CHARACTERS = 2000
"""A longer text is no reference."""
FIELD_END = "|"

_LABEL = re.compile(
    r"""(?: (?!\(?(?:1[6-9]|20)\d\d\b) \W* \d{1,4}[a-z]? [\]).]* \s* )?  # its number in the list,
        (?: \(?[a-z]\) \s* )? (?=[A-Z"]|[a-z]+\ )                        # and its letter
    """,
    re.VERBOSE,
)
_NOISE = re.compile(
    rf"""{urls.URL.pattern}
       | \b(?: (?:doi\W*)? 10\.\d{{4,}}/\S+
             | (?:pmid|pmcid|pubmed|medline|isbn(?:-1[03])?|issn) \W* (?:pmc)? [\dx-]+
             | pmc\d+ | (?<=arxiv:) \ ?[\w./-]*\d
             | (?:accessed|retrieved|cited|last\ visited|epub) \b .{{0,24}}? \d{{4}}  # a date,
               (?:\W[a-z]{{3,9}}\b(?:\W\d\d?\b)?|-\d\d-\d\d)?                         # year first
             | (?:erratum|comment|retraction|update)\ in: .*
             | retracted(?:\ article)?: )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_may_have_noise = re.compile(
    r"://|www\.|10\.\d{4}|p(?:m[ic]|ubmed)|medline|is[bs]n|arxiv:|accessed|retr[ia]|ited |epub"
    r"|[mtne] in:"
).search
_SINGLE_QUOTE = re.compile(r"(?<![A-Za-z])['`]+(?=[A-Z])|''")
_BROKEN_WORD = re.compile(r"(?<=[a-z])- ?\n\s*(?=[a-z])")
_FIELDS = ("author", "article-title", "volume-title", "journal-title", "series-title")


class Clues(msgspec.Struct, gc=False):
    """Texts are in ASCII. Those from `author` to `edition` are empty unless a field has them."""

    text: str
    """Its free text without labels and identifiers; or else its author, title and venue."""
    is_free_text: bool
    author: str
    title: str
    """Of an article; or of a book, which may be the work or its venue."""
    is_book: bool
    """`title` is that of a book."""
    venue: str
    issn: str
    year: int
    volume: str
    issue: str
    page: str
    edition: str
    isbns: list[str]
    urls: dict[str, str]
    """Each as it is written, by its `landing` form."""
    written: str
    """Its free text, or else its fields."""


def clues_of(reference: Mapping[str, object], part: int = 0) -> Clues:
    """Return what a reference says. A `part` from 1 on picks one of those in its free text."""
    get = reference.get
    free = _free_text(get("unstructured"))
    if part and free and len(parts := parts_of(free)) > 1:
        free, get = parts[min(part, len(parts)) - 1], dict[str, object]().get
    author, title, book, journal, series = map(plain, map(get, _FIELDS))
    volume, page, year = plain(get("volume")), plain(get("first-page")), plain(get("year"))
    venue = journal or series
    if is_book := not (title or journal):
        title = book
    elif book:
        venue = f"{venue}, {book}" if venue else book
    written = free or ", ".join(filter(None, (author, title, venue, volume, page, year)))
    addresses = urls.in_text(f"{written} {plain(get('URL'))}" if "URL" in reference else written)
    isbns = isbns_in(written, plain(get("ISBN")))
    author, title, venue = in_ascii(author), in_ascii(title), in_ascii(venue)
    text = _cleaned(free) if free else ""
    if not (is_free_text := bool(text) and _says_as_much(text, author, title or venue)):
        fields = (field.replace(FIELD_END, ",") for field in (author, title, venue or text))
        text = _without_noise(FIELD_END.join(fields))
    return Clues(
        text,
        is_free_text,
        author,
        title,
        is_book and bool(title),
        venue,
        plain(get("ISSN"))[-9:].replace("-", "").lower(),
        int(year[:4]) if year[:4].isdecimal() and "1600" <= year[:4] < "2100" else 0,
        number_in(volume),
        number_in(plain(get("issue"))),
        number_in(page),
        number_in(plain(get("edition"))),
        isbns,
        addresses,
        written,
    )


def count_parts(free_text: object) -> int:
    """Return how many references an `unstructured` field holds: at least 1."""
    if not (isinstance(free_text, str) and may_have_parts(free_text)):
        return 1
    return len(parts_of(_free_text(free_text)))


def _free_text(written: object) -> str:
    if not isinstance(written, str) or len(written) > MAX_CHARACTERS:
        return ""
    return plain(_BROKEN_WORD.sub("", written) if "\n" in written else written, MAX_CHARACTERS)


def _cleaned(free: str) -> str:
    text = transliterated(free).replace(FIELD_END, ",")
    if "'" in text or "`" in text:
        text = in_ascii(_SINGLE_QUOTE.sub('"', text))
    if not text[:2].isalpha() and (label := _LABEL.match(text)):
        text = text[label.end() :]
    return _without_noise(text)


def _without_noise(text: str) -> str:
    if not _may_have_noise(text.lower()):
        return text
    return FIELD_END.join(_NOISE.sub(";", field) for field in text.split(FIELD_END))


def _says_as_much(text: str, author: str, title: str) -> bool:
    """Whether free text is the whole reference, and not a note beside its fields."""
    if not (author or title) or (title[:12] in text and author[-3:] in text):
        return True
    lower = text.lower()
    return all(max(split(field), key=len, default="") in lower for field in (author, title))
