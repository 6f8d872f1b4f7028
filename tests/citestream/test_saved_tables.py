"""Each kind of table, saved in each way: the same rows, or a refusal that names its cause."""

import re
from contextlib import closing

import pytest

from citecore.errors import InputError
from citecore.events import DeadLetter
from citecore.records import Record
from citestream.analysis import documents, meta, openalex
from citestream.opencitations import publishers
from citestream.reader.id_lists import IdLists
from processors.contributors.index import OrcidIndex
from producers.files import chunks
from producers.files.index_files import read_index
from producers.files.inputs import Input
from tests.support.orcid import X, Y
from tests.support.saving import NAMED_ENCODINGS, UNREADABLE, WAYS, as_csv, as_ods, as_xlsx

A, SICI = "10.5555/a", "10.5555/(sici)1234-5678(199601)1:1<1::aid-x1>3.0.co;2-s"
NAMES = ["Müller, Jürgen", "Françoise, Hélène Zoë"]


def orcid_index(path):
    with closing(OrcidIndex(path, path.with_name("index"))) as index:
        return [tuple(listing) for listed in index.listings([A, SICI]) for listing in listed]


def publisher_list(path):
    known = publishers.read(path)
    return [known.find("", prefix) for prefix in ("10.55550", "10.5555")]


def datacite_list(path):
    cut = chunks.cut(Input(path).members(), is_datacite=True)
    found = [item for chunk in cut for item in chunks.decode(chunk)]
    if refused := [item for item in found if not isinstance(item, Record)]:
        raise InputError(str(refused[0]))
    return [(record.doi, record.registry) for record in found]


def doi_index(path):
    events = [event for batch in read_index(path, "crossref") for event in batch]
    return [event if isinstance(event, DeadLetter) else event.doi for event in events]


def analysis_table(format_, width):
    def read(path):
        streams = (each for batch in documents.batches(path, documents.CSV) for each in batch)
        return [row[:width] for each in streams for row in format_.read(each, pytest.fail)]

    return read


KINDS = {
    "ORCID index": (
        orcid_index,
        [("id", "value"), (f"doi:{A}", f"{NAMES[0]} [{X}]"), (SICI, f"{NAMES[1]} [{Y}]")],
        [(X, NAMES[0]), (Y, NAMES[1])],
    ),
    "publishers": (
        publisher_list,
        [("id", "name", "prefix"), ("1", NAMES[0], "10.55550"), ("2", NAMES[1], "10.5555")],
        [(NAMES[0], "1"), (NAMES[1], "2")],
    ),
    "DataCite list": (
        datacite_list,
        [("doi", "state", "client_id"), (A, "draft", ""), (SICI, "findable", "crossref.citations")],
        [(A, None), (SICI, "crossref")],
    ),
    "Meta": (
        analysis_table(meta.RESOURCES, 3),
        [("id", "title", "type"), (f"omid:br/1 doi:{A}", *NAMES), (f"doi:{SICI}", "", "book")],
        [("omid:br/1", f"doi:{A}", NAMES[1]), (f"doi:{SICI}", f"doi:{SICI}", "book")],
    ),
    "multi-mapped": (
        analysis_table(meta.MULTI_MAPPED, 3),
        [("omid", "openalex_id", "type"), ("omid:br/1", "W1 W2", ""), ("omid:br/2", "S1; S2", "x")],
        [("omid:br/1", "", ["W1", "W2"]), ("omid:br/2", "x", ["S1", "S2"])],
    ),
    "index": (doi_index, [("doi",), (A.upper(),), (SICI,)], [A, SICI]),
    "ids": (
        lambda path: [row.text for row in IdLists().rows([path])],
        [("doi", "arxiv_id", "author"), (SICI, "", NAMES[0]), ("", "1501.00010", NAMES[1])],
        [SICI, "1501.00010"],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, monkeypatch, caplog, kind):
    read, rows, expected = KINDS[kind]
    for number, (way, save) in enumerate(WAYS.items()):
        caplog.clear()
        monkeypatch.setenv("CITESTREAM_ENCODING", NAMED_ENCODINGS.get(way, ""))
        (path := tmp_path / f"{number}.csv").write_bytes(save(rows))
        assert read(path) == expected, way
        is_guess = way in ("Windows-1252", "Macintosh") and not as_csv(rows).isascii()
        warnings = [record.getMessage() for record in caplog.records if record.levelno > 20]
        assert ["is not UTF-8" in warning for warning in warnings] == [True] * is_guess, way


@pytest.mark.parametrize("kind", ["DataCite list", "index", "ids"])
@pytest.mark.parametrize("save", [as_xlsx, as_ods])
def test_a_list_of_identifiers_may_be_a_workbook(tmp_path, kind, save):
    read, rows, expected = KINDS[kind]
    (path := tmp_path / "list.csv").write_bytes(save({"Sheet1": rows, "Sheet2": []}))
    assert read(path) == expected


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_no_such_table_is_refused_with_its_name_and_the_cause(tmp_path, kind):
    for content, cause in UNREADABLE.values():
        (path := tmp_path / "given.csv").write_bytes(content)
        with pytest.raises(InputError, match=f"given.csv.*{re.escape(cause)}"):
            KINDS[kind][0](path)


def test_a_deletion_log_reads_the_same_however_it_is_saved(tmp_path, monkeypatch):
    rows = [("work_id", "deleted_date"), ("https://openalex.org/W1", "5/1/26"), ("W2", "")]
    for way, save in WAYS.items():
        monkeypatch.setenv("CITESTREAM_ENCODING", NAMED_ENCODINGS.get(way, ""))
        (path := tmp_path / "log").write_bytes(save(rows))
        assert analysis_table(openalex.FORMATS["works"], 1)(path) == [("W1",), ("W2",)], way
