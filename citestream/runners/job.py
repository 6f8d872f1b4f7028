"""`Job`: the settings of a run that loads records, and what follows from them for either runner."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from citecore.citations import Kind, Source
from citecore.errors import InputError, SettingsError
from citecore.events import RULES
from citecore.runtime.clock import Clock
from citecore.runtime.health import Heartbeat, no_heartbeat
from citecore.settings import FeedSettings, HttpFallback
from citecore.storage.files import replacing, require_writable, scratch
from citecore.storage.state import is_state
from citestream.runners import disk
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.sources import Sources
from citestream.summary import Summary
from processors.contributors.settings import OrcidSettings
from producers.destinations.protocol import Tally
from sinks.export.outputs import Outputs
from sinks.store.locate import locate
from sinks.store.view import View

log = logging.getLogger(__name__)

KINDS: dict[Source, tuple[Kind, ...]] = {
    "all": ("doi", "arxiv"),
    "crossref": ("doi",),
    "datacite": ("doi",),
    "arxiv": ("arxiv",),
}


@dataclass(frozen=True, kw_only=True)
class Job:
    """How to run, apart from what to read and write."""

    state: Path | None = None
    feed: FeedSettings | None = field(default_factory=FeedSettings)
    """Only a state has a feed."""
    repair: bool = True
    match: bool = False
    relations: bool = False
    http_fallback: HttpFallback | None = None
    contributors: OrcidSettings | None = None
    strict: bool = False
    dead_letters: Path | None = None
    workers: int | None = None
    batch_size: int | None = None
    temp_dir: Path | None = None
    keep_intermediates: bool = False
    count_failed: bool = False
    """The summary must count failed citations, even if no output holds them."""
    clock: Clock | None = None

    def check(self, sources: Sources, outputs: Outputs) -> None:
        """Raise `SettingsError` for whatever would stop `pipeline` later, or leave it useless."""
        outputs.check(complete=True)
        sources.refuse_to_overwrite(filter(None, [*outputs.paths(), self.dead_letters]))
        if self.dead_letters:
            require_writable(self.dead_letters)
            if self.dead_letters.resolve() in map(Path.resolve, outputs.paths()):
                raise SettingsError(f"two outputs would both be written to {self.dead_letters}")
        if not sources.has_records("crossref"):
            raise SettingsError("there is no input")
        asks_http = self.http_fallback and "datacite" in self.http_fallback.registries
        if not (sources.has_any("datacite") or self._state_has_datacite()):
            needs = "needs --datacite-records or --load-datacite-index"
            if outputs.source != "crossref" and not asks_http:
                raise SettingsError(f"--source {outputs.source} {needs}")
            if outputs.datacite_index:
                raise SettingsError(f"--save-datacite-index {needs}")
        try:
            with scratch(self.temp_dir):
                pass
        except OSError as error:
            raise SettingsError(f"cannot use {error.filename}: {error.strerror}") from None

    def warn_of_disk(
        self, sources: Sources, outputs: Outputs | None, *, keeps_all: bool = True
    ) -> None:
        """Log a warning if a load into a new state, and its export, may not fit."""
        size = sources.gzipped_bytes
        needs = disk.for_export(outputs, self.temp_dir, size) if outputs else []
        if not (self.state and is_state(self.state)):
            state = disk.STATE * (1 if keeps_all else 0.05) + disk.MATCH * self.match
            if self.state and self.feed:
                state += disk.FEED / (7 if self.feed.compress else 1)
            folder = self.state or self.temp_dir or Path(tempfile.gettempdir())
            needs.append(disk.Need(folder, size * state))
        disk.warn_if_short(needs)

    def open(
        self, directory: Path, heartbeat: Heartbeat = no_heartbeat, *, describe: bool = False
    ) -> EmbeddedIndex:
        """Open a state for writing. A temporary one keeps descriptions only if `describe`."""
        feed = self.feed if self.state else None
        return EmbeddedIndex(
            directory,
            repair=self.repair,
            match=self.match,
            relations=self.relations,
            describe=describe or bool(self.state) or self.keep_intermediates,
            feed=feed,
            contributors=self.contributors,
            batch_size=self.batch_size,
            cores=self.workers,
            clock=self.clock,
            heartbeat=heartbeat,
        )

    def summarise(self, tally: Tally, letters: Iterable[bytes], outputs: Outputs | None) -> Summary:
        """Sum up the reading, and write the dead letters to their file if there are any."""
        path = self._dead_letter_path(outputs) if tally.dead_letters else self.dead_letters
        if path:
            with replacing(path) as file:
                file.writelines(letter + b"\n" for letter in letters)
        return Summary(
            works=tally.works,
            datacite_records=tally.datacite_records,
            dead_letters=tally.dead_letters,
            dead_letter_file=path,
            unreadable_dates=tally.unreadable_dates,
            lost_versions=tally.lost_versions,
            lost_undated=tally.lost_undated,
            passed_over=tally.passed_over,
        )

    @contextmanager
    def directory(self, sources: Sources, outputs: Outputs, variant: str = "") -> Iterator[Path]:
        """The state; or else a temporary one, which the same command finds again after a kill."""
        if self.state:
            yield self.state
            return
        fingerprint = sources.fingerprint()
        if fingerprint is None and not self.keep_intermediates:
            with scratch(self.temp_dir) as folder:
                yield folder / "state"
            return
        identity = (
            fingerprint or os.urandom(8),
            outputs,
            variant,
            RULES,
            str(Path.cwd()),
            self._bearing_settings(),
        )
        name = f"citestream-{hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]}"
        directory = (self.temp_dir or Path(tempfile.gettempdir())) / name
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if directory.lstat().st_uid != os.getuid():
            raise SettingsError(f"{directory} belongs to another user: use another --temp-dir")
        log.info("Intermediate files are in %s", directory)
        finished = False
        try:
            yield directory
            finished = True
        except InputError:
            finished = True
            raise
        finally:
            if finished and not self.keep_intermediates:
                # First out of the way: a half-deleted state must not be resumed.
                with scratch(self.temp_dir) as folder:
                    directory.rename(folder / "state")

    def _bearing_settings(self) -> tuple[object, ...]:
        """Return the settings that change what a state holds."""
        http = self.http_fallback
        return (
            os.getuid(),
            self.repair,
            self.match,
            self.relations,
            self.contributors,
            http and (sorted(http.registries), http.url),
        )

    def _dead_letter_path(self, outputs: Outputs | None) -> Path | None:
        if self.dead_letters or self.state or not outputs:
            return self.dead_letters or (self.state and self.state / "dead-letters.jsonl")
        first = outputs.paths()[0]
        return first.with_name(f"{first.name.partition('.json')[0]}_dead_letters.jsonl")

    def _state_has_datacite(self) -> bool:
        if not (self.state and is_state(self.state)):
            return False
        with View(locate([self.state], as_stored=True)) as view:
            return view.counts().datacite > 0
