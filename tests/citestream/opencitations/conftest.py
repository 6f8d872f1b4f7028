import csv
from types import SimpleNamespace

import pytest

from citestream.opencitations.conversion import Conversion
from processors.contributors.settings import OrcidSettings
from tests.support.clock import FakeClock
from tests.support.data import write_jsonl


@pytest.fixture
def read_output():
    def rows(directory, pattern):
        found = []
        for path in sorted(directory.glob(pattern)):
            with path.open(newline="", encoding="utf-8") as file:
                found += csv.DictReader(file, escapechar="\\")
        return found

    return lambda directory: SimpleNamespace(
        citing=rows(directory, "*_citing.csv"),
        cited=[row["id"] for row in rows(directory, "*_cited.csv")],
        citations=[(row["citing"], row["cited"]) for row in rows(directory, "citations/*.csv")],
        rejected=[tuple(row.values()) for row in rows(directory, "rejected/*.csv")],
    )


@pytest.fixture
def convert(tmp_path, read_output):
    """Converts records, offline unless told otherwise, and gives the rows and the report."""

    def run(source, *records, **settings):
        defaults = {"chunk_size": 100, "orcid": OrcidSettings(use_api=False), "workers": 1}
        conversion = Conversion(source, tmp_path / "out", **defaults | settings)
        path = write_jsonl(tmp_path / "in.jsonl", records)
        report = conversion.run([str(path)], FakeClock())
        return SimpleNamespace(report=report, **vars(read_output(tmp_path / "out")))

    return run
