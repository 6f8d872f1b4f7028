import pytest

from tests.support.cli import run
from tests.support.data import read_jsonl, work, write_jsonl
from tests.support.orcid import X, Y, credited, orcid_api

CITED = "10.5555/cited"


@pytest.mark.parametrize("enabled", [True, False])
def test_a_citation_is_flagged_if_its_works_share_a_validated_author(tmp_path, enabled):
    def citing(name, *authors, **more):
        return credited("crossref", f"10.5555/{name}", *authors, **more) | work(
            f"10.5555/{name}", CITED
        )

    works = [
        citing("shared", ("Doe, J.", X)),
        citing("invalid", ("Roe, Jo", Y)),
        citing("editor", editors=[("Doe, Jane", X)]),
        citing("namesake", "Doe, Jane"),
        credited("crossref", CITED, ("Doe, Jane", X), ("Roe, Jo", Y)),
    ]
    output = tmp_path / "out.jsonl"
    flags = ["--input", write_jsonl(tmp_path / "in.jsonl", works), "--source", "crossref"]
    with orcid_api(X) as api:
        flags += ["--output-crossref", output, "--orcid-api-url", api.url]
        run("pipeline", *flags, *(["--contributors"] if enabled else []))
    (line,) = read_jsonl(output)
    flagged = [entry["doi"] for entry in line["cited_by"] if entry.get("author_self_citation")]
    assert line["citation_count"] == 4
    assert (flagged, len(api.requests)) == ((["10.5555/shared"], 2) if enabled else ([], 0))
