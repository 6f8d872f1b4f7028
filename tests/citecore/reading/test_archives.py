import gzip
import io
import zipfile

import pytest

from citecore.errors import InputError
from citecore.reading import kinds, zips
from citecore.reading.archives import files_in
from citecore.reading.streams import Stream
from producers.files import chunks
from producers.files.inputs import Input
from tests.support.saving import tarred, zipped

ZIP = zipped({"b/2": b"two", "b/": b"", "a/1.gz": gzip.compress(b"one")})


def contents(tmp_path, content):
    (tmp_path / "in").write_bytes(content)
    return [file.read(1 << 20) for file in files_in(tmp_path / "in")]


def patched(archive, offset, value):
    """With another byte in the first entry of its directory."""
    at = archive.index(b"PK\1\2") + offset
    return archive[:at] + bytes([value]) + archive[at + 1 :]


@pytest.mark.parametrize(
    "content",
    [ZIP, gzip.compress(ZIP), tarred({"z": ZIP}), zipped({"z": ZIP, "empty": zipped({})})],
    ids=["zip", "gzipped", "in a tar", "in a zip"],
)
def test_a_zip_gives_its_files_in_the_order_of_their_names(tmp_path, content):
    assert contents(tmp_path, content) == [b"one", b"two"]


def test_a_zip_is_read_from_a_pipe_up_to_a_limit(monkeypatch):
    assert [file.name for file in files_in(Stream(io.BytesIO(ZIP), "-"))] == ["-:a/1.gz", "-:b/2"]
    monkeypatch.setattr(zips, "_MAX_COPY_BYTES", 100)
    with pytest.raises(InputError, match="save it as a file of its own"):
        list(files_in(Stream(io.BytesIO(ZIP), "-")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ZIP[:-30], "in is a cut, corrupt or unreadable zip"),
        (zipped({"a": b"text"}, zipfile.ZIP_STORED).replace(b"text", b"test"), "in:a is cut.*CRC"),
        (patched(ZIP, 8, 1), "in:b/2 is encrypted"),
        (patched(ZIP, 10, 9), "in:b/2: .*not supported. Unzip it first"),
        (patched(ZIP, 27, 0x7F), "in inflates to over 500 times"),
    ],
    ids=["cut", "changed", "encrypted", "Deflate64", "bomb"],
)
def test_a_zip_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        contents(tmp_path, content)


def test_zips_in_zips_share_one_allowance_and_have_a_depth(tmp_path, monkeypatch):
    monkeypatch.setattr(zips, "_FREE_BYTES", 500_000)
    inner = zipped({"zeros": bytes(400_000)})
    assert len(contents(tmp_path, zipped({"0": inner}))) == 1
    with pytest.raises(InputError, match="zip bomb"):
        contents(tmp_path, zipped({str(n): inner for n in range(20)}))
    for _ in range(6):
        inner = zipped({"z": inner})
    with pytest.raises(InputError, match="more than 6 layers"):
        contents(tmp_path, inner)


def test_housekeeping_is_known_by_its_whole_name():
    known = ["a/MANIFEST", "t.tar:manifest.json", "STATUS.json", "t:lost+found/#1", "z:x/._0.json"]
    others = ["manifest/0.json", "manifests.jsonl", "job-status.json", ".cache/0.json", "t:./0.gz"]
    assert [name for name in known + others if kinds.is_housekeeping(name)] == known


def decoded(tmp_path, members):
    (tmp_path / "in").write_bytes(tarred(members))
    return [
        x for chunk in chunks.cut(Input(tmp_path / "in").contents()) for x in chunks.decode(chunk)
    ]


def test_records_are_read_even_under_the_name_of_housekeeping(tmp_path):
    members = {"manifest.json": b'{"DOI": "10.5555/a"}', "manifest.csv": b"doi\n10.5555/b"}
    members |= {"README": b"DOI\n10.5555/c\n"}
    assert [record.doi for record in decoded(tmp_path, members)] == ["10.5555/a", "10.5555/b"]


def test_an_archive_of_a_registrys_xml_is_refused_at_its_first_file(tmp_path):
    xml = b'<?xml version="1.0"?>\n<result xmlns="http://www.crossref.org/qrschema/3.0"/>'
    with pytest.raises(InputError, match=r"in:0\.xml is XML"):
        decoded(tmp_path, {"0.xml": xml})


def test_a_bad_row_or_an_ambiguous_list_is_a_dead_letter_and_the_rest_is_read(tmp_path):
    members = {
        "a.csv": b"doi,DOI\n10.5555/x,10.5555/y\n",
        "b.csv": b'doi,state\n\n10.5555/a\n"10.5555/z,draft\n\nn/a,\n\n10.5555/b,findable',
    }
    found = [(item.position, getattr(item, "doi", None)) for item in decoded(tmp_path, members)]
    assert found == [
        ("line 1", None),
        ("line 3", "10.5555/a"),
        ("line 4", None),
        ("line 6", None),
        ("line 8", "10.5555/b"),
    ]
