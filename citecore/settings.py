"""Settings that more than one part reads. Light to import: the command line shows the defaults."""

import os
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from citecore.errors import SettingsError

BATCH_SIZE = 500_000
"""Citations that the embedded runner holds between commits: about 300 MB."""
CACHE_MIB = 128
"""The default size of RocksDB's block cache, of which each process has one."""
MAX_CACHE_MIB = 1 << 22
CACHE_VARIABLE = "CITESTREAM_CACHE_SIZE"
"""Holds `--cache-size` for this process, and so for every process that it starts."""
CROSSREF_API = "https://api.crossref.org"


@dataclass(frozen=True)
class HttpFallback:
    """How to ask doi.org about cited DOIs that are in neither index."""

    registries: frozenset[str]
    """`crossref`, `datacite` or both: a DOI that doi.org places in one of these is valid."""
    url: str = "https://doi.org"
    concurrency: int = 50
    timeout: float = 5.0
    rate: float = 50.0
    """Requests a second."""
    negative_days: float = 30.0
    """How long "does not exist" is believed: DOIs are often cited before they are registered."""

    def __post_init__(self) -> None:
        if unknown := self.registries - {"crossref", "datacite"}:
            raise SettingsError(
                f"--http-fallback takes crossref and datacite, not {min(unknown)!r}"
            )
        require_http_url("--resolver-url", self.url)

    def for_sources(self, sources: str) -> "HttpFallback | None":
        """These settings for the comma-separated `--source` names; None if there are none."""
        names = sources.lower().replace("all", "crossref,datacite").replace("arxiv", "datacite")
        registries = frozenset(names.replace(",", " ").split())
        return replace(self, registries=registries) if registries else None


@dataclass(frozen=True, kw_only=True)
class Following:
    """How to follow an API. Times and lengths are in seconds."""

    start: int | None = None
    until: int | None = None
    once: bool = False
    interval: float = 600
    window: int = 86_400
    overlap: int = 1800
    """A Crossref deposit can take 20 minutes to become visible."""
    sweeps: tuple[int, ...] = (3 * 3600, 86_400, 7 * 86_400)
    """The ages at which each stretch of time is walked again, for records that show later still."""
    margin: int = 7 * 86_400
    """A snapshot is gathered over days, so its newest record is later than some it lacks."""
    mailto: str | None = None
    timeout: float = 120
    retries: int = 8

    def __post_init__(self) -> None:
        if self.start is not None and self.until is not None and self.until < self.start:
            raise SettingsError("--until is before --from")


@dataclass(frozen=True)
class FeedSettings:
    rotate_bytes: int = 256 << 20
    keep: int = 0
    """How many rotated files of each view to keep; 0 keeps all."""
    compress: bool | None = None
    """Whether to compress rotated files. The state remembers it; None keeps its last choice."""
    closing_seconds: float | None = None
    """How long closing the feed waits for files to be compressed; None waits for all."""
    notices: bool | None = None
    """Whether the feed tells of retracted works. The state remembers it, as for `compress`."""

    def for_service(self) -> "FeedSettings":
        """Return these settings for a command that must end soon after a signal."""
        return replace(self, closing_seconds=5)


def cache_mib() -> int:
    """Return the size of the block cache. Raises `SettingsError` if its variable holds no size."""
    text = os.environ.get(CACHE_VARIABLE, "").strip() or str(CACHE_MIB)
    if not (text.isdecimal() and 1 <= int(text) <= MAX_CACHE_MIB):
        raise SettingsError(f"{CACHE_VARIABLE} takes 1 to {MAX_CACHE_MIB} MiB, not {text!r}")
    return int(text)


def require_http_url(flag: str, url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise SettingsError(f"{flag} must be an http or https address, not {url!r}")
