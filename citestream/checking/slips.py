"""When a DOI that an index lacks can be taken for a mistyped one.

That its text finds a work with another DOI is not enough. A work often has several: a preprint's,
an archive's, a version's, or a second one from its publisher. An index may have just one of them.
"""

import re

from rapidfuzz.distance import OSA

_VERSION = re.compile(r"(?:\.pub\d+|[./-]?v\d+|(?<=\d{4})\.\d\d?)\Z")
_WITH_ONE_DOI = ("journal-article", "proceedings-article", "book-chapter", "book", "monograph", "")
"""Repositories number the versions of data, software and preprints one after the other."""


def is_slip(given: str, right: str, work_type: str) -> bool:
    """Tell whether the folded DOI `given` is `right` cut short, or with one character wrong."""
    if work_type not in _WITH_ONE_DOI or _VERSION.sub("", given) == _VERSION.sub("", right):
        return False
    return right.startswith(given) or OSA.distance(given, right) == 1
