"""External ids as `scheme:value`, spelled one way whichever side they come from."""

import re
from collections.abc import Sequence

from citecore.ids import doi as dois

WORK_SCHEMES = ("doi:", "pmid:", "pmcid:")
SOURCE_SCHEMES = ("issn:", "wikidata:")

_PRECEDENCE = (("issn:",), ("doi:",), ("pmid:", "pmcid:", "wikidata:"))
_SCHEME = re.compile(r"[A-Za-z][\w.-]*:(?!//)")
_BETWEEN_IDS = re.compile(rf"\s(?={_SCHEME.pattern})")


def canonical(scheme: str, value: str) -> str:
    """`value` may be bare or, as OpenAlex writes it, the end of an address."""
    value = value.strip()
    if scheme == "doi":
        # OpenAlex does not percent-encode, so a % after its one address is part of the DOI.
        value = value.removeprefix("https://doi.org/")
        return "doi:" + dois.fold(value if value.startswith("10.") else dois.strip_label(value))
    if scheme == "issn":
        digits = value.upper().replace("-", "")
        return f"issn:{digits[:4]}-{digits[4:]}"
    if scheme in ("pmid", "pmcid", "wikidata"):
        value = last_segment(value)
        if scheme == "pmcid":
            value = "PMC" + value.removeprefix("PMC")
    return f"{scheme}:{value}"


def last_segment(address: str) -> str:
    """The id that ends an address, in capitals: `W1` of `https://openalex.org/w1`."""
    return address.rstrip("/").rpartition("/")[2].upper()


def parse(cell: str) -> list[str]:
    """The distinct ids of a cell like `omid:br/061 doi:10.5555/a`. Raises `ValueError`."""
    if not cell:
        return []
    if not _SCHEME.match(cell):
        raise ValueError(f"{cell[:100]!r} is not an id of the form scheme:value")
    ids = []
    for written in _BETWEEN_IDS.split(cell):
        scheme, _, value = written.partition(":")
        if value.strip() and (id_ := canonical(scheme.lower(), value)) not in ids:
            ids.append(id_)
    return ids


def to_try(ids: Sequence[str]) -> list[str]:
    """The ids to look up: the ISSNs, or else the DOIs, or else PMIDs, PMCIDs and Wikidata ids."""
    for schemes in _PRECEDENCE:
        if found := [id_ for id_ in ids if id_.startswith(schemes)]:
            return found
    return []
