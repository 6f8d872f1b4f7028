"""The lists of ids that a command is given: their rows, their own columns, and what is skipped."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from citecore.errors import InputError
from citecore.reading.lists import STDIN, Listed, ListReading, read_ids
from citecore.reading.tables import is_named
from citestream.reader.asked import Asked
from citestream.reader.identifiers import has_id, require_id

log = logging.getLogger(__name__)

_BLANKS_NAMED = 5
_BAD_ROWS_NAMED = 100


@dataclass
class IdLists:
    """Reads lists as `--column`, `--keep-columns` and `--skip-bad-rows` say, and keeps count."""

    column: str | None = None
    keep_columns: bool = False
    skip_bad_rows: bool = False
    _kept: dict[str, None] = field(default_factory=dict)
    """The names of the lists' columns, in order."""
    _spellings: dict[str, str] = field(default_factory=dict)
    """The first spelling of each name: `DOI` on one sheet and `doi` on the next are one column."""
    _bad_rows: int = 0

    def rows(self, paths: Iterable[Path]) -> Iterator[Asked]:
        """Yield the rows that may name a work; `-` is stdin. Logs how many have an empty cell.

        Raises `InputError` for a file with no such row, and as `reject` does.
        """
        for path in paths:
            is_empty, blanks = True, []
            for cell in read_ids(path, ListReading(has_id, self.column, self.keep_columns)):
                if not (cell.text or cell.fault):
                    blanks.append(cell)
                elif asked := self._checked(cell):
                    is_empty = False
                    yield asked
            _log_blanks(blanks)
            if is_empty and path != STDIN:
                raise InputError(f"{path} holds no id")
            if is_empty:  # as a search before it in a pipe may rightly find nothing
                log.warning("stdin holds no id")

    def reject(self, error: InputError) -> None:
        """Raise the error about a row; or, if bad rows are skipped, log and count it."""
        if not self.skip_bad_rows:
            raise InputError(f"{error}. --skip-bad-rows passes over such rows")
        self._bad_rows += 1
        level = logging.WARNING if self._bad_rows <= _BAD_ROWS_NAMED else logging.DEBUG
        log.log(level, "%s", error)

    def log_bad_rows(self) -> None:
        """Say how many rows have been rejected, if any."""
        if self._bad_rows:
            log.warning("Passed over %s", _counted(self._bad_rows, "bad row"))

    def kept_columns(self, taken: Sequence[str]) -> dict[str, str]:
        """Return the heading under which to print each column of the lists, beside those `taken`.

        One that a spreadsheet or a reader would confuse with another gets `list_` in front.
        """
        headings: dict[str, str] = {}
        for name in self._kept:
            heading = name
            while is_named(heading, [*taken, *headings.values()]):
                heading = f"list_{heading}"
            headings[name] = heading
        return headings

    def _checked(self, cell: Listed) -> Asked | None:
        asked = Asked(cell.text, f"{cell.source}, {cell.position}", cell.line)
        try:
            if cell.fault:
                raise InputError(f"{asked.place}: {cell.fault}")
            with asked.naming_place():
                require_id(asked.text)
        except InputError as error:
            self.reject(error)
            return None
        return asked._replace(cells=self._named_cells(cell))

    def _named_cells(self, cell: Listed) -> tuple[tuple[str, str], ...]:
        """Return the row's cells, each under a name of its own, but for empty ones with none."""
        cells: dict[str, str] = {}
        for number, (heading, text) in enumerate(cell.cells, 1):
            if heading or text:
                is_own = heading and heading not in cells
                name = heading if is_own else f"{heading or 'column'}_{number}"
                known = self._spellings.setdefault(name.casefold(), name)
                cells[name if known in cells else known] = text
        self._kept.update(dict.fromkeys(cells))
        return tuple(cells.items())


def kept_cells(asked: Asked | None, headings: dict[str, str]) -> dict[str, str | None]:
    """Return a row's own cells under the `IdLists.kept_columns`. What it lacks is None."""
    cells = dict(asked.cells) if asked else {}
    return {heading: cells.get(name) for name, heading in headings.items()}


def _log_blanks(blanks: Sequence[Listed]) -> None:
    for source in dict.fromkeys(cell.source for cell in blanks):
        places = [cell.position for cell in blanks if cell.source == source]
        named = ", ".join(places[:_BLANKS_NAMED]) + " and more" * (len(places) > _BLANKS_NAMED)
        log.warning("%s: passed over %s (%s)", source, _counted(len(places), "blank cell"), named)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
