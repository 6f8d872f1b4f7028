"""When an ORCID iD appears in a row, through the command line, for both sources."""

import gc
from itertools import product

import pytest
from click.testing import CliRunner

from citestream.cli import options
from citestream.cli.convert import convert as command
from tests.support.data import write_jsonl
from tests.support.orcid import X, Y, credited, orcid_api, write_index
from tests.support.redis import BR, RA, redis_server

A = "10.5555/a"
SOURCES = pytest.mark.parametrize("source", ["crossref", "datacite"])


@pytest.fixture(scope="module")
def shared_redis():
    with redis_server() as server:
        yield server


@pytest.fixture
def redis(shared_redis):
    with shared_redis.database(0) as client:
        client.flushall()
    return shared_redis


@pytest.fixture
def run(tmp_path, read_output, monkeypatch):
    """Runs the command in this process, without its process-wide settings."""
    monkeypatch.setattr(options.logs, "configure", lambda *_, **__: None)
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)

    def invoke(source, records, *flags):
        arguments = ["-i", write_jsonl(tmp_path / "in.jsonl", records), "-o", tmp_path / "out"]
        result = CliRunner().invoke(command, [source, *map(str, [*arguments, *flags])])
        assert result.exit_code == 0, repr(result.exception)
        return read_output(tmp_path / "out").citing

    return invoke


@SOURCES
@pytest.mark.parametrize(
    ("api_on", "stored", "indexed", "in_redis"),
    list(product([False, True], repeat=4)),
    ids=lambda value: "yes" if value else "no",
)
def test_an_id_appears_if_a_link_of_the_chain_knows_it(
    source, api_on, stored, indexed, in_redis, run, redis, tmp_path
):
    """The API knows no iD here, so asking it when another link knows one would lose that."""
    if stored:
        with orcid_api(X) as api:
            earlier = credited(source, "10.5555/earlier", ("Doe, Jane", X))
            run(source, [earlier], "--orcid-api-url", api.url)
    index = write_index(tmp_path / "index", (A, "Other, Name", X if indexed else Y))
    redis.add(RA if in_redis else BR, f"orcid:{X}")
    record = credited(source, A, ("Doe, Jane", X), editors=[("Roe, Jo", X)])
    with orcid_api() as api:
        flags = ["--orcid-index", index, "--redis-url", redis.url, "--orcid-api-url", api.url]
        (row,) = run(source, [record], *flags, *([] if api_on else ["--no-orcid-api"]))
    known = stored or indexed or in_redis
    suffix = f" [orcid:{X}]" if known else ""
    assert (row["author"], row["editor"]) == (f"Doe, Jane{suffix}", f"Roe, Jo{suffix}")
    assert len(api.requests) == (1 if api_on and not known else 0)


@SOURCES
@pytest.mark.parametrize("api_on", [False, True])
def test_only_the_api_can_confirm_an_id_that_is_found_nowhere(source, api_on, run, redis):
    with orcid_api(X) as api:
        flags = ["--redis-url", redis.url, "--orcid-api-url", api.url]
        flags += [] if api_on else ["--no-orcid-api"]
        (row,) = run(source, [credited(source, A, ("Doe, Jane", X), ("Roe, Jo", Y))], *flags)
    assert row["author"] == (f"Doe, Jane [orcid:{X}]; Roe, Jo" if api_on else "Doe, Jane; Roe, Jo")
    assert len(api.requests) == (2 if api_on else 0)


@SOURCES
def test_the_index_supplies_a_missing_id_but_not_to_namesakes(source, run, tmp_path):
    index = write_index(tmp_path / "index", (A, "Doe, Jane", X), (A, "Roe, Jo", Y))
    record = credited(source, A, "Roe, Jo", "Doe, Jane", "Roe, Jo")
    (row,) = run(source, [record], "--orcid-index", index, "--no-orcid-api")
    assert row["author"] == f"Roe, Jo; Doe, Jane [orcid:{X}]; Roe, Jo"


@SOURCES
def test_an_id_listed_for_a_later_work_is_valid_in_an_earlier_chunk(source, run, tmp_path):
    index = write_index(tmp_path / "index", ("10.5555/b", "Doe, Jane", X))
    records = [credited(source, doi, ("Doe, Jane", X)) for doi in (A, "10.5555/b")]
    rows = run(source, records, "--orcid-index", index, "--no-orcid-api", "--chunk-size", 1)
    assert [row["author"] for row in rows] == [f"Doe, Jane [orcid:{X}]"] * 2
