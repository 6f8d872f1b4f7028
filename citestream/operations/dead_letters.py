"""Listing dead letters, and sending them again."""

import logging
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from citecore.errors import InputError, SettingsError
from citecore.events import DeadLetter
from citecore.kafka.settings import Kafka
from citecore.storage.state import read_manifest
from producers.destinations.protocol import Destination
from producers.files.chunks import Part
from sinks.store.locate import locate
from sinks.store.view import View

log = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(DeadLetter).decode


def stored(state: Path | None, kafka: Kafka | None) -> Iterator[bytes]:
    """As JSON. Safe beside a writer."""
    if kafka:
        from citecore.kafka.topics import Topics

        yield from Topics(kafka, create=False).read_table("dead-letters").values()
    elif state:
        if read_manifest(state)["role"] != "embedded":
            raise SettingsError(
                "the dead letters of a Kafka deployment are on a topic: use --broker"
            )
        with View(locate([state])) as view:
            yield from (letter for _, letter in view.database(0).scan("dead-letters"))


def read_corrections(path: Path) -> Iterator[DeadLetter]:
    for number, line in enumerate(path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        try:
            if line.strip():
                yield _decode(line)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: not a dead letter: {error}") from None


def resend(destination: Destination, corrections: Iterable[DeadLetter]) -> tuple[int, int]:
    """Deliver each letter whose record, or its correction, can now be read, and forget the letter.

    Returns how many were delivered, and how many remain.
    """
    corrected = {(letter.source, letter.position): letter.record for letter in corrections}
    delivered, remaining = [], 0
    for letter in map(_decode, destination.dead_letters()):
        record = corrected.get((letter.source, letter.position), letter.record)
        part = Part(letter.source, "record", 0, record.encode(), read_at=time.time())
        prepared = destination.preparer()([part])
        if prepared.dead_letters or not letter.is_record:
            remaining += 1
        else:
            destination.deliver(prepared)
            delivered.append(letter)
            if prepared.tally.lost_versions + destination.finish_input().lost_versions:
                log.warning("%s, %s: it lost to a stored version", letter.source, letter.position)
    destination.forget_dead_letters(delivered)
    destination.commit()
    return len(delivered), remaining
