"""Logging to stderr, as text or as one JSON object a line."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

LEVELS = {
    "trace": logging.DEBUG,
    "debug": logging.DEBUG,
    "info": logging.INFO,
    "warn": logging.WARNING,
    "warning": logging.WARNING,
    "error": logging.ERROR,
    "off": logging.CRITICAL + 1,
}
_OURS = ("citecore", "producers", "processors", "sinks", "citestream")

current: tuple[str, bool] | None = None
"""The arguments of `configure`, for child processes."""


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for every line, since a progress bar takes it over."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed pipe or a full disk must not fail whoever logs
            print(self.format(record), file=sys.stderr, flush=True)


class _Once(logging.Filter):
    """In an outage the Kafka clients repeat themselves many times a second."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._since = 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.partition(".")[0] in _OURS:
            return True
        if record.created - self._since > 30:
            self._seen, self._since = set(), record.created
        is_new = (message := record.getMessage()) not in self._seen
        self._seen.add(message)
        return is_new


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


@contextmanager
def muted(logger: logging.Logger) -> Iterator[None]:
    """Drop the warnings of a logger and of those below it, for work that will be done again."""
    level = logger.level
    logger.setLevel(max(logging.ERROR, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        logger.setLevel(level)


def json_error(message: str, bug: Exception | None = None) -> str:
    """A fatal error as a line of the JSON log, for the caller to print whatever the log level."""
    trace = (type(bug), bug, bug.__traceback__) if bug else None
    return _Json().format(logging.LogRecord("citestream", logging.ERROR, "", 0, message, (), trace))


def configure(level: str, as_json: bool) -> None:
    """Libraries stay at warnings whatever the level: their debug lines can hold credentials."""
    global current
    current = level, as_json
    handler = _Stderr()
    handler.addFilter(_Once())
    text = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")
    handler.setFormatter(_Json() if as_json else text)
    logging.basicConfig(level=max(LEVELS[level], logging.WARNING), handlers=[handler], force=True)
    for package in _OURS:
        logging.getLogger(package).setLevel(LEVELS[level])
