"""OpenCitations' list of publishers: `id,name,prefix`, with a row for each prefix."""

import csv
import re
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

from citecore.errors import InputError

_COLUMNS = ("id", "name", "prefix")
_MEMBER = re.compile(r"[\w.-]+")


@dataclass(frozen=True)
class Publishers:
    names: dict[str, str] = field(default_factory=dict)
    """By member id."""
    members: dict[str, str] = field(default_factory=dict)
    """By prefix."""

    def find(self, member: str, prefix: str) -> tuple[str, str] | None:
        """The name and id of this member or, failing that, of the owner of this prefix."""
        if member not in self.names:
            member = self.members.get(prefix, "")
        return (self.names[member], member) if member else None


@lru_cache(maxsize=1)
def load(path: Path | None, fingerprint: str | None = None) -> Publishers:
    """Reads once in each process for each `fingerprint`. Raises `InputError` at a bad row."""
    publishers = Publishers()
    if path is None:
        return publishers
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file, skipinitialspace=True)
        try:
            header = next(rows, [])
            if not set(_COLUMNS) <= set(header):
                raise csv.Error(f"the columns must be {','.join(_COLUMNS)}")
            wanted = itemgetter(*map(header.index, _COLUMNS))
            for row in filter(None, rows):
                if len(row) != len(header):
                    raise csv.Error(f"{len(row)} cells under {len(header)} columns")
                member, name, prefix = wanted(row)
                if not _MEMBER.fullmatch(member):
                    raise csv.Error(f"{member!r} is not a member id")
                if name:
                    publishers.names[member] = name
                    publishers.members.setdefault(prefix.strip(), member)
        except UnicodeDecodeError:
            raise InputError(f"{path}: the text is not UTF-8") from None
        except csv.Error as error:
            raise InputError(f"{path}, line {rows.line_num or 1}: {error}") from None
    return publishers
