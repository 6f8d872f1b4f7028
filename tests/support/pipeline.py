import itertools

import pytest

from citestream import run_pipeline
from tests.support.data import dataset, write_jsonl
from tests.support.outputs import every_output


@pytest.fixture
def pipeline(tmp_path):
    """Runs on a list of records, or on input names. Returns the folder of all outputs."""
    runs = itertools.count()

    def run(works, datacite=(), *, outputs=None, **options):
        folder = tmp_path / f"run-{next(runs)}"
        named = every_output(folder, **(outputs or {}))
        if isinstance(works, list) and isinstance(works[0], dict):
            works = write_jsonl(folder / "works.in", works)
        records = write_jsonl(folder / "datacite.in", [dataset("10.5556/uncited"), *datacite])
        options = {"workers": 1, "temp_dir": tmp_path / "temp"} | options
        run.summary = run_pipeline(works, named, datacite_records=records, **options)
        return folder

    return run
