"""Where ORCID iDs are confirmed. Light to import: the command line shows the defaults."""

from dataclasses import dataclass, field
from pathlib import Path

from citecore.errors import SettingsError
from citecore.settings import require_http_url


@dataclass(frozen=True)
class OrcidSettings:
    index: Path | None = None
    """OpenCitations' DOI-to-ORCID index: a folder tree of CSV files, or one of them."""
    redis_url: str | None = field(default=None, repr=False)
    """A Redis snapshot of OpenCitations Meta. The address may hold a password."""
    redis_ra_db: int = 11
    """Its database of responsible agents, where ORCID iDs are."""
    redis_br_db: int = 10
    """Its database of bibliographic resources, where DOIs are."""
    use_api: bool = True
    api_url: str = "https://pub.orcid.org"
    api_rate: float = 10.0
    """Requests a second. ORCID allows 12."""
    api_timeout: float = 10.0

    def __post_init__(self) -> None:
        require_http_url("--orcid-api-url", self.api_url)
        if self.index and not self.index.exists():
            raise SettingsError(f"--orcid-index: no such file or directory: {self.index}")
        if self.redis_url and not self.redis_url.startswith(("redis://", "rediss://", "unix://")):
            raise SettingsError("--redis-url must start with redis://, rediss:// or unix://")
