"""Fetching pages politely: one request at a time, within the server's limits, with retries."""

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
from citecore.runtime.http import USER_AGENT, RateLimit, backoff, retry_after

log = logging.getLogger(__name__)

MAX_PAGE_BYTES = 512 << 20
_INTERVAL = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h|)")
_UNIT_SECONDS = {"ms": 0.001, "s": 1, "": 1, "m": 60, "h": 3600}

Parsed = TypeVar("Parsed")


class NotFoundError(ServiceError):
    """HTTP 404."""


class UnavailableError(ServiceError):
    """Every try failed in a way that may pass."""


class StoppedError(Exception):
    """The clock was stopped."""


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
        # No redirects: they could take a token to another host.
        self._http = httpx.Client(
            headers={"User-Agent": agent, **headers}, timeout=timeout, follow_redirects=False
        )
        self._clock, self._retries, self._heartbeat = clock, retries, heartbeat
        self._parameters = {"mailto": mailto} if mailto else {}
        self._limit = RateLimit(1, gap, clock, heartbeat)
        self._limit.pause(gap)  # the run before this one may have asked a moment ago

    def get(
        self, url: str, parameters: Mapping[str, str], parse: Callable[[Reply], Parsed]
    ) -> Parsed:
        """`parse` raises `ValueError` for a body that is worth asking for again.

        Raises `ServiceError` with the server's reason if it refuses the request.
        """
        fault = ""
        for attempt in range(self._retries + 1):
            if attempt:
                delay = backoff(attempt)
                log.warning("%s: %s. Trying again in %.0f s", url, fault, delay)
                self._limit.pause(delay)
            self._limit.wait()
            if self._clock.stopped:
                raise StoppedError
            try:
                return parse(self._request(url, {**parameters, **self._parameters}))
            except (httpx.RequestError, ValueError) as error:
                fault = str(error) or type(error).__name__
            finally:
                # Counted from the answer, so that no delay on the way can bunch requests up.
                self._limit.pause(self._limit.gap)
        raise UnavailableError(f"{url} failed {self._retries + 1} times, last with: {fault}")

    def close(self) -> None:
        self._http.close()

    def _request(self, url: str, parameters: Mapping[str, str]) -> Reply:
        with self._http.stream("GET", url, params=parameters) as reply:
            self._obey(reply.headers)
            body = bytearray()
            for block in reply.iter_bytes():
                self._heartbeat()
                body += block
                if len(body) > MAX_PAGE_BYTES:
                    raise ServiceError(f"{url} sent a page of more than 512 MiB")
                if self._clock.stopped:
                    raise StoppedError
        status = reply.status_code
        if status == 200:
            return Reply(bytes(body), _date(reply.headers))
        if status in (408, 429) or status >= 500:
            raise ValueError(f"HTTP {status}")
        reason = reply.headers.get("location") or _readable(bytes(body[:2000]))
        error = NotFoundError if status == 404 else ServiceError
        raise error(f"{url} answered HTTP {status}: {reason}")

    def _obey(self, headers: httpx.Headers) -> None:
        self._limit.pause(retry_after(headers) or 0)
        for name in ("x-rate-limit", "x-ratelimit"):
            requests = headers.get(f"{name}-limit", "")
            interval = _INTERVAL.fullmatch(headers.get(f"{name}-interval", ""))
            if interval and requests.isdecimal() and int(requests):
                self._limit.gap = float(interval[1]) * _UNIT_SECONDS[interval[2]] / int(requests)
                return


def _date(headers: httpx.Headers) -> float | None:
    with suppress(ValueError, KeyError):
        return parsedate_to_datetime(headers["date"]).timestamp()
    return None


def _readable(body: bytes) -> str:
    """An error body on one line, without markup or control characters."""
    text = re.sub(r"<[^<>]*>|[\x00-\x1f\x7f]", " ", body.decode(errors="replace"))
    return " ".join(text.split())[:500]
