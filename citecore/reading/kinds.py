"""Files with none of our data: housekeeping by its name, other formats by their first bytes."""

import re

PARQUET = b"PAR1"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")

_HOUSEKEEPING_FOLDER = re.compile(r"(?:\A|[/:])(?:lost\+found|__MACOSX)/")
_HOUSEKEEPING = re.compile(
    r"""
      \..+
    | (?: manifest(?:-\w+)? | readme | licen[cs]e | changelog | release_notes
        | (?:md5|sha\d+|check)sums?
      )(?:\.(?:json|txt|md|rst|html|pdf|csv))?(?:\.gz)?
    | .+[-_.]manifest(?:\.json|\.txt)?
    | status\.json | robots\.txt | _SUCCESS | thumbs\.db | desktop\.ini
    | .+\.(?:md5|sha\d+|torrent)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_WORKBOOK = re.compile(
    rb"PK\x03\x04.{26}(?:\[Content_Types\]\.xml|_rels/|docProps/|xl/|customXml/"
    rb"|mimetype|META-INF/manifest\.xml|Configurations2/)"
    rb"|\xd0\xcf\x11\xe0",
    re.DOTALL,
)
_FOREIGN = {
    rb"\s*<(?i:!doctype html|html)": "it is a web page: did a download fail?",
    rb"\s*<(?:\?xml|!--|[A-Za-z][\w:.-]*[\s>])": "it is XML, which is not read",
    PARQUET: "it is Parquet",
    _WORKBOOK.pattern: "it is a workbook or an office document: save it as CSV",
    rb"7z\xbc\xaf|Rar!\x1a": "it is a 7z or RAR archive: unpack it first",
    rb"\x00\x05\x16\x07": "it holds what macOS notes about another file",
    rb"%PDF-": "it is a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "it is a picture",
}
_REGISTRY_XML = re.compile(
    rb"\s*<.*?xmlns[:\w]*=.https?://(?:www\.)?(?:crossref|datacite|openarchives)\.org/", re.DOTALL
)


def is_housekeeping(name: str) -> bool:
    """Whether a path, perhaps inside an archive, is of a kind that travels beside data."""
    own_name = name.rpartition("/")[2].rpartition(":")[2]
    return bool(_HOUSEKEEPING.fullmatch(own_name) or _HOUSEKEEPING_FOLDER.search(name))


def is_workbook(head: bytes) -> bool:
    """Whether a file that starts with `head` is an office document, though it may be a zip."""
    return _WORKBOOK.match(head) is not None


def is_registry_xml(head: bytes) -> bool:
    """Whether a file that starts with `head` has Crossref's or DataCite's records in XML."""
    return _REGISTRY_XML.match(head) is not None


def foreign_format(head: bytes) -> str | None:
    """A clause such as "it is a PDF", if `head` starts a known format other than JSON or text."""
    found = (said for start, said in _FOREIGN.items() if re.match(start, head, re.DOTALL))
    return next(found, None)
