"""Identifier schemes. Each function gives the canonical form, or None for what is no such id.

`forms` reads the ids. This adds the check digits, whose library is slow to load.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache

from stdnum import isbn as isbns
from stdnum import issn as issns
from stdnum.iso7064 import mod_11_2

from citecore.ids import doi as dois
from citecore.ids import forms


def doi(text: str) -> str | None:
    """`10.5555/a`. White space is dropped: a cell of a CSV parts its ids with it."""
    found = dois.normalise(text)
    return dois.normalise("".join(found.split())) if found else None


def orcid(text: str) -> str | None:
    """`0000-0002-1825-0097`, from that, an `orcid:` form or an orcid.org address."""
    found = forms.orcid(text)
    return found if found and mod_11_2.is_valid(found.replace("-", "")) else None


@lru_cache(maxsize=4096)  # a journal's is on every one of its articles
def issn(text: str) -> str | None:
    """`1225-4339`. `0000-0000` has a good check digit, but only ever stands for "none"."""
    return found if (found := forms.issn(text)) and issns.is_valid(found) else None


def isbn(text: str) -> str | None:
    """Ten or thirteen characters, as many as were written, without hyphens."""
    digits = forms.isbn(text)
    return digits if digits.strip("0") and isbns.is_valid(digits) else None


SCHEMES: dict[str, Callable[[str], str | None]] = {
    "doi": doi,
    "orcid": orcid,
    "issn": issn,
    "isbn": isbn,
}


def labelled(scheme: str, texts: Iterable[str]) -> list[str]:
    """`scheme:value` for each distinct valid id among `texts`, in their order."""
    values = dict.fromkeys(map(SCHEMES[scheme], texts))
    return [f"{scheme}:{value}" for value in values if value]
