import json
import zipfile

import pytest

from tests.citestream.analysis.inputs import (
    FABIO,
    entity,
    history,
    openalex_work,
    results,
    rows,
    write,
    write_csv,
    write_dump,
    write_meta,
    write_rdf,
    zipped,
)
from tests.support.cli import run
from tests.support.data import dataset, text, work, write_jsonl

CROSSREF, ZENODO = "https://crossref.example/", "https://zenodo.example/"


def counts(omid_only=0, other_pids=0):
    return {"omid_only": omid_only, "other_pids": other_pids}


@pytest.fixture
def mapping(analyze):
    """Resource 1 is mapped, 2 multi-mapped, 3 and 4 non-mapped, and 5 has only its OMID."""
    write_dump(openalex_work("W1", "10.5555/a"), openalex_work("W2", "10.5555/b"))
    write_meta("doi:10.5555/a", "doi:10.5555/a doi:10.5555/b", "doi:10.5555/c", "pmid:4", "")
    analyze("map --meta meta.csv --openalex dump")


@pytest.mark.parametrize(
    "flags", ["--rdf br.zip", "--rdf br.zip --resources meta.csv", "--rdf unzipped"]
)
def test_non_mapped_and_unseen_resources_are_counted_largest_first(analyze, mapping, flags):
    entities = [*map(entity, range(1, 5)), entity(5, identified=False), entity(6, f"{FABIO}Book")]
    histories = [history(n, ZENODO) for n in (1, 2, 4, 5, 6)]
    histories.append(history(3, ZENODO, None, CROSSREF, ZENODO))
    with zipfile.ZipFile(write_rdf(entities, histories)) as archive:
        archive.extractall("unzipped")
    analyze(f"unmapped {flags}")
    assert json.dumps(results("unmapped")) == json.dumps(
        {
            "journal article": {ZENODO: counts(1, 1), f"{CROSSREF} {ZENODO}": counts(0, 1)},
            "book": {ZENODO: counts(0, 1)},
        }
    )
    unseen = [("omid:br/5", "journal article", "True"), ("omid:br/6", "book", "")]
    assert rows("analysis/unseen") == unseen


def test_resources_without_a_source_are_reported_and_not_counted(analyze, mapping):
    write_rdf([entity(3)], [history(3, None)])
    output = analyze("unmapped --rdf br.zip")
    assert "no primary source" in output
    assert ": 2, such as omid:br/3, omid:br/4." in output
    assert results("unmapped") == {}


def test_classes_become_type_names(analyze, mapping):
    expected = {
        f"{FABIO}DataManagementPlan": "data management plan",
        f"{FABIO}ExpressionCollection": "book section",
        f"{FABIO}Thesis": "dissertation",
        "http://purl.org/spar/doco/Abstract": "abstract",
        "http://purl.org/spar/doco/Part": "book part",
        "http://purl.org/spar/fr/ReviewVersion": "peer_review",
        f"{FABIO}Poem": f"{FABIO}Poem",
        None: "",
    }
    write_rdf([entity(n, class_) for n, class_ in enumerate(expected, 10)], [])
    analyze("unmapped --rdf br.zip")
    assert [type_ for _, type_, _ in rows("analysis/unseen")] == list(expected.values())


def test_a_table_without_types_takes_them_from_the_rdf_and_counts_a_resource_once(analyze, mapping):
    write_csv("bare.csv", ["omid"], ["omid:br/9"], ["omid:br/9"])
    write_rdf([entity(9, f"{FABIO}Book")], [history(9, ZENODO)])
    analyze("unmapped --rdf br.zip --non-mapped bare.csv")
    assert results("unmapped") == {"book": {ZENODO: counts(0, 1)}}


def test_broken_json_ld_is_named_with_its_archives(analyze, mapping):
    write("br.zip", zipped({"br/prov/se.zip": zipped({"se.json": '[{"@graph": ['})}))
    output = analyze("unmapped --rdf br.zip", status=1)
    assert "br.zip:br/prov/se.zip:se.json: not OpenCitations' JSON-LD" in output


def test_the_mapped_table_is_not_taken_for_the_non_mapped(analyze, mapping):
    write_rdf([entity(1)], [history(1, ZENODO)])
    assert "so it is mapped" in analyze(
        "unmapped --rdf br.zip --non-mapped analysis/mapped", status=1
    )


def test_without_a_mapping_the_error_says_to_run_it(analyze):
    assert "run `analyze map` first" in analyze("unmapped --rdf br.zip", status=2)


def test_a_state_gives_the_registry_and_how_each_doi_is_cited(analyze, tmp_path):
    def replay(*records):
        run("replay", "--state", "state", "--no-feed", write_jsonl(tmp_path / "in.jsonl", records))

    mined = [text(f"doi:{doi}") for doi in ("10.5555/both", "10.5555/mined", "10.5555/nowhere")]
    replay(
        work("10.5555/mapped", "10.5555/both", "10.5555/data"),
        work("10.5555/citer", *mined, text("arXiv:2101.00001")),
        work("10.5555/both"),
        work("10.5555/mined"),
        dataset("10.5555/data"),
    )
    write_dump(openalex_work("W1", "10.5555/mapped"))
    analyze("map --state state --openalex dump")
    assert rows("analysis/mapped") == [("doi:10.5555/mapped", "W1", "work")]
    replay(work("10.5555/later"))
    analyze("unmapped --state state")
    assert results("unmapped") == {
        "work": {
            "crossref uncited": counts(0, 2),
            "crossref asserted": counts(0, 1),
            "crossref mined-only": counts(0, 1),
            "datacite asserted": counts(0, 1),
        },
        "cited only": {"not-in-index mined-only": counts(0, 2)},
    }
    assert rows("analysis/unseen") == [("doi:10.5555/later", "work", "")]
