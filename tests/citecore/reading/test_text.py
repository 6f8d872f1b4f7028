import io

import pytest

from citecore.errors import InputError
from citecore.reading import encodings, tables, text
from citecore.reading.archives import files_in
from citecore.reading.streams import Stream


def lines_of(tmp_path, content):
    (tmp_path / "text").write_bytes(content)
    lines = (line for file in files_in(tmp_path / "text") for line in text.lines(file))
    return [(number, line.rstrip("\r\n")) for number, line in enumerate(lines, 1)]


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("cp1252", "Brontë, Renée"),
        ("cp1252", "“Tide” Press® at 5°C"),
        ("cp1250", "Wałęsa, Łukasz"),
        ("cp1251", "Иванов, Пётр"),
        ("cp1253", "Παπαδόπουλος, Γιώργος"),
        ("mac-roman", "Exämple, Zoë"),
        ("cp932", "山田, 太郎"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_shown(tmp_path, caplog, encoding, line):
    assert lines_of(tmp_path, f"a\r\n\r{line}\n".encode(encoding)) == [(1, "a"), (2, ""), (3, line)]
    assert f"Taking it for {encoding}, in which line 3 has {line!r}" in caplog.text
    assert "give --encoding" in caplog.text


@pytest.mark.parametrize("block", [1, 2, 3, 7])
def test_lines_and_their_numbers_do_not_depend_on_blocks(tmp_path, monkeypatch, caplog, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    found = lines_of(tmp_path, "a\r\nb\r\r\nZoë\nlast".encode("cp1252"))
    assert found == list(enumerate(["a", "b", "", "Zoë", "last"], 1))
    assert "line 4 has 'Zoë'" in caplog.text


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "cp1257", "utf-16-le", "utf-32-be"])
def test_a_chosen_encoding_replaces_the_guess(tmp_path, monkeypatch, caplog, encoding):
    monkeypatch.setenv(encodings.VARIABLE, encoding)
    content = "10.5555/1\nSøren Å\n".encode(encoding)
    assert lines_of(tmp_path, content) == [(1, "10.5555/1"), (2, "Søren Å")]
    assert caplog.text == ""


@pytest.mark.parametrize("chosen", ["", "cp1250", "utf-16-be"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line", ["Ádám, Réka", "\u200b10.5555/a", "BMJ, 5°", "é"])
def test_unicode_is_never_a_guess(tmp_path, monkeypatch, caplog, chosen, encoding, line):
    monkeypatch.setenv(encodings.VARIABLE, chosen)
    assert lines_of(tmp_path, line.encode(encoding)) == [(1, line)]
    assert caplog.text == ""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_a_first_accent_after_megabytes_is_read_right(tmp_path, caplog, encoding):
    content = ("x" * 999 + "\n") * 3000 + "Иванов, Пётр"
    assert lines_of(tmp_path, content.encode(encoding))[-1] == (3001, "Иванов, Пётр")
    assert ("line 3001 has" in caplog.text) == (encoding != "utf-8")


@pytest.mark.parametrize(
    "content",
    [
        "a\n".encode("utf-8-sig") + b"Jos\xe9\n",
        "Zoe and others\nJos\ud800e\n".encode("utf-16", "surrogatepass"),
        "Иванов, Пётр\n".encode("cp1251") + b"\x98\n",
    ],
    ids=["after a mark", "half a pair", "not in the code page"],
)
def test_a_damaged_character_shows_in_its_line(tmp_path, content):
    assert [n for n, line in lines_of(tmp_path, content) if text.is_undecodable(line)] == [2]


def test_a_stray_byte_in_utf8_is_not_replaced(tmp_path):
    lines = lines_of(tmp_path, "Zoë\n".encode() + b"Jos\xe9\n")
    assert [n for n, line in lines if text.is_undecodable(line)] == [2]


def test_a_binary_file_that_looks_like_utf16_is_not_taken_for_a_cut_one(caplog):
    resource_fork = b"\0\5\x16\7\0\2\0\0Mac OS X        \0\2\0\0\0\t\0\0\0"
    assert text.narrowed(Stream(io.BytesIO(resource_fork), "._a")).read(99) == resource_fork
    assert caplog.text == ""
    odd = "a caption in a picture".encode("utf-16-le") + b"\1"
    assert text.narrowed(Stream(io.BytesIO(odd), "a")).read(99).startswith(b"a caption")


def test_a_line_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="text, line 2: over 1 MiB long"):
        lines_of(tmp_path, b"a\n" + b"x" * (3 << 20))


def test_a_bad_row_costs_only_its_own_line():
    content = 'a,b,c\n1,"two\nlines",é\n2,"open,x\n3,y,é\n4,"z",\udce9\n5,\udce9,x\n6\n7,8,9,10\n'
    stream = Stream(io.BytesIO(content.encode(errors="surrogateescape")), "t")
    found = list(tables.read_table(stream, [("a", "b")]))
    sound = {row.line: row.cells["b"] for row in found if isinstance(row, tables.Row)}
    bad = {row.line: row.reason[:14] for row in found if isinstance(row, tables.BadRow)}
    assert sound == {2: "two\nlines", 5: "y", 6: "z"}
    assert bad == {
        4: "broken quoting",
        7: "the row is not",
        8: "1 cells, where",
        9: "4 cells, where",
    }
