"""Reading a run's inputs into a destination: the part that both runners share."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable
from itertools import repeat
from pathlib import Path

from citecore.citations import Registry
from citecore.errors import SettingsError
from citecore.runtime.workers import Pool
from producers.destinations.protocol import Destination, Tally
from producers.files.index_files import check_index, is_list
from producers.files.inputs import Input
from producers.load import RECORDS, Load
from producers.progress import progress
from producers.replay import Replay

Name = str | os.PathLike[str]
Names = Name | Iterable[Name]

_PLAIN = (".json", ".jsonl", ".ndjson", ".csv")


class Sources:
    """Everything that a run reads. Raises at once if any of it is missing."""

    def __init__(
        self,
        *,
        works: Names = (),
        datacite_records: Names = (),
        either: Names = (),
        crossref_index: Name | None = None,
        datacite_index: Name | None = None,
    ) -> None:
        # Registrations first: fewer citations then wait for their target.
        named: list[tuple[Names, Registry | None]]
        named = [(datacite_records, "datacite"), (works, "crossref"), (either, None)]
        self._inputs = [(Input(name), schema) for names, schema in named for name in _listed(names)]
        indexes: dict[Registry, Name | None] = {
            "crossref": crossref_index,
            "datacite": datacite_index,
        }
        self._indexes = {registry: Path(path) for registry, path in indexes.items() if path}
        if sum(source.name == "-" for source, _ in self._inputs) > 1:
            raise SettingsError("only one input can be standard input")
        for path in self._indexes.values():
            check_index(path)

    @property
    def gzipped_bytes(self) -> int:
        """About how large the Crossref works, and inputs of either kind, would be as .gz files."""
        files = [f for source, schema in self._inputs if schema != "datacite" for f in source.files]
        return sum(f.stat().st_size // (4 if f.suffix in _PLAIN else 1) for f in files)

    def has_records(self, schema: Registry) -> bool:
        return any(of == schema for _, of in self._inputs)

    def has_any(self, registry: Registry) -> bool:
        return self.has_records(registry) or registry in self._indexes

    def refuse_to_overwrite(self, outputs: Iterable[Path]) -> None:
        files = {file.resolve() for source, _ in self._inputs for file in source.files}
        files.update(path.resolve() for path in self._indexes.values() if is_list(path))
        for path in outputs:
            if path.resolve() in files:
                raise SettingsError(f"{path} is both an input and an output")

    def fingerprint(self) -> str | None:
        """Return a digest that is the same for the same files, or None if a pipe is among them."""
        inputs = [*(source for source, _ in self._inputs), *map(Input, self._indexes.values())]
        prints = [source.fingerprint() for source in inputs]
        digest = hashlib.sha256(repr((prints, list(self._indexes))).encode())
        return digest.hexdigest() if all(prints) else None

    def load(
        self,
        destination: Destination,
        pool: Pool,
        strict: bool,
        on_chunk: Callable[[Tally], None] | None = None,
        before_works: Callable[[], None] = lambda: None,
    ) -> Tally:
        """Deliver and commit everything. `before_works` is called once DataCite's DOIs are in."""
        inputs = [source for source, _ in self._inputs]
        name = " ".join(["replay", *(source.name for source in inputs[:3])])
        indexes = {registry: Input(path) for registry, path in self._indexes.items()}
        with progress(inputs) as show:

            def advance(tally: Tally) -> None:
                show(replay.total)
                if on_chunk:
                    on_chunk(tally)

            replay = Replay(destination, pool, strict, advance)
            unread = [*zip(indexes.values(), indexes, strict=True), *zip(inputs, repeat(RECORDS))]
            replay.load = load = Load(
                destination, ascii(name)[1:-1], unread, lambda: advance(Tally()), time.time()
            )
            with load.running():
                replay.pass_finished(inputs)
                for registry, source in indexes.items():
                    replay.index_file(source, registry)
                for source, schema in self._inputs:
                    if schema == "crossref":
                        before_works()
                    replay.records(source, schema)
        return replay.total


def _listed(names: Names) -> list[Name]:
    return [names] if isinstance(names, str | os.PathLike) else list(names)
