"""Requests to a registry's API: one at a time, within its limits, with its failures sorted."""

import logging
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple, TypeVar

import httpx

from citecore.errors import ServiceError
from citecore.runtime.clock import Clock
from citecore.runtime.health import Heartbeat, no_heartbeat
from citecore.runtime.http import USER_AGENT, HttpClient, RateLimit, Response, backoff

log = logging.getLogger(__name__)

MAX_PAGE_BYTES = 512 << 20
_INTERVAL = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h|)")
_UNIT_SECONDS = {"ms": 0.001, "s": 1, "": 1, "m": 60, "h": 3600}

Parsed = TypeVar("Parsed")


class RejectedError(ServiceError):
    """HTTP 400 or 404: the server does not take these parameters."""


class NotFoundError(RejectedError):
    """HTTP 404."""


class MovedError(ServiceError):
    """HTTP 301 or 308, with which Crossref answers for an alias."""

    def __init__(self, message: str, location: str = "") -> None:
        super().__init__(message)
        self.location = location


class UnavailableError(ServiceError):
    """Every try failed in a way that may pass."""


class ReplyFailedError(Exception):
    """One request failed in a way that its records may have caused: by their size, or a defect."""


class Reply(NamedTuple):
    body: bytes
    server_time: float | None


class Client:
    def __init__(
        self,
        clock: Clock,
        *,
        mailto: str | None,
        headers: Mapping[str, str],
        gap: float,
        timeout: float,
        retries: int,
        heartbeat: Heartbeat = no_heartbeat,
    ) -> None:
        """`gap` is the seconds between requests until the server names its own limit."""
        agent = f"{USER_AGENT} (mailto:{mailto})" if mailto else USER_AGENT
        self.retries = retries
        self.last_failure = ""
        self._parameters = {"mailto": mailto} if mailto else {}
        self._limit = RateLimit(1, gap, clock, heartbeat)
        self._limit.pause(gap)  # the run before this one may have asked a moment ago
        self._http = HttpClient(
            clock,
            self._limit,
            headers={"User-Agent": agent, **headers},
            timeout=timeout,
            attempts=retries + 1,
            first_pause=1,
            heartbeat=heartbeat,
        )

    def get(
        self, url: str, parameters: Mapping[str, str], parse: Callable[[Reply], Parsed]
    ) -> Parsed:
        """Return the parsed reply. `parse` raises `ValueError` for a body that it cannot read.

        A rate limit or a failure to connect is retried, and ends in `UnavailableError`. A server
        error, a timeout, or a cut, oversized or unreadable body raises `ReplyFailedError` at once.
        Any other refusal raises `ServiceError`, with the server's reason.
        """

        def note_failure(error: Exception) -> None:
            self.last_failure = str(error) or type(error).__name__
            log.warning("%s: %s", url, self.last_failure)

        try:
            return self._http.retry(lambda: self._attempt(url, parameters, parse), note_failure)
        except ReplyFailedError as error:
            self.last_failure = str(error)
            raise
        except (httpx.HTTPError, ValueError):
            raise UnavailableError(
                f"{url} failed {self.retries + 1} times, last with: {self.last_failure}"
            ) from None

    def back_off(self, failures: int) -> None:
        """Wait for as long as is due after so many failures in a row."""
        self._http.sleep(backoff(failures))

    def close(self) -> None:
        self._http.close()

    def _attempt(
        self, url: str, parameters: Mapping[str, str], parse: Callable[[Reply], Parsed]
    ) -> Parsed:
        try:
            response = self._http.get(url, MAX_PAGE_BYTES, {**parameters, **self._parameters})
            self._adopt_rate(response.headers)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError):
            raise
        except httpx.HTTPError as error:
            raise ReplyFailedError(str(error) or type(error).__name__) from None
        finally:
            # Counted from the answer, so that no delay on the way can bunch requests up.
            self._limit.pause(self._limit.gap)
        _check(url, response)
        try:
            return parse(Reply(response.body, _date(response.headers)))
        except ValueError as error:
            raise ReplyFailedError(str(error)) from None

    def _adopt_rate(self, headers: Mapping[str, str]) -> None:
        for name in ("x-rate-limit", "x-ratelimit"):
            requests = headers.get(f"{name}-limit", "")
            interval = _INTERVAL.fullmatch(headers.get(f"{name}-interval", ""))
            if interval and requests.isdecimal() and int(requests):
                self._limit.gap = float(interval[1]) * _UNIT_SECONDS[interval[2]] / int(requests)
                return


def _check(url: str, response: Response) -> None:
    """Raise the error that a response stands for, unless it is a whole one with status 200."""
    status, headers, body, is_whole = response
    if status == 429:
        raise ValueError("HTTP 429")
    if status in (408, 413) or status >= 500:
        raise ReplyFailedError(f"HTTP {status}")
    if status != 200:
        reason = headers.get("location") or _readable(body[:2000])
        if status in (301, 308):
            raise MovedError(f"{url} answered HTTP {status}: {reason}", headers.get("location", ""))
        error = {400: RejectedError, 404: NotFoundError}.get(status, ServiceError)
        raise error(f"{url} answered HTTP {status}: {reason}")
    if len(body) > MAX_PAGE_BYTES:
        raise ReplyFailedError(f"a reply of more than {MAX_PAGE_BYTES >> 20} MiB")
    if not is_whole:
        raise ReplyFailedError("the reply took longer than --api-timeout")


def _date(headers: Mapping[str, str]) -> float | None:
    with suppress(ValueError, KeyError):
        return parsedate_to_datetime(headers["date"]).timestamp()
    return None


def _readable(body: bytes) -> str:
    """An error body on one line, without markup or control characters."""
    text = re.sub(r"<[^<>]*>|[\x00-\x1f\x7f]", " ", body.decode(errors="replace"))
    return " ".join(text.split())[:500]
