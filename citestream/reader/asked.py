"""The ids that a user has asked about, from arguments and lists, and the works that they name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from citecore.errors import InputError
from citecore.ids.ref import RefParseError
from citestream.reader.identifiers import Named, exact_ref, identify, is_known, repair_note
from citestream.reader.known_dois import DoisOfView, KnownDois
from sinks.lookup import CitedWork
from sinks.store.view import View


class Asked(NamedTuple):
    text: str
    place: str = ""
    """Its file and line, if it is from a list."""
    line: str = ""
    """The line that `text` was cut from, if the list has no header."""
    cells: tuple[tuple[str, str], ...] = ()
    """The name and text of each cell of its row, if the list's columns are kept."""

    def identify(self, known: KnownDois) -> Named:
        """As `identifiers.identify`. An error about a list's row is an `InputError`."""
        whole = exact_ref(self.line) if self.line else None  # a DOI may have a comma in it
        is_one_doi = whole and is_known(whole.normalised, known)
        with self.naming_place():
            return identify(self.line if is_one_doi else self.text, known)

    def as_typed(self, named: Named) -> str:
        """Return the text from which `identify` has made `named`."""
        return self.line if self.line and exact_ref(self.line) == named.ref else self.text

    @contextmanager
    def naming_place(self) -> Iterator[None]:
        try:
            yield
        except RefParseError as error:
            if not self.place:
                raise
            raise InputError(f"{self.place}: {error}") from None


def work_named(view: View, text: str, only: str | None = None) -> CitedWork:
    """Return the work that `text` names. Raises as `identifiers.identify` does."""
    return cited_work(view, identify(text, DoisOfView(view)), only)


def cited_work(view: View, named: Named, only: str | None = None) -> CitedWork:
    return CitedWork(view, named.ref, only, named.repaired_from)


def repair_notes(works: Iterable[CitedWork]) -> list[str]:
    """Return a sentence for each of these works whose identifier was repaired."""
    return [repair_note(work.repaired_from, work.ref) for work in works if work.repaired_from]
