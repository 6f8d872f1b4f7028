"""arXiv id syntax, after arXiv's description of its identifiers."""

import re

DOI_PREFIX = "10.48550/arxiv."

ARCHIVES = (
    "acc-phys|adap-org|alg-geom|ao-sci|astro-ph|atom-ph|bayes-an|chao-dyn|chem-ph|cmp-lg|comp-gas"
    "|cond-mat|cs|dg-ga|funct-an|gr-qc|hep-ex|hep-lat|hep-ph|hep-th|math-ph|math|mtrl-th|nlin"
    "|nucl-ex|nucl-th|patt-sol|physics|plasm-ph|q-alg|q-bio|quant-ph|solv-int|supr-con"
)
"""The archives that existed before April 2007, as a regular expression."""

_ID = re.compile(
    rf"(?:(?P<month>\d{{4}})\.(?P<number>\d{{4,5}})"
    rf"|(?P<archive>{ARCHIVES})(?:\.[a-z-]{{2,20}})?/(?P<digits>\d{{7}}))(?:v[1-9]\d*)?",
    re.IGNORECASE | re.ASCII,
)


def modern_id(month: str, number: str) -> str | None:
    """`YYMM.NNNN` until 2014 and `YYMM.NNNNN` since; None for what cannot be an id.

    A later id with four digits has lost a leading zero or its last digit. It gets the zero, as in
    arXiv's own parser, only if its month cannot have had enough articles for the other reading.
    Otherwise it stays as written and matches nothing: either guess would name an existing article.
    """
    if month < "0704" or not "01" <= month[2:] <= "12" or not int(number):
        return None
    if month >= "1501":
        most = 12_000 + 2_500 * (int(month[:2]) - 15)  # well over the articles of any month so far
        return f"{month}.{number:0>5}" if int(number) * 10 > most else f"{month}.{number}"
    return f"{month}.{int(number):04}" if int(number) <= 9999 else None


def old_id(archive: str, digits: str) -> str | None:
    """`archive/YYMMNNN`, in use from July 1991 to March 2007; None outside those months."""
    month = digits[:4]
    if "0703" < month < "9107" or not "01" <= month[2:] <= "12" or not int(digits[4:]):
        return None
    return f"{archive.lower()}/{digits}"


def normalise(text: str) -> str | None:
    """The id without version and subject class, as in its DOI; None if `text` is no id."""
    found = _ID.fullmatch(text)
    if not found:
        return None
    if found["month"]:
        return modern_id(found["month"], found["number"])
    return old_id(found["archive"], found["digits"])
