"""Telling the DOIs to which no repair applies, which are nearly all, so as to spare them the rules.

A DOI is *plain* if it has none of the oddities below. They are looked for in its folded form, as a
line of JSON: between quotes, and with a backslash before anything awkward.
"""

import orjson

from citecore.ids.doi import MAX_LENGTH
from processors.extract.mining.sieves import Sieve

PAGES = "abstract|full|fulltext|full-text|e?pdf|pdfplus|summary|meta|html?|suppinfo|references"
"""What a publisher's address has after a DOI."""
NOTES = "pmid|pmcid|pubmed|epub|accessed|retrieved|available|published|viewed|acesso|doi:|url:"
"""What a reference has after a DOI."""

ODDITIES = Sieve(
    [
        # It does not start as `10.1234/`, or it is too long.
        r'^"(?:[^1"]|1[^0]|10[^.]|10\.[0-9]{0,3}[^0-9]|10\.[0-9]{4,9}[^0-9/]|10\.[0-9]{10})',
        rf'[^"]{{{MAX_LENGTH + 1}}}',
        # A rare character, two separators in a row, or one at the end.
        r'[^a-z0-9._:/()"\n-]',
        r'[._:/-][._:/()"-]',
        # A bracket that is not around a year, as in `(99)0`.
        r"\((?:[^0-9]|[0-9][^0-9]|[0-9]{2}[^)])|(?:[^0-9]|[^0-9][0-9]|[^(][0-9]{2})\)|\)[^0-9]",
        # It may have run on: into a word, a version, or another DOI.
        rf"[^a-z](?:{PAGES}|{NOTES}|long|short|http|www|doi|pmc|in:)",
        r'[a-z]{4}"|v[0-9]{1,2}"',
        r'[^"]10\.[0-9]{4,5}/',
        # A publisher's own pattern, in a form that has lost or gained something.
        r'"10\.(?:48550/|1037/[0-9]{4}-|1093/[a-z]+/[a-z]+[0-9]+/|1016/s?[0-9]{7}[0-9x]\()',
        r'"10\.1(?:007|038|186)/s[0-9]{8}-',
    ]
)


def is_plain(doi: str) -> bool:
    return bool(doi) and doi.isascii() and not ODDITIES.ends(orjson.dumps(doi).lower())
