"""What differs between the two APIs: how to ask for a window, and where the next cursor is."""

import ipaddress
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeVar
from urllib.parse import quote, unquote, urlsplit

import msgspec

from citecore.citations import Registry
from citecore.describing.datacite import Fields
from citecore.errors import SettingsError
from citecore.records import strict_json
from citecore.settings import require_http_url

if TYPE_CHECKING:
    from producers.follow.client import Reply

_DATACITE_FIELDS = ",".join(
    ["doi", "state", "updated", "agency", "client", "creators", "contributors"]
    + [name for name in Fields.__struct_encode_fields__ if name != "attributes"]
)
"""All that any stage reads of a DataCite record, but for the relations, which can be huge."""

Shape = TypeVar("Shape")


class Window(NamedTuple):
    """In seconds since the epoch. Both ends count."""

    start: int
    end: int
    includes_fraction: bool = False
    """Times within the second after `end` count too: the next window starts at `end + 1`."""

    def __str__(self) -> str:
        return f"{utc(self.start)}Z to {utc(self.end)}Z"


class Query(NamedTuple):
    """A request for one page."""

    window: Window
    size: int
    place: str | int
    """A cursor, or an offset. An offset goes with a `size` of 1."""
    names_only: bool = False
    """Ask for no more of a record than its DOI and its time."""


class ApiPage(NamedTuple):
    reply: "Reply"
    records: int
    cursor: str | None
    """None on the last page."""
    total: int
    """The server's guess for the whole window. It moves during a walk, so it never ends one."""
    token: str | None = None
    """The cursor that came with the page, even if it is the last."""


class Api(Protocol):
    registry: ClassVar[Registry]
    first_cursor: ClassVar[str]

    @property
    def url(self) -> str: ...

    @property
    def filter(self) -> str: ...

    def headers(self) -> Mapping[str, str]: ...

    def gap(self, polite: bool) -> float:
        """Seconds between requests, unless the server says otherwise."""

    def request(self, query: Query) -> tuple[str, Mapping[str, str]]:
        """URL and parameters. Every page repeats them all."""

    def record_request(self, doi: str) -> tuple[str, Mapping[str, str]]:
        """URL and parameters for one record by itself."""

    def page(self, query: Query, reply: "Reply") -> ApiPage:
        """Raises `ValueError` if the body is not a page."""


def utc(seconds: float) -> str:
    """Without a zone, which Crossref refuses."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")


class _CrossrefList(msgspec.Struct, rename="kebab"):
    items: list[msgspec.Raw]
    next_cursor: str | None = None
    total_results: int | None = None


class _CrossrefPage(msgspec.Struct):
    message: _CrossrefList


@dataclass(frozen=True)
class Crossref:
    """Windows of index date: the only date that moves when Crossref matches a reference later."""

    url: str
    filter: str = ""
    token: str | None = field(default=None, repr=False)

    registry: ClassVar[Registry] = "crossref"
    first_cursor: ClassVar[str] = "*"

    def __post_init__(self) -> None:
        require_http_url("--api-url", self.url)
        if "-index-date" in self.filter:
            raise SettingsError("--filter cannot hold an index date: use --from and --until")
        if self.token and not re.fullmatch(r"[!-~]+", self.token):
            raise SettingsError("the Plus token holds a space or a character that no token has")
        if self.token and not _is_private(self.url):
            raise SettingsError("the Plus token is sent only over https")

    @classmethod
    def with_token(cls, url: str, filter: str = "") -> "Crossref":
        """Return the API with the Metadata Plus token that the environment has, if any."""
        token = os.environ.get("CITESTREAM_CROSSREF_TOKEN", "").strip().removeprefix("Bearer ")
        return cls(url, filter, token or None)

    def headers(self) -> Mapping[str, str]:
        return {"Crossref-Plus-API-Token": f"Bearer {self.token}"} if self.token else {}

    def gap(self, polite: bool) -> float:
        return 1

    def request(self, query: Query) -> tuple[str, Mapping[str, str]]:
        """Records are asked for whole, since `select` cannot name `aliases`."""
        window, size, place, names_only = query
        dates = f"from-index-date:{utc(window.start)},until-index-date:{utc(window.end)}"
        parameters = {
            "filter": f"{dates},{self.filter}" if self.filter else dates,
            "rows": str(size),
            "cursor" if isinstance(place, str) else "offset": str(place),
        }
        if names_only:
            parameters["select"] = "DOI,indexed"
        return _route(self.url, "works"), parameters

    def record_request(self, doi: str) -> tuple[str, Mapping[str, str]]:
        return f"{_route(self.url, 'works')}/{quote(doi, safe='')}", {}

    def search_request(self, reference: str, rows: int) -> tuple[str, Mapping[str, str]]:
        """Return the request for the works that are most like a reference."""
        return _route(self.url, "works"), {"query.bibliographic": reference, "rows": str(rows)}

    def page(self, query: Query, reply: "Reply") -> ApiPage:
        found = _decode(reply.body, _CrossrefPage).message
        cursor = found.next_cursor if found.items else None
        return ApiPage(
            reply, len(found.items), cursor or None, found.total_results or 0, found.next_cursor
        )


class _DataCitePage(msgspec.Struct):
    data: list[msgspec.Raw]
    links: dict[str, Any] | None = None
    meta: dict[str, Any] | None = None


@dataclass(frozen=True)
class DataCite:
    url: str
    filter: str = ""
    full: bool = False
    """Ask for whole records, and not just for the fields that the stages read."""
    relations: bool = False
    """The stages read those too."""

    registry: ClassVar[Registry] = "datacite"
    first_cursor: ClassVar[str] = "1"

    def __post_init__(self) -> None:
        require_http_url("--api-url", self.url)

    def headers(self) -> Mapping[str, str]:
        return {}

    def gap(self, polite: bool) -> float:
        return 300 / (1000 if polite else 500)

    def request(self, query: Query) -> tuple[str, Mapping[str, str]]:
        window, size, place, names_only = query
        end = utc(window.end) + (".999" if window.includes_fraction else "")
        updated = f"updated:[{utc(window.start)}Z TO {end}Z]"
        parameters = {
            "query": f"{updated} AND ({self.filter})" if self.filter else updated,
            "page[size]": str(size),
        }
        if isinstance(place, str):
            parameters["page[cursor]"] = place
        else:
            parameters |= {"page[number]": str(place + 1), "sort": "name"}
        fields = {"fields[dois]": "doi,updated"} if names_only else self._fields()
        return _route(self.url, "dois"), parameters | fields

    def record_request(self, doi: str) -> tuple[str, Mapping[str, str]]:
        return f"{_route(self.url, 'dois')}/{quote(doi, safe='')}", self._fields()

    def _fields(self) -> dict[str, str]:
        names = _DATACITE_FIELDS + ",relatedIdentifiers" * self.relations
        return {} if self.full else {"fields[dois]": names}

    def page(self, query: Query, reply: "Reply") -> ApiPage:
        found = _decode(reply.body, _DataCitePage)
        cursor = None
        if found.data and (link := (found.links or {}).get("next")):
            # Only the cursor: the link drops parameters, and could name any host.
            if named := re.search(r"[?&]page(?:\[|%5B)cursor(?:\]|%5D)=([^&#]+)", str(link), re.I):
                cursor = unquote(named[1])
            elif isinstance(query.place, str):
                raise ValueError("the link to the next page has no cursor")
        total = (found.meta or {}).get("total")
        return ApiPage(reply, len(found.data), cursor, total if isinstance(total, int) else 0)


def _decode(body: bytes, shape: type[Shape]) -> Shape:
    try:
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(body, type=shape)
        return msgspec.json.decode(strict_json(body), type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"the reply is not a page of records: {error}") from None


def _route(base: str, name: str) -> str:
    return f"{base.rstrip('/').removesuffix(f'/{name}')}/{name}"


def _is_private(url: str) -> bool:
    parts = urlsplit(url)
    with suppress(ValueError):
        return parts.scheme == "https" or ipaddress.ip_address(parts.hostname or "").is_loopback
    return parts.hostname == "localhost"
