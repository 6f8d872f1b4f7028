import io

import pytest

from citecore.errors import InputError
from citecore.reading import tables, text
from citecore.reading.lists import read_lines
from citecore.reading.streams import Stream


def lines_of(tmp_path, content):
    (tmp_path / "text").write_bytes(content)
    return list(read_lines(tmp_path / "text"))


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("cp1252", "Peña, José"),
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


@pytest.mark.parametrize("block", [1, 2, 3, 7])
def test_lines_and_their_numbers_do_not_depend_on_blocks(tmp_path, monkeypatch, caplog, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    found = lines_of(tmp_path, "a\r\nb\r\r\nZoë\nlast".encode("cp1252"))
    assert found == list(enumerate(["a", "b", "", "Zoë", "last"], 1))
    assert "line 4 has 'Zoë'" in caplog.text


def test_a_line_of_utf8_in_a_legacy_file_is_read_as_that(tmp_path):
    content = "Zoë\nJosé\n".encode("cp1252") + "Łukasz".encode()
    assert [line for _, line in lines_of(tmp_path, content)] == ["Zoë", "José", "Łukasz"]


def test_a_stray_byte_in_utf8_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="text, line 2: the line is not in the encoding of the"):
        lines_of(tmp_path, "Zoë\n".encode() + b"Jos\xe9\n")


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
