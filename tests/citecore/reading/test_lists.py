import datetime
import gzip
import io
import random
import re
import zipfile

import pyarrow
import pyarrow.parquet
import pytest

from citecore.errors import InputError
from citestream.reader.id_lists import IdLists, kept_cells
from citestream.reader.identifiers import exact_ref
from tests.support.saving import NAMED_ENCODINGS, WAYS, as_csv, as_ods, as_xlsx, zipped

A, B = "10.5555/a", "10.5555/b"
SICI = "10.5555/(SICI)1234-5678(199601)1:1<1::AID-X1>3.0.CO;2-S"


def read_ids(path, **options):
    """The bare form of each id that is exact, and the text of each other."""
    rows = IdLists(**options).rows([path])
    return [ref.id if (ref := exact_ref(row.text)) else row.text for row in rows]


def kept(*paths, taken=(), **options):
    lists = IdLists(keep_columns=True, **options)
    rows = list(lists.rows(paths))
    return [kept_cells(row, lists.kept_columns(taken)) for row in rows]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "list"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        (A, [A]),
        (f"\n {A} \r\n\r\nhttps://doi.org/10.5555%2Fb\rdoi: {A}", [A, B, A]),
        (f"{A}\n{B}\n".encode("utf-16"), [A, B]),
        (gzip.compress(f'"{A}"\n"{B}"\n'.encode()), [A, B]),
        (f"{SICI}\n{SICI}\n", [SICI, SICI]),
        (f"{A}\n{A},1\n{B}\n", [A, f"{A},1", B]),
        (f"doi\n{A}\n{A},1\n{B} c\n", [A, f"{A},1", f"{B} c"]),
        (f"{A},\n{B},\n", [A, B]),
        (f"\u200b{A}\n\ufeff{B}\n", [A, B]),
        (f"Works that cite {B}\n\nLink\nhttp://dx.doi.org/{A}\n", [A]),
        (f"My papers\n---------\n{A}\n", [A]),
        (f"DOI\nDOI;Year\n{A};2020\n", [A]),
        (f"0,{A},DOI\n1,{B},DOI\n", [A, B]),
        (f'Title\tURL\n"One, two"\thttps://doi.org/{A}\n', [A]),
        (f"{A} read this\n", [f"{A} read this"]),
        (f"DOI: https://doi.org/{A}\n{B}\n", [f"DOI: https://doi.org/{A}", B]),
        (f"Link\n<{A}>\n({B})\n", [f"<{A}>", f"({B})"]),
        (f"One,<{A}>,2019\nTwo,<{B}>,2020\n", [f"<{A}>", f"<{B}>"]),
        (f"{A},see {B}\n", [A]),
        (f"[1] X, Y. {A}\n[2] X, Y, Z, {B}\n", [f"[1] X, Y. {A}", f"[2] X, Y, Z, {B}"]),
        (f"{A}&lt;1&gt;2\n", [f"{A}&lt;1&gt;2"]),
        (f"cited,doi\n{B},{A}\n", [A]),
        (
            "arXiv:1501.00010v2\nhttps://arxiv.org/abs/hep-th/9901001\n",
            ["1501.00010v2", "hep-th/9901001"],
        ),
    ],
)
def test_a_list_needs_no_header_and_no_one_spelling(saved, content, ids):
    assert read_ids(saved(content)) == ids


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", " holds no id"),
        ("doi\n", " holds no id"),
        (f"{A}\n{B}\nn/a\n", ", line 3: 'n/a' is not a DOI or an arXiv id"),
        (f"10.5555\n{A}\n{B}\n", ", line 1: '10.5555' is not a DOI"),
        ("doi,year\n,1\n", " holds no id"),
        (f"Title,Link\nOne,n/a\nTwo,{A}\n", ", line 2: 'n/a' is not a DOI"),
        (f"doi\n{A},findable\n", ", line 2: 2 cells, where the header has 1"),
        (f"doi,DOI\n{A},{B}\n", ", line 1: two columns are named doi"),
        (f"citing,cited\n{A},{B}\n", ", line 2: columns 1 and 2 both hold ids. Choose with"),
        (f'{A}\n"{B}\n{A}\n', ", line 2: broken quoting"),
        ("1501.00011\n1501.0001\n", ", line 2: 1501.0001 is too short for an arXiv id"),
        ("704.0001\n", ", line 1: 704.0001 is too short for an arXiv id"),
        (f"{A}é\n".encode() + b"10.5555/\xe9\n", ", line 2: the row is not in the encoding"),
        (f'{{"DOI": "{A}"}}\n', ", line 1: expected a CSV header with `doi`, but it starts with"),
        (b"PAR1 and no more", " is not sound Parquet"),
    ],
)
def test_a_list_that_is_damaged_or_ambiguous_is_refused_with_its_line(saved, content, message):
    with pytest.raises(InputError, match=re.escape(f"list{message}")):
        read_ids(saved(content))


@pytest.mark.parametrize("columns", [{"DOI": [A, B], "n": [1, 2]}, {"0": [f"doi:{A}", f" {B}"]}])
def test_parquet_is_read_by_its_doi_column_or_its_only_one(tmp_path, columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "list")
    assert read_ids(tmp_path / "list") == [A, B]


def test_parquet_with_several_other_columns_is_refused(tmp_path):
    pyarrow.parquet.write_table(pyarrow.table({"citing": [A], "cited": [B]}), tmp_path / "list")
    with pytest.raises(InputError, match=r"no `doi` column, only \['citing', 'cited'\]"):
        read_ids(tmp_path / "list")


def as_parquet(rows):
    sink, columns = pyarrow.BufferOutputStream(), zip(*rows[1:], strict=True)
    pyarrow.parquet.write_table(pyarrow.table(list(map(list, columns)), names=rows[0]), sink)
    return sink.getvalue().to_pybytes()


FORMATS = {
    "csv": as_csv,
    "xlsx": lambda rows: as_xlsx({"Papers": rows}),
    "ods": lambda rows: as_ods({"Papers": rows}),
    "xlsx in a zip": lambda rows: zipped({"a.xlsx": as_xlsx({"Papers": rows})}),
    "gzipped ods": lambda rows: gzip.compress(as_ods({"Papers": rows})),
    "parquet": as_parquet,
}


@pytest.fixture(params=FORMATS)
def table(request, saved):
    return lambda rows: saved(FORMATS[request.param](rows))


def test_kept_cells_are_as_typed_in_every_format(table):
    day = datetime.date(2026, 3, 1)
    rows = [
        ["Année", "DOI", "Note", "Score", "Seen"],
        [2019, f"https://doi.org/{A.upper()}", 'Two\nlines, "quoted"', -0.5, day],
        [2020, SICI, "=1+1", 12.25, day],
    ]
    headings = ["Année", "list_DOI", "Note", "Score", "Seen"]
    expected = [dict(zip(headings, map(str, row), strict=True)) for row in rows[1:]]
    assert kept(table(rows), taken=["doi"]) == expected


def test_kept_cells_and_a_chosen_column_do_not_depend_on_how_text_is_saved(saved, monkeypatch):
    rows = [["Référence", "Citée", "Nom"], [A, B, "Müller, Jürgen"], [SICI, A, "Hélène Zoë"]]
    for way, save in WAYS.items():
        monkeypatch.setenv("CITESTREAM_ENCODING", NAMED_ENCODINGS.get(way, ""))
        path = saved(save(rows))
        assert read_ids(path, column="citée") == [B, A], way
        cells = [{k.title(): v.strip() for k, v in r.items()} for r in kept(path, column="Citée")]
        assert [row["Nom"] for row in cells] == [rows[1][2], rows[2][2]], way


def test_kept_columns_get_names_of_their_own(tmp_path):
    (tmp_path / "a").write_text(f"Link,Note,Note,,\n{A},1,2,3,\n")
    (tmp_path / "b").write_text(f"{B},x\n")
    first, second = kept(tmp_path / "a", tmp_path / "b", taken=["link"])
    assert list(first) == ["list_Link", "Note", "Note_3", "column_4", "column_1", "column_2"]
    assert list(first.values()) == [A, "1", "2", "3", None, None]
    assert list(second.values()) == [None] * 4 + [B, "x"]


@pytest.mark.parametrize("column", ["cited", " Cited ", "2"])
def test_a_column_is_chosen_by_its_heading_or_number(table, column):
    assert read_ids(table([["doi", "Cited"], [A, B], [A, SICI]]), column=column) == [B, SICI]


@pytest.mark.parametrize(("column", "named"), [("link", "`link`"), ("7", "7")])
def test_a_column_that_is_not_there_is_refused(table, column, named):
    with pytest.raises(InputError, match=named):
        read_ids(table([["doi"], [A]]), column=column)


@pytest.mark.parametrize("heading", ["DOI", "Link"])
def test_blank_cells_are_counted_even_if_most_are(table, caplog, heading, request):
    rows = [[heading, "Title"], ["", "One"], [A, "Two"], *[[" ", "More"]] * 6, [B, "Last"]]
    column = heading if "parquet" in request.node.name else None
    assert read_ids(table(rows), column=column) == [A, B]
    assert re.search(r"passed over 7 blank cells \((line 2|row [12]), .* and more\)", caplog.text)


def test_bad_rows_are_skipped_on_request_and_each_is_named(saved, caplog):
    path = saved(f'doi,n\nn/a,1\n{A},2\n"{B},3\n704.0001,4\n{A},5,6\n{B},7\n')
    with pytest.raises(InputError, match=r"line 2: .* --skip-bad-rows"):
        read_ids(path)
    lists = IdLists(skip_bad_rows=True)
    assert [row.text for row in lists.rows([path])] == [A, B]
    lists.log_bad_rows()
    assert re.findall(r"list, line (\d)", caplog.text) == ["2", "4", "5", "6"]
    assert "Passed over 4 bad rows" in caplog.text
    with pytest.raises(InputError, match="holds no id"):
        read_ids(saved("doi\nn/a\n"), skip_bad_rows=True)


@pytest.mark.parametrize("save", [as_xlsx, as_ods])
def test_a_workbooks_lists_are_read_and_its_faults_named_by_sheet_and_row(saved, caplog, save):
    first = [[], ["", "Our papers"], ["", "Note", "DOI"], ["", "a\nb\nc", A]]
    sheets = {"About": [["Made in May"]], "2025": first, "2026": [[B], [SICI]]}
    assert read_ids(saved(save(sheets))) == [A, B, SICI]
    assert "list:About is no list of ids" in caplog.text
    with pytest.raises(InputError, match=r"list:2025, row 5: 1501\.0001 is too short"):
        read_ids(saved(save({"2025": [*first, ["", "", 1501.00010]]})))
    with pytest.raises(InputError, match=r"list:About, line 1: .* starts with 'Made in May'"):
        read_ids(saved(save({"About": sheets["About"]})))
    with pytest.raises(InputError, match="list is a cut, corrupt"):
        read_ids(saved(save(sheets)[:-40]))


def test_a_hidden_sheet_is_left_out(saved):
    assert read_ids(saved(as_xlsx({"New": [[A]], "Old": [[B]]}, hidden=["Old"]))) == [A]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent: No such file"):
        read_ids(tmp_path / "absent")


def repacked(workbook, first, change=lambda member: member):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        names = sorted(archive.namelist(), key=lambda name: name != first)
        return zipped({name: change(archive.read(name)) for name in names})


@pytest.mark.parametrize("first", ["[Content_Types].xml", "docProps/app.xml"])
def test_a_workbook_is_not_taken_for_utf_16_whenever_it_was_saved(saved, first):
    workbook, rng = repacked(as_xlsx({"Papers": [["DOI"], [A]]}), first), random.Random(1)
    for _ in range(40):
        time_and_date = rng.randbytes(4)
        assert read_ids(saved(workbook[:10] + time_and_date + workbook[14:])) == [A]


@pytest.mark.parametrize(
    ("cell", "is_named"),
    [
        (b"><f>B1</f><v></v>", True),
        (b"><f>B1</f><v />", True),
        (b' t="str"><f>B1</f><v></v>', False),
    ],
)
def test_formulas_that_were_never_worked_out_are_named(saved, caplog, cell, is_named):
    workbook = as_xlsx({"Papers": [["DOI"], [A], [77]]})
    workbook = repacked(workbook, "xl/workbook.xml", lambda xml: xml.replace(b"><v>77</v>", cell))
    assert read_ids(saved(workbook)) == [A]
    assert ("formulas with no saved result" in caplog.text) is is_named


def test_sheets_that_spell_a_heading_differently_share_its_column(saved):
    workbook = as_xlsx({"One": [["DOI", "Group"], [A, "x"]], "Two": [["group", "doi"], ["y", B]]})
    assert kept(saved(workbook)) == [{"DOI": A, "Group": "x"}, {"DOI": B, "Group": "y"}]
