"""The events that pass between stages, and their JSON form on the topics.

`schemas/` publishes the form of those that other programs may consume.
"""

import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Generic, Literal, TypeVar

import msgspec

from citecore.citations import Citations, Kind, Provenance, Registry
from citecore.errors import CitestreamError

FORMAT = 1
"""Version of the event payloads. A consumer stops at one that it does not know."""
RULES = 7
"""Version of the rules of extraction. Raise it with any change to what a record is read to cite or
say: a replay then extracts the stored works again. Rows that do not name one have 1."""
RULES_WITH_WINNERS = 5
"""The first rules under which every winning record is a target for matching, even one that says
nothing, and an alias follows its own primes."""
RULES_WITH_STATEMENTS = 7
"""The first rules under which a record makes statements, and its description has all authors."""
NOT_AN_EVENT = "not an event: "

Outcome = Literal[
    "crossref", "datacite", "other-agency", "not-registered", "unknown-prefix", "unverified"
]
Doi = Annotated[str, msgspec.Meta(pattern=r"^10[./][^\x00-\x1f]+\Z")]


class Version(msgspec.Struct, frozen=True, order=True, gc=False):
    """Orders the versions of one work: by `indexed` time in milliseconds, then by references."""

    indexed: int
    digest: str


class WorkCitations(msgspec.Struct, gc=False):
    """The citations that one version of a work adds and retracts."""

    version: Version
    citations: Citations


class Event(msgspec.Struct, tag_field="type", kw_only=True, gc=False):
    format: int = FORMAT


class Registration(Event, tag="registration"):
    """A registry holds this DOI. Given a bare prefix, it holds DOIs under that prefix."""

    doi: Doi
    registry: Registry


class Verdict(Event, tag="verdict"):
    """What doi.org said of a DOI in neither index, and when, in seconds since the epoch."""

    doi: Doi
    outcome: Outcome
    checked: int


class Contributors(Event, tag="contributors"):
    """The validated ORCID iDs of a work's authors. Replaces any earlier list."""

    doi: Doi
    orcids: list[str]
    known: bool = True
    """False takes a list back that was not of the work's newest version."""


class Question(Event, tag="question"):
    """No skeleton can tell `citing` of its reading `doi`: answer once that is registered."""

    doi: Doi
    citing: Doi


class Answer(Event, tag="answer"):
    """The reading `doi`, which `citing` asked about, is registered."""

    doi: Doi
    citing: Doi


class Correction(Event, tag="correction"):
    """`verify` has found the stores at fault about the work `citing`."""

    citing: str
    strays: list[str]
    """The keys of stored citations that it does not make."""
    needs_replay: bool
    """Some of its citations are missing or outdated, and only its record can bring them back."""
    registry: Registry | None = None
    """If it is missing from an index of DOIs: its registry."""
    stray_keys: list[str] = []
    """The keys, of either join, that list it although it does not hold them."""
    references: list[str] = []
    """The ids of its references that are wrongly matched."""
    miscount: tuple[int, int] = (0, 0)
    """To add to the match stage's counts. A correction that has this names no work."""
    stray_statements: list[str] = []
    """The `subject TAB kind` of stored statements that are wrong, or have a wrong outcome."""


class Recount(Event, tag="recount"):
    """`verify` has found a sink's counts at fault: each that has this partition counts anew."""


class DeadLetter(Event, tag="dead-letter"):
    """A record that could not be used. `record` is its text, cut at `MAX_DEAD_RECORD` bytes."""

    source: str
    position: str
    reason: str
    record: str = ""

    @property
    def is_record(self) -> bool:
        """False for a malformed event, which no producer could send again."""
        return not self.reason.startswith(NOT_AN_EVENT)

    def key(self) -> bytes:
        """Meeting the same bad record again does not make a second letter."""
        digest = zlib.crc32(self.record.encode())
        return f"{self.source}\t{self.position:>24}\t{digest:08x}".encode()

    def __str__(self) -> str:
        return f"{self.source}, {self.position}: {self.reason}"


class CitationEvent(Event, tag="citation", kw_only=True):
    """One citation on the citations topic. `add` replaces any earlier entry of the same key."""

    op: Literal["add", "retract"]
    kind: Kind
    cited: str
    citing: str
    provenance: Provenance | None
    version: Version
    first: bool = False
    """It is of its work's first version, so no earlier event has added its key."""
    entry: msgspec.Raw


MAX_DEAD_RECORD = 1 << 20
_TO_CITED = b'{"type":"citation","format":%d,"op":"%b","kind":"%b","cited":'
_ADDING, _RETRACTING = (
    {kind: _TO_CITED % (FORMAT, op, kind.encode()) for kind in ("doi", "arxiv")}
    for op in (b"add", b"retract")
)
_AFTER_CITED = b',"citing":%b,"provenance":%b,"version":%b,"first":%b,"entry":'
encode = msgspec.json.Encoder().encode


def dead_letter(source: str, position: str, reason: str, record: bytes = b"") -> DeadLetter:
    text = record[:MAX_DEAD_RECORD].decode(errors="backslashreplace")
    return DeadLetter(source, position, reason, text)


def citation_events(
    work: WorkCitations, provenances: Iterable[Provenance | None], *, first: bool
) -> Iterator[tuple[str, bytes, bytes]]:
    """For each of a work's citations: the cited DOI, the key, and its `CitationEvent` as JSON.

    `provenances` are those of its entries. What the events have in common is encoded once.
    """
    middles: dict[tuple[str, Provenance | None], bytes] = {}
    for (key, entry), provenance in zip(work.citations.items(), provenances, strict=True):
        cited, kind, citing = key.decode().split("\t")
        if not (middle := middles.get((citing, provenance))):
            values = (citing, provenance, work.version, first)
            middle = middles[citing, provenance] = _AFTER_CITED % tuple(map(encode, values))
        start = (_ADDING if entry else _RETRACTING)["doi" if kind == "doi" else "arxiv"]
        yield cited, key, b"".join((start, encode(cited), middle, entry or b"null", b"}"))


def is_retraction(event: bytes) -> bool:
    """Whether an encoded `CitationEvent` retracts."""
    return event.endswith(b'"entry":null}')


class UnknownFormatError(CitestreamError):
    """An event was written by a newer release. Skipping it would lose data, so consumers stop."""


class _Versioned(msgspec.Struct):
    format: int = FORMAT


E = TypeVar("E", bound=Event)


class Reader(Generic[E]):
    """Decodes events of the given type, or union of types."""

    def __init__(self, event_type: object) -> None:
        self._decoder: msgspec.json.Decoder[E] = msgspec.json.Decoder(event_type)

    def one(self, data: bytes) -> E:
        """Raises `ValueError` for a malformed event, `UnknownFormatError` for a newer one."""
        try:
            event = self._decoder.decode(data)
        except msgspec.ValidationError:
            _require_known(msgspec.json.decode(data, type=_Versioned).format)
            raise
        except RecursionError:
            raise ValueError("nested too deeply") from None
        if event.format != FORMAT and event.format != _own_format(type(event)):
            _require_known(event.format)
        return event

    def lines(self, data: bytes, source: str, position: str) -> tuple[list[E], list[DeadLetter]]:
        """The events of a JSON Lines message, and a dead letter for each malformed line."""
        events, dead_letters = [], []
        for number, line in enumerate(data.splitlines(), 1):
            try:
                events.append(self.one(line))
            except ValueError as error:
                place = f"{position}, line {number}"
                dead_letters.append(dead_letter(source, place, f"{NOT_AN_EVENT}{error}", line))
        return events, dead_letters


@cache
def _own_format(kind: type[Event]) -> object:
    """A kind of event that a later format has brought names that format."""
    return next(field.default for field in msgspec.structs.fields(kind) if field.name == "format")


def _require_known(version: int) -> None:
    if version != FORMAT:
        raise UnknownFormatError(
            f"an event has format {version}, and this release reads format {FORMAT}:"
            " upgrade citestream"
        )
