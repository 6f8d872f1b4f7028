"""What a reference says, from its fields and its free text, as far as its keys need it.

Free text is not parsed into fields, which would fail on every other style. Instead, fields are
joined into a text, and `evidence` looks for a work's own title, authors and venue in either kind.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

import msgspec

from citecore.describing.fields import plain
from processors.match.rules import urls
from processors.match.rules.isbns import isbns_in
from processors.match.rules.parts import may_have_parts, parts_of
from processors.match.rules.wording import without_retraction
from processors.match.rules.words import in_ascii, number_in, split, transliterated, word_set

MAX_CHARACTERS = 2000
"""A longer text is no reference."""
REMEMBERED = 2048
"""References whose reading is kept: some publishers repeat a book's list in each chapter."""
FIELD_END = "|"

_LABEL = re.compile(
    r"""(?: (?!\(?(?:1[6-9]|20)\d\d\b) \W* \d{1,4}[a-z]? [\]).]* \s* )?  # its number in the list,
        (?: (?: For\ [^:;]{1,80}?\ see | [Cc]f
              | [Ss]ee (?=[,:]?\ [a-z] | : | \ (?:[A-Z]\.[ -]?)+[A-Z][a-z]) )
            (?:\W+(?:also|e\.\ ?g|for\ example|for\ instance))* [.,:]*\ )?  # a lead-in,
        (?: \(?[a-z]\) \s* )? (?=[A-Z"]|[a-z]+\ )                        # and its letter
    """,
    re.VERBOSE,
)
_LEAD_INS = ("For ", "See", "see", "Cf", "cf")
_NOISE = re.compile(
    rf"""{urls.URL.pattern}
       | \b(?: (?:doi\W*)? 10\.\d{{4,}}/\S+
             | isbn (?:-1[03])? \W*+ (?:\d\W?){{9,12}} [\dx]
             | (?:pmid|pmcid|pubmed|medline|isbn|issn) \W*+ (?:pmc)? \d[\dx-]*+ (?!\.\d)
             | pmc\d+ | (?<=arxiv:) \ ?[\w./-]*\d | [a-z]+-[a-z]+/\d{{7}}\b
             | (?:accessed|retrieved|cited|last\ visited|epub) \b .{{0,24}}? \d{{4}}  # a date,
               (?:\W[a-z]{{3,9}}\b(?:\W\d\d?\b)?|-\d\d-\d\d)?                         # year first
             | (?:erratum|comment|retraction|update)\ in: .*
             | (?<=;\ ) (?:discussion|quiz|author\ reply) \ [a-z]?\d[\w-]*
             | retracted(?:\ article)?: )
       | \[ (?:pubmed|crossref|google\ scholar|green\ version|pmc\ free\ article|medline) \]
    """,
    re.IGNORECASE | re.VERBOSE,
)
_SIGNS_OF_NOISE = (
    *("/", "[", "www.", "doi", "pm", "pubmed", "medline", "isbn", "issn", "arxiv:", "accessed"),
    *(
        "retr",
        "cited",
        "last v",
        "epub",
        "m in:",
        "t in:",
        "n in:",
        "e in:",
        "; discu",
        "; quiz",
        "; author",
    ),
)
"""The first word of any `_NOISE` has one. They are found many times as fast as that pattern."""
_SINGLE_QUOTE = re.compile(r"(?<![A-Za-z])['`]+(?=[A-Z])|''")
_BROKEN_WORD = re.compile(r"(?<=[a-z])- ?\n\s*(?=[a-z])")
_FIELDS = word_set(
    "author article-title volume-title journal-title series-title volume issue first-page year"
    " edition ISSN ISBN URL"
)


class Clues(msgspec.Struct, gc=False):
    """Texts are in ASCII. Those from `author` to `edition` are empty unless a field has them."""

    text: str = ""
    """Its free text without labels and identifiers; or else its author, title and venue."""
    is_free_text: bool = False
    author: str = ""
    title: str = ""
    """Of an article; or of a book, which may be the work or its venue."""
    is_book: bool = False
    """`title` is that of a book."""
    venue: str = ""
    issn: str = ""
    year: int = 0
    volume: str = ""
    issue: str = ""
    page: str = ""
    edition: str = ""
    isbns: list[str] = []
    urls: dict[str, str] = {}
    """Each as it is written, by its `landing` form."""
    written: str = ""
    """Its free text, or else its fields."""


def clues_of(reference: Mapping[str, object], part: int = 0) -> Clues:
    """Return what a reference says. A `part` from 1 on picks one of those in its free text."""
    free = _free_text(reference["unstructured"]) if "unstructured" in reference else ""
    fields = {name: plain(value) for name, value in reference.items() if name in _FIELDS}
    if part and free and len(parts := parts_of(free)) > 1:
        free, fields = parts[min(part, len(parts)) - 1], {}
    clues = _of_fields(fields) if fields else Clues()
    if free:
        clues.written, clues.text = free, _cleaned(free)
        clues.is_free_text = bool(clues.text) and _says_as_much(clues)
    if not clues.is_free_text:
        named = (clues.author, clues.title, clues.venue or clues.text)
        clues.text = FIELD_END.join([field.replace(FIELD_END, ",") for field in named])
    written = clues.written
    clues.urls = urls.in_text(f"{written} {fields['URL']}" if "URL" in fields else written)
    clues.isbns = isbns_in(written, fields.get("ISBN", ""))
    return clues


def _of_fields(fields: Mapping[str, str]) -> Clues:
    get = fields.get
    author, title, book = get("author", ""), get("article-title", ""), get("volume-title", "")
    volume, page, year = get("volume", ""), get("first-page", ""), get("year", "")
    venue = get("journal-title") or get("series-title", "")
    if is_book := not (title or get("journal-title")):
        title, venue = (book, venue) if book or page else (venue, "")  # Elsevier's books
    elif book:
        venue = f"{venue}, {book}" if venue else book
    return Clues(
        author=in_ascii(author),
        title=title and without_retraction(in_ascii(title)),
        is_book=is_book and bool(title),
        venue=venue and in_ascii(venue),
        issn=get("ISSN", "")[-9:].replace("-", "").lower(),
        year=int(year[:4]) if year[:4].isdecimal() and "1600" <= year[:4] < "2100" else 0,
        volume=volume and number_in(volume),
        issue=number_in(get("issue", "")),
        page=page and number_in(page),
        edition=number_in(fields["edition"]) if "edition" in fields else "",
        written=", ".join(filter(None, (author, title, venue, volume, page, year))),
    )


def count_parts(free_text: object) -> int:
    """Return how many references an `unstructured` field holds: at least 1."""
    is_text = isinstance(free_text, str) and len(free_text) <= MAX_CHARACTERS
    return _count_parts(free_text) if is_text else 1


@lru_cache(REMEMBERED)
def _count_parts(text: str) -> int:
    return len(parts_of(_free_text(text))) if may_have_parts(text) else 1


def _free_text(written: object) -> str:
    if not isinstance(written, str) or len(written) > MAX_CHARACTERS:
        return ""
    return plain(_BROKEN_WORD.sub("", written) if "\n" in written else written, MAX_CHARACTERS)


def _cleaned(free: str) -> str:
    text = transliterated(free).replace(FIELD_END, ",")
    if "'" in text or "`" in text:
        text = in_ascii(_SINGLE_QUOTE.sub('"', text))
    if (not text[:2].isalpha() or text.startswith(_LEAD_INS)) and (label := _LABEL.match(text)):
        text = text[label.end() :]
    return without_noise(text)


def without_noise(text: str) -> str:
    """Return an ASCII text with `;` for each address, identifier, date of access and the like."""
    lower = text.lower()
    if not (signs := list(filter(lower.__contains__, _SIGNS_OF_NOISE))):
        return text
    start = lower.rfind(" ", 0, min(map(lower.find, signs))) + 1
    return text[:start] + _NOISE.sub(";", text[start:])


def _says_as_much(clues: Clues) -> bool:
    """Whether free text is the whole reference, and not a note beside its fields."""
    text, author, title = clues.text, clues.author, clues.title or clues.venue
    if not (author or title) or (title[:12] in text and author[-3:] in text):
        return True
    lower = text.lower()
    return all(max(split(field), key=len, default="") in lower for field in (author, title))
