"""The web server around the API: the page, the probes, and who may ask."""

import logging
import socket
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from citecore.errors import CitestreamError, SettingsError, StateError
from citecore.runtime.health import Health
from citecore.storage.state import read_manifest, with_slots
from citestream import __version__
from citestream.reader.identifiers import AmbiguousIdError
from citestream.web import api, checking, downloads, extent, matching, sets, works
from citestream.web.opencitations import routes as opencitations
from citestream.web.survey import Survey
from sinks.store.locate import locate

log = logging.getLogger(__name__)

_LOOPBACK = ["127.0.0.1", "localhost", "[::1]"]
_LAST_REQUEST_SECONDS = 5
"""How long a stopped server waits for a slow download."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def serve(given: Sequence[Path], host: str, port: int) -> None:
    """The states of `process match` may be among those given, for `/api/match` and `/api/check`."""
    states = [state for state in given if read_manifest(with_slots([state])[0])["role"] != "match"]
    locate(states or given)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise SettingsError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    with listener, Survey(states) as survey:
        app = _app(states, given, survey)
        if host in (*_LOOPBACK, "::1"):  # so that no web site can reach it under its own name
            app.add_middleware(TrustedHostMiddleware, allowed_hosts=_LOOPBACK)
        log.info("Serving on http://%s:%d", host, port)
        config = uvicorn.Config(
            app, log_config=None, access_log=False, timeout_graceful_shutdown=_LAST_REQUEST_SECONDS
        )
        uvicorn.Server(config).run([listener])


async def _refuse_repeats(request: Request) -> None:
    """Every parameter of the API takes one value, and FastAPI would answer for the last alone."""
    for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
        if count > 1:
            raise HTTPException(400, f"`{name}` is given {count} times, and takes one value")


def _app(states: Sequence[Path], with_processors: Sequence[Path], survey: Survey) -> FastAPI:
    # No documentation pages: they load their scripts from other hosts.
    app = FastAPI(title="citestream", version=__version__, docs_url=None, redoc_url=None)
    for router in (
        *(module.routes(states) for module in (works, downloads, sets, extent)),
        api.routes(states, survey),
        matching.routes(with_processors),
        checking.routes(with_processors),
    ):
        app.include_router(router, prefix="/api", dependencies=[Depends(_refuse_repeats)])
    app.include_router(opencitations.routes(states), prefix="/index")
    health = Health()

    def probe(request: Request) -> Response:
        health.beat()
        health.ready = False
        with suppress(StateError):  # a sink's disk may have been replaced
            locate(states).require()
            health.ready = True
        status, content_type, body = health.answer(request.url.path)
        return Response(body, status, media_type=content_type)

    for path in ("/healthz", "/readyz", "/metrics"):
        app.add_api_route(path, probe, include_in_schema=False)
    app.mount("/", StaticFiles(directory=str(files(__package__) / "page"), html=True))

    @app.exception_handler(CitestreamError)
    def refuse(_: Request, error: CitestreamError) -> Response:
        named = {"candidates": error.candidates} if isinstance(error, AmbiguousIdError) else {}
        return JSONResponse(
            {"detail": str(error), **named}, 503 if isinstance(error, StateError) else 400
        )

    app.add_middleware(_guarded)
    return app


def _guarded(app: ASGIApp) -> ASGIApp:
    """Add `_HEADERS` to every answer. Unlike `app.middleware`, it never ends a body that failed."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await app(scope, receive, send_guarded)

    return answer
