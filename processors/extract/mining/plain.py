"""Telling the DOIs to which no repair applies, which are nearly all, so as to spare them the rules.

A DOI is *plain* if it has none of the oddities below. They are looked for in its folded form, as a
line of JSON: between quotes, and with a backslash before anything awkward.
"""

import orjson

from citecore.ids.doi import MAX_LENGTH
from citecore.sieves import Sieve

PAGES = (
    "abstract|full|fulltext|full-text|e?pdf|pdfplus|summary|meta|html?|suppinfo|references"
    "|tables|figures|information|metrics"
)
"""What a publisher's address has after a DOI."""
FILES = "pdf|html?|full|long|short|abstract|svg|png|jpe?g|gif|tiff?|xml|zip|csv|epub|ris|bib"
"""The endings of its files."""
NOTES = (
    "pmid|pmcid|pubmed|epub|ecollection|accessed|retrieved|available|published|viewed|acesso"
    "|doi:|url:|arxiv:"
)
"""What a reference has after a DOI."""

ODDITIES = Sieve(
    [
        # It does not start as `10.1234/`, or it is too long.
        r'^"(?:[^1"]|1[^0]|10[^.])',
        r'"10\.(?:[0-9]{0,3}[^0-9]|[0-9]{4,9}[^0-9/]|[0-9]{10})',
        rf'[^"]{{{MAX_LENGTH + 1}}}',
        # A rare character, two separators in a row, or one at the end.
        r'[^a-z0-9._:/()"\n-]',
        r'[._:/-][._:/)"-]',
        # Brackets that are not a pair around a short word or number, with more after them.
        r"\((?:[a-z0-9]*[^a-z0-9)]|\)|[a-z]{7}|(?:19|20)[0-9]{2}\)[^a-z0-9])",
        r"^[^(\n]*\)|\)[^(\n]*\)",
        # It may have run on: into a word, a version, or another DOI.
        rf"[^a-z](?:{NOTES}|www\.|pmc[0-9]|in:)|http|pmid:|doi\.org",
        rf"/(?:{PAGES})[^a-z]|\.(?:{FILES})[^a-z]",
        r'[a-z]{4}"|[0-9]v[0-9]{1,2}(?:"|\.[a-z])',
        r'[^"]10\.[0-9]{4,5}/',
        # A publisher's own pattern, in a form that has lost or gained something.
        r'"10\.(?:48550/|1037/[0-9]{4}-|1093/[a-z]+/[a-z]+[0-9]+/|1016/s?[0-9]{7}[0-9x]\()',
        r'"10\.1(?:007|038|186)/s[0-9]{8}-|/j\.[0-9x-]{9}\.[0-9]{4}\.[0-9]{5}x?"',
    ]
)


def is_plain(doi: str) -> bool:
    return bool(doi) and doi.isascii() and not ODDITIES.ends(orjson.dumps(doi).lower())
