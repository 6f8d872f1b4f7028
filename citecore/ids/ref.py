"""`Ref`: a DOI or an arXiv id as a user gave it, and the keys derived from it."""

import hashlib
import re
from dataclasses import dataclass
from typing import Literal, Self

from citecore.errors import CitestreamError
from citecore.ids import arxiv, doi

_SAFEKEY_LENGTH = 192
_ARXIV_LABEL = re.compile(
    r"arxiv:\s*|(?P<url>(?:https?://)?(?:www\.|export\.)?arxiv\.org/(?:abs|pdf)/)", re.IGNORECASE
)


class RefParseError(CitestreamError, ValueError):
    """The text is neither a DOI nor an arXiv id."""


@dataclass(frozen=True, slots=True)
class CanonicalRef:
    """The identity of one fetch of a work: which work, through which resolver, in what version."""

    source_type: Literal["doi", "arxiv"]
    source_id: str
    resolver_profile: str
    version: str | None = None

    def digest(self) -> bytes:
        """SHA-256 over type, id, profile and version, joined by zero bytes."""
        parts = (self.source_type, self.source_id, self.resolver_profile, self.version or "")
        return hashlib.sha256("\0".join(parts).encode()).digest()

    def digest_hex(self) -> str:
        return self.digest().hex()


@dataclass(frozen=True, slots=True)
class Ref:
    """A reference to a paper. `id` keeps the letter case and arXiv version that were given."""

    kind: Literal["doi", "arxiv"]
    id: str

    def __post_init__(self) -> None:
        if self.kind == "doi" and not doi.is_doi(self.id):
            raise RefParseError(
                f"{self.id[:100]!r} is not a DOI: expected 10.<digits>/<suffix>,"
                f" in at most {doi.MAX_LENGTH} printable characters"
            )
        if self.kind == "arxiv" and arxiv.normalise(self.id) is None:
            raise RefParseError(
                f"{self.id[:100]!r} is not an arXiv id: expected YYMM.NNNNN or archive/YYMMNNN"
                " (a DOI starts with 10.)"
            )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `doi:...`, `arXiv:...`, a doi.org or arxiv.org URL, or a bare identifier.

        A bare identifier is a DOI if it starts with `10.`, and an arXiv id otherwise.
        Raises `RefParseError`.
        """
        text = text.strip()
        if label := _ARXIV_LABEL.match(text):
            bare = text[label.end() :]
            return cls("arxiv", bare.removesuffix(".pdf") if label["url"] else bare)
        bare = doi.strip_label(text)
        return cls("doi" if bare != text or text.startswith("10.") else "arxiv", bare)

    @property
    def normalised(self) -> str:
        """The form in the output files: a folded DOI, or an arXiv id without version and class."""
        if self.kind == "doi":
            return doi.fold(self.id)
        return arxiv.normalise(self.id) or self.id

    def as_input_str(self) -> str:
        """The bare identifier, without its scheme."""
        return self.id

    def safekey(self) -> str:
        """A file name of at most 201 ASCII characters. Distinct ids can share one."""
        raw = f"{self.kind}_{self.id}"
        key = re.sub(r"[^A-Za-z0-9.-]+", "_", raw).strip("_")
        if len(key) <= _SAFEKEY_LENGTH:
            return key
        return f"{key[:_SAFEKEY_LENGTH]}_{hashlib.sha256(raw.encode()).hexdigest()[:8]}"

    def promote(self, resolver_profile: str, version: str | None = None) -> CanonicalRef:
        return CanonicalRef(self.kind, self.id, resolver_profile, version)
