"""OpenCitations' list of publishers: `id,name,prefix`, with a row for each prefix."""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import msgspec

from citecore.errors import InputError
from citecore.ids import doi as dois
from citecore.reading import tables
from citecore.reading.archives import files_in

log = logging.getLogger(__name__)

_COLUMNS = ("id", "name", "prefix")
_MEMBER = re.compile(r"(?P<id>\d+)[.,]0+|[\w.-]+")
_PREFIX = re.compile(r"10\.\d{4,}(?:\.\d+)*")
_LOGGED_DOUBTS = 3


class Publishers(msgspec.Struct, frozen=True):
    names: dict[str, str] = {}
    """By member id."""
    members: dict[str, str] = {}
    """By prefix."""

    def find(self, member: str, prefix: str) -> tuple[str, str] | None:
        """The name and id of this member or, failing that, of the owner of this prefix."""
        if member not in self.names:
            member = self.members.get(prefix, "")
        return (self.names[member], member) if member else None

    def packed(self) -> bytes:
        """The form in which it is cheap to send to a worker with every task."""
        return msgspec.msgpack.encode(self)


@lru_cache(maxsize=1)
def unpack(packed: bytes) -> Publishers:
    return msgspec.msgpack.decode(packed, type=Publishers)


def read(path: Path) -> Publishers:
    """Raises `InputError` at a bad row. A prefix in doubt names no publisher, with a warning."""
    names: dict[str, str] = {}
    owners: dict[str, str] = {}
    disputed, doubts = set(), []
    for where, member, name, written in _rows(path):
        names[member] = name
        prefix = dois.strip_label(written).rstrip("/").replace(",", ".")  # a decimal comma
        if not _PREFIX.fullmatch(prefix):
            doubts += [f"{where}: {written!r} is not a DOI prefix"] if written else []
        elif owners.setdefault(prefix, member) != member:
            disputed.add(prefix)
            doubts.append(f"{where}: the ids {owners[prefix]} and {member} both claim {prefix}")
    if not names:
        log.warning("%s names no publisher", path)
    for doubt in doubts[:_LOGGED_DOUBTS]:
        log.warning("%s", doubt)
    if doubts:
        log.warning(
            "Rows of %s whose prefix is in doubt, and names no publisher: %d. One cause is a"
            " spreadsheet, which takes a prefix for a number and makes 10.55550 into 10.5555",
            *(path, len(doubts)),
        )
    return Publishers(
        names, {prefix: owners[prefix] for prefix in owners if prefix not in disputed}
    )


def _rows(path: Path) -> Iterator[tuple[str, str, str, str]]:
    """The file and line, id, name and prefix of each row that has a name."""
    for file in files_in(path):
        for row in tables.read_table(file, [_COLUMNS]):
            where = f"{file.name}, line {row.line}"
            if isinstance(row, tables.BadRow):
                raise InputError(f"{where}: {row.reason}")
            if not (member := _MEMBER.fullmatch(row.cells["id"])):
                raise InputError(f"{where}: {row.cells['id'][:100]!r} is not a member id")
            if row.cells["name"]:
                yield where, member["id"] or member[0], row.cells["name"], row.cells["prefix"]
