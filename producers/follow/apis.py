"""What differs between the two APIs: how to ask for a window, and where the next cursor is."""

import ipaddress
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

import msgspec

from citecore.citations import Registry
from citecore.errors import SettingsError
from citecore.records import strict_json
from citecore.settings import require_http_url
from producers.follow.client import Reply

ROWS = "1000"

Shape = TypeVar("Shape")


class Window(NamedTuple):
    """In seconds since the epoch. Both ends count."""

    start: int
    end: int

    def __str__(self) -> str:
        return f"{utc(self.start)}Z to {utc(self.end)}Z"


class Page(NamedTuple):
    reply: Reply
    records: int
    cursor: str | None
    """None on the last page."""
    total: int
    """The server's guess for the whole window. It moves during a walk, so it never ends one."""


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

    def request(self, window: Window, cursor: str) -> tuple[str, Mapping[str, str]]:
        """URL and parameters. Every page repeats them all."""

    def page(self, reply: Reply) -> Page:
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

    def headers(self) -> Mapping[str, str]:
        return {"Crossref-Plus-API-Token": f"Bearer {self.token}"} if self.token else {}

    def gap(self, polite: bool) -> float:
        return 1

    def request(self, window: Window, cursor: str) -> tuple[str, Mapping[str, str]]:
        dates = f"from-index-date:{utc(window.start)},until-index-date:{utc(window.end)}"
        filters = f"{dates},{self.filter}" if self.filter else dates
        return _route(self.url, "works"), {"filter": filters, "rows": ROWS, "cursor": cursor}

    def page(self, reply: Reply) -> Page:
        found = _decode(reply.body, _CrossrefPage).message
        cursor = found.next_cursor if found.items else None
        return Page(reply, len(found.items), cursor or None, found.total_results or 0)


class _DataCitePage(msgspec.Struct):
    data: list[msgspec.Raw]
    links: dict[str, Any] | None = None
    meta: dict[str, Any] | None = None


@dataclass(frozen=True)
class DataCite:
    url: str
    filter: str = ""

    registry: ClassVar[Registry] = "datacite"
    first_cursor: ClassVar[str] = "1"

    def __post_init__(self) -> None:
        require_http_url("--api-url", self.url)

    def headers(self) -> Mapping[str, str]:
        return {}

    def gap(self, polite: bool) -> float:
        return 300 / (1000 if polite else 500)

    def request(self, window: Window, cursor: str) -> tuple[str, Mapping[str, str]]:
        updated = f"updated:[{utc(window.start)}Z TO {utc(window.end)}Z]"
        query = f"{updated} AND ({self.filter})" if self.filter else updated
        return _route(self.url, "dois"), {
            "query": query,
            "page[size]": ROWS,
            "page[cursor]": cursor,
        }

    def page(self, reply: Reply) -> Page:
        found = _decode(reply.body, _DataCitePage)
        cursor = None
        if found.data and (link := (found.links or {}).get("next")):
            # Only the cursor: the link drops parameters, and could name any host.
            if not (
                named := re.search(r"[?&]page(?:\[|%5B)cursor(?:\]|%5D)=([^&#]+)", str(link), re.I)
            ):
                raise ValueError("the link to the next page has no cursor")
            cursor = unquote(named[1])
        total = (found.meta or {}).get("total")
        return Page(reply, len(found.data), cursor, total if isinstance(total, int) else 0)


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
