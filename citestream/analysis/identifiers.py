"""External ids as `scheme:value`, spelled one way whichever side they come from."""

import re
from collections.abc import Sequence

from citecore.ids import doi as dois

WORK_SCHEMES = ("doi:", "pmid:", "pmcid:")
SOURCE_SCHEMES = ("issn:", "wikidata:")

_PRECEDENCE = (("issn:",), ("doi:",), ("pmid:", "pmcid:", "wikidata:"))
_SCHEME = re.compile(r"[A-Za-z][\w.-]*:(?!//)")
_CHECKED_SCHEMES = ("omid", "pmid", "pmcid", "issn", "wikidata", "openalex")
"""Unlike a DOI, their ids never hold a separator."""
_KNOWN_START = rf"(?i:doi|isbn|arxiv|{'|'.join(_CHECKED_SCHEMES)}):|https?://|10\.\d{{4,}}/"
_BETWEEN_IDS = re.compile(
    rf"""
    [\s;,|] (?<!:.) [\s;,|]*+
    (?= {_KNOWN_START} | (?<=\s) (?: {_SCHEME.pattern} | PMC\d | \d{{4}}-\d{{3}}[\dXx]\b ) )
    """,
    re.VERBOSE | re.DOTALL,
)
_SEPARATORS = " \t\r\n;,|"
_SEPARATOR = re.compile(r"[\s;,|]")
_IN_A_LIST = re.compile(r"""\A\[\s*['"]?|['"]?\s*\]\Z|['"],\s*['"]""")
_PMC_ADDRESS = re.compile(
    r"(?:ncbi\.nlm\.nih\.gov/pmc/articles/|pmc\.ncbi\.nlm\.nih\.gov/articles/"
    r"|europepmc\.org/(?:articles/(?=pmc)|(?:article|abstract)/pmc/|\S*[?&]accid=(?=pmc))"
    r"|pubmedcentral\.nih\.gov(?::|/\S*[?&]artid=))(?:pmc)?(\d+)",
    re.IGNORECASE,
)
_WITHOUT_SCHEME = {
    "pmid": r"https?://(?:pubmed\.ncbi\.nlm\.nih\.gov|\S+/pubmed)/(\d+)/?",
    "pmcid": r"(PMC\d+)",
    "issn": r"(\d{4}-\d{3}[\dXx])",
    "omid": r"(?:https?://w3id\.org/oc/meta/)?(br/\d+)",
    "openalex": r"https?://openalex\.org/([WS]\d+)",
    "wikidata": r"https?://(?:www\.)?wikidata\.org/\w+/(Q\d+)",
}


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


def pmcid_in(address: str) -> str | None:
    """The `pmcid:` id of the article at an address of PubMed Central or Europe PMC."""
    found = _PMC_ADDRESS.search(address)
    return found and f"pmcid:PMC{found[1]}"


def parse(cell: str) -> list[str]:
    """The distinct ids of a cell like `omid:br/061 doi:10.5555/a`. Raises `ValueError`.

    They may be joined by spaces, semicolons, commas or bars, or be a list as Python prints it. An
    id needs no scheme if its shape or address tells it.
    """
    joined = _IN_A_LIST.sub(" ", cell) if cell.startswith("[") else cell
    ids = []
    for written in _BETWEEN_IDS.split(joined.strip(_SEPARATORS)):
        if written and (id_ := _one_id(written)) and id_ not in ids:
            ids.append(id_)
    return ids


def _one_id(written: str) -> str | None:
    """None for a scheme with no value."""
    scheme, colon, value = written.partition(":")
    if not (colon and (scheme in _CHECKED_SCHEMES or scheme == "doi" or _SCHEME.match(written))):
        return _bare_id(written)
    scheme, value = scheme.lower(), value.strip()
    if scheme in _CHECKED_SCHEMES and _SEPARATOR.search(value):
        raise ValueError(f"{written[:100]!r} is not one id: give each its scheme")
    return canonical(scheme, value) if value else None


def _bare_id(written: str) -> str:
    if doi := dois.normalise(written):
        return f"doi:{doi}"
    for scheme, shape in _WITHOUT_SCHEME.items():
        if found := re.fullmatch(shape, written):
            return canonical(scheme, found[1])
    if pmcid := pmcid_in(written):
        return pmcid
    raise ValueError(f"{written[:100]!r} is not an id of the form scheme:value")


def to_try(ids: Sequence[str]) -> list[str]:
    """The ids to look up: the ISSNs, or else the DOIs, or else PMIDs, PMCIDs and Wikidata ids."""
    for schemes in _PRECEDENCE:
        if found := [id_ for id_ in ids if id_.startswith(schemes)]:
            return found
    return []
