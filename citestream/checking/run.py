"""`Checker`: from inputs of any kind to one row for each reference, and a summary."""

import io
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from citecore.errors import InputError, SettingsError
from citecore.reading import kinds
from citecore.reading.archives import Member, Packed, unpacked
from citecore.reading.streams import Stream
from citecore.reading.text import narrowed
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.progress import Progress
from citecore.runtime.workers import Pool
from citecore.settings import CROSSREF_API
from citestream.bibliographies import formats
from citestream.bibliographies.items import Item
from citestream.checking.deposits import ChunkChecker, CitingFilter, Judge
from citestream.checking.rows import Checked, Status
from citestream.checking.statuses import judge
from citestream.reader.bibliography import NO_CITER, Catalogue, States
from producers.files import chunks
from producers.files.inputs import Input

if TYPE_CHECKING:
    from citestream.checking.asking import AskingFinder

log = logging.getLogger(__name__)

_FAULTS_NAMED = 100


class Checker(Closable):
    """Checks references against a state as it was when opened, or against Crossref, or both."""

    def __init__(
        self,
        states: States = (),
        *,
        ask: Literal["crossref"] | None = None,
        mailto: str | None = None,
        api_url: str | None = None,
        clock: Clock | None = None,
    ) -> None:
        """`states` are as for `Catalogue`, but need no matching.

        With `ask`, the references that they cannot settle are sent to Crossref, or to `api_url`.
        """
        if ask not in (None, "crossref"):
            raise SettingsError(f"only crossref can be asked, not {ask!r}")
        if not (states or ask):
            raise SettingsError("give --state, or --ask crossref, or both")
        self.counts = Counter[str]()
        """The rows so far by status. Some count also as `retracted` or `unreadable`."""
        self._faults = 0
        self._asking: AskingFinder | None = None
        self._judge: Judge
        with ExitStack() as stack:
            self._state = Catalogue(states, needs_matching=False) if states else None
            if self._state:
                self._judge = partial(judge, stack.enter_context(self._state))
            if ask:
                from citestream.checking import asking
                from producers.follow.apis import Crossref

                api = Crossref.with_token(api_url or CROSSREF_API)
                self._asking = asking.AskingFinder(self._state, api, mailto, clock or Clock())
                self._judge = stack.enter_context(self._asking).judge
            self._resources = stack.pop_all()

    def files(
        self,
        *names: str | os.PathLike[str],
        prefixes: Iterable[str] = (),
        members: Iterable[str] = (),
        issns: Iterable[str] = (),
        workers: int | None = None,
    ) -> Iterator[Checked]:
        """Yield a row for each reference in bibliographies or records, in the order of the input.

        A name is a file, a folder, a glob or `-`. `prefixes`, `members` and `issns` narrow the
        citing works. Raises `InputError` if an input is damaged, or has no reference.
        """
        scope, inputs = CitingFilter.of(prefixes, members, issns), list(map(Input, names))
        return self._of_inputs(inputs, scope, 1 if self._asking else workers)

    def text(self, bibliography: str | bytes, source: str = "the text") -> Iterator[Checked]:
        """Yield a row for each reference in a bibliography that is in memory."""
        return self.items(items_in(bibliography, source), source)

    def items(self, items: Iterable[Item], source: str) -> Iterator[Checked]:
        """Yield a row for each item of the file `source`. Raises `InputError` if there is none."""
        item = None
        for item in items:
            row = Checked(
                source=source.encode(errors="backslashreplace").decode(),
                line=item.line,
                key=item.key,
                text=item.text,
                status="not-found",
                reason="unreadable" if item.fault else None,
                fault=item.fault,
            )
            yield self._counted(row if item.fault else self._judge(item.reference, row, NO_CITER))
        if not item:
            raise InputError(f"{source} holds no reference")

    def summary(self) -> list[str]:
        """Return sentences about the rows so far, and about what they could be checked against."""
        counts = {status: self.counts[status] for status in get_args(Status)}
        listed = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
        total, retracted = sum(counts.values()), self.counts["retracted"]
        said = [f"References: {total:,} ({listed}). Of retracted works: {retracted:,}."]
        if broken := self.counts["unreadable"]:
            said.append(f"Of those not-found, entries that could not be read: {broken:,}.")
        if self._faults:
            said.append(f"Records or files that could not be read: {self._faults:,}.")
        if self._state:
            said += _reach(self._state, is_alone=not self._asking)
        if self._asking:
            said.append(
                f"References sent to Crossref: {self._asking.asked:,}. It does not know arXiv ids"
                " or the DOIs of other agencies, such as DataCite."
            )
        if counts["not-found"] or counts["unregistered"]:
            said.append("A work that is not-found or unregistered here may well exist.")
        return said

    def close(self) -> None:
        self._resources.close()

    def _of_inputs(
        self, inputs: list[Input], scope: CitingFilter, size: int | None
    ) -> Iterator[Checked]:
        with Pool(size) as pool:
            for each in inputs:
                is_alone = len(each.files) <= 1 and not Path(each.name).is_dir()
                found, before = Counter[str](), self.counts.total()
                kind = partial(_is_bibliography, is_alone=is_alone)
                for is_bibliography, files in groupby(each.contents(), kind):
                    if not is_bibliography:
                        yield from self._of_records(files, each, scope, pool, found)
                        continue
                    for member in unpacked(files):
                        if any(scope):
                            raise SettingsError(
                                "--prefix, --member and --issn choose among citing works, and"
                                f" {member.text.name} is a bibliography"
                            )
                        yield from self.items(formats.read(member.text), member.text.name)
                if self.counts.total() == before:
                    raise InputError(_why_no_rows(each.name, scope, found))

    def _of_records(
        self,
        files: Iterable[Member | Packed],
        whole: Input,
        scope: CitingFilter,
        pool: Pool,
        found: Counter[str],
    ) -> Iterator[Checked]:
        """Yield the rows of deposited references, and count `records` and `works` in `found`."""
        checker = ChunkChecker(self._judge, scope, tuple(self._state.states if self._state else ()))
        # A packed file is one task, however many rows it has. That pays only if most of its
        # records are out of the scope, so that inflating is most of the work.
        if not any(scope):
            files = unpacked(files)
        with closing(Progress("Checking", whole.size or None)) as progress:
            for batch in pool.map(checker, chunks.cut(files)):
                found.update(records=batch.records, works=batch.works)
                for fault in batch.faults:
                    self._faults += 1
                    (log.warning if self._faults <= _FAULTS_NAMED else log.debug)("%s", fault)
                yield from map(self._counted, batch.rows)
                if not sys.stdout.isatty():  # where the rows themselves show the progress
                    progress.show(whole.bytes_read, f"{found['works']:,} works")

    def _counted(self, row: Checked) -> Checked:
        self.counts[row.status] += 1
        self.counts["retracted"] += bool(row.retracted)
        self.counts["unreadable"] += bool(row.fault)
        return row


def items_in(bibliography: str | bytes, source: str) -> Iterator[Item]:
    """Return the references of a bibliography that is in memory, and is no archive."""
    data = bibliography.encode(errors="replace") if isinstance(bibliography, str) else bibliography
    file = narrowed(Stream(io.BytesIO(data), source))
    file.is_utf8 |= isinstance(bibliography, str)
    return formats.read(file)


def _is_bibliography(found: Member | Packed, is_alone: bool) -> bool:
    """Tell a bibliography from what `replay` reads, or passes over.

    Any text would pass for a list of references. So among other files, it must be named `.txt`.
    """
    member = next(found.members(), None) if isinstance(found, Packed) else found
    if not member:
        return False
    is_alone &= not member.archived
    name = member.text.name
    if not is_alone and kinds.is_housekeeping(name):
        return False
    if (form := formats.format_of(member.text)) != "plain":
        return form != "records"
    return is_alone or (name.lower().endswith(".txt") and not formats.why_unread(member.text))


def _why_no_rows(name: str, scope: CitingFilter, found: Counter[str]) -> str:
    if any(scope) and found["records"] and not found["works"]:
        return (
            f"none of the {found['records']:,} records in {name} fits --prefix, --member and --issn"
        )
    return f"{name} holds no reference"


def _reach(state: Catalogue, is_alone: bool) -> Iterator[str]:
    """Yield sentences about what a state holds, and what it cannot tell."""
    if state.view:
        held = state.view.counts()
        yield f"The index holds {held.crossref:,} Crossref and {held.datacite:,} DataCite DOIs."
    else:
        yield "Titles and retractions are unknown: add the --state of every sink."
    if not state.is_matching and is_alone:
        yield (
            "It was built without --match, so it finds no work by a reference's text: it can check"
            " identifiers, but add none, and name no right work for a wrong one."
        )
    yield from (f"Note: {caveat.rstrip('.')}." for caveat in state.caveats)
