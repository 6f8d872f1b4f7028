"""An OpenAlex dump as the engine's view `openalex`."""

from collections.abc import Collection
from pathlib import Path

from citecore.errors import InputError, SettingsError
from citestream.analysis.documents import JSON, batches
from citestream.analysis.engine import Engine, Step
from citestream.analysis.openalex import DELETION_LOG, FORMATS

_LAYOUTS = ("data/jsonl", "jsonl", "data", ".", "legacy-data")
_ENDINGS = (*JSON, DELETION_LOG)

# For a deleted work no copy is new enough, nor is its row of the log.
_REPEATED = Step(
    """
    SELECT id, max(position) + bool_or(deleted)::INTEGER AS newest
    FROM copies GROUP BY id HAVING count(*) > 1 OR bool_or(deleted)
    """,
    key="id",
    inputs={"copies": "SELECT id, position, deleted FROM records"},
)
_NEWEST = Step(
    "FROM copies ANTI JOIN latest ON copies.id = latest.id AND position < newest",
    key="id",
    inputs={"copies": "FROM records", "latest": "FROM repeated"},
)


class Dump:
    """Where the works and sources are. Raises `InputError` if a given place holds none."""

    def __init__(self, root: Path | None, works: Path | None, sources: Path | None) -> None:
        given = {"works": works, "sources": sources}
        self.paths = {
            entity: found
            for entity, path in given.items()
            if (found := path or _find(root, entity))
        }
        if root and not self.paths:
            raise InputError(f"{root} is not an OpenAlex dump: it has no works or sources folder")
        self._batches = {entity: batches(path, _ENDINGS) for entity, path in self.paths.items()}

    def load(self, engine: Engine, needed: Collection[str]) -> None:
        """Read the `needed` entities. Of a record that comes twice, the last counts.

        That is the newest: a copy synced without deleting keeps old `updated_date=` folders.
        It also keeps deleted works, so those in the dump's deletion log are left out.
        """
        for entity in needed:
            if entity not in self.paths:
                raise SettingsError(
                    f"the input has ids of OpenAlex {entity}: give --openalex-{entity}"
                )
        for entity, format_ in FORMATS.items():
            engine.load(entity, format_, self._batches[entity] if entity in needed else [])
            if entity in needed and not engine.value(f"SELECT bool_or(NOT deleted) FROM {entity}"):
                raise InputError(f"{self.paths[entity]} holds no record")
        engine.define("records", "FROM works UNION ALL FROM sources")
        engine.compute("repeated", _REPEATED)
        if engine.value("SELECT count(*) FROM repeated"):
            engine.compute("openalex", _NEWEST)
        else:
            engine.define("openalex", "FROM records")


def _find(root: Path | None, entity: str) -> Path | None:
    folders = [root / layout / entity for layout in _LAYOUTS] if root else []
    return next(filter(Path.is_dir, folders), None)
