"""Reading the works topic, to which any client may write."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from citecore import records
from citecore.events import Correction, DeadLetter, Reader, UnknownFormatError
from citecore.ids import doi as dois
from citecore.kafka.outbox import ANSWERS, CORRECTIONS, NOTIFICATIONS, RECORDS, RELATIONS
from citecore.records import BadRecord, MalformedError, Record
from processors.agents.host.intake import Message

CORRECTION_READER: Reader[Correction] = Reader(Correction)


def kind_of(message: Message) -> str:
    """Return `records`, `answers`, `corrections` or `relations`.

    Raises `UnknownFormatError` for a newer release's message.
    """
    name, _, version = (message.kind or "").partition("/")
    if message.kind in (RECORDS, ANSWERS, NOTIFICATIONS, CORRECTIONS, RELATIONS):
        return name
    if name.isalpha() and version.isdecimal():
        raise UnknownFormatError(
            f"{message.topic}, {message.position} has format {message.kind}, and this release"
            f" reads {RECORDS}: upgrade citestream"
        )
    return "records"


def records_in(message: Message, now: float) -> Iterator[Record | DeadLetter]:
    """A message is JSON Lines; or, from another client, one JSON value laid out in any way.

    A record dated over a day after `now` is a dead letter.
    """
    found: Iterator[Record | BadRecord] = records.decode_lines(message.value)
    if not message.value or message.value.isspace():
        found = iter([BadRecord("line 1", "the message is empty")])
    elif message.kind is None:
        with suppress(MalformedError):
            found = records.decode(message.value)
    return records.accepted(found, f"{message.topic}, {message.position}", now)


def corrections_in(messages: Iterable[Message]) -> list[Correction]:
    """Return the corrections among these messages. Bad lines are the extractor's to report."""
    own = (message for message in messages if kind_of(message) == "corrections")
    return [each for m in own for each in CORRECTION_READER.lines(m.value, m.topic, m.position)[0]]


def own_records(
    messages: Iterable[Message], partition: int, partitions: int, now: float
) -> Iterator[Record]:
    """Without bad and misplaced records, which are the extractor's to report and to pass on."""
    for message in messages:
        for item in records_in(message, now) if kind_of(message) == "records" else ():
            if isinstance(item, Record) and dois.partition(item.doi, partitions) == partition:
                yield item
