import pytest

from citecore.errors import CitestreamError
from citestream.analysis import engine
from tests.citestream.analysis.inputs import (
    contents,
    entity,
    history,
    openalex_work,
    results,
    write_dump,
    write_meta,
    write_rdf,
)


def test_joining_shard_by_shard_changes_no_output(analyze, monkeypatch):
    write_dump(*(openalex_work(f"W{n}", f"10.5555/w{n % 400}") for n in range(600)))
    write_dump(*(openalex_work(f"W{n}", f"10.4444/w{n}") for n in range(50)), day="2026-02-01")
    write_meta(*(f"doi:10.5555/w{n}" for n in range(500)))
    numbers = range(1, 601)
    write_rdf([*map(entity, numbers)], [history(n, f"s:{n % 2}", f"s:{n % 3}") for n in numbers])

    def run_all():
        lines = ["map --meta meta.csv --openalex dump", "multi-mapped --openalex dump"]
        return [analyze(line, "--memory", 256) for line in [*lines, "unmapped --rdf br.zip"]]

    run_all()
    whole = contents()
    monkeypatch.setattr(engine, "_SHARD_ROWS_A_MIB", 1)
    assert all(" shards" in output for output in run_all())
    assert contents() == whole
    # DOIs 0 to 199 are on two works each, but 0 to 49 have left one of theirs.
    assert results("mapping")["multi_mapped"] == 150


def test_lack_of_memory_is_retried_on_one_thread_and_then_names_the_option(caplog):
    settings = engine.EngineSettings(memory_mib=8, workers=1, temp_dir=None, strict=False)
    with (
        pytest.raises(CitestreamError, match="Raise --memory"),
        engine.open_engine(settings) as small,
    ):
        list(small.rows("SELECT list(range) FROM range(10000000)"))
    assert "going on with one thread" in caplog.text
