import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from citecore.errors import InputError
from citestream.opencitations import cells, crossref, datacite, links
from citestream.opencitations.publishers import Publishers
from processors.contributors.settings import OrcidSettings
from tests.support.cli import run
from tests.support.data import dataset, work
from tests.support.orcid import X, write_index

A = "10.5555/a"
ISSN, ISBN = "1225-4339", "9781482244342"


def test_opencitations_own_sample_gives_its_cells(samples, tmp_path, read_output):
    given = samples / "opencitations"
    flags = ["--publishers", given / "publishers.csv", "--no-orcid-api"]
    run("convert", "crossref", "-i", given / "crossref-40228.json", "-o", tmp_path, *flags)
    with (given / "crossref-40228.meta.csv").open(encoding="utf-8") as expected:
        assert read_output(tmp_path).citing == list(csv.DictReader(expected))


def test_a_crossref_work_fills_every_column_in_order(convert):
    fields = {
        "title": ['On "<i>E.\n   coli</i>" &amp;amp; C:\\, for x < y or y > z', "Second"],
        "author": [
            {"family": "Doe", "given": "J\u2010A. (Jo)"},
            {"family": "Roe"},
            {"given": "Jo"},
            {"name": "Example, Inc.; Lab [2]"},
            {},
        ],
        "editor": [{"family": "\uff25d", "given": "E"}],
        "issue": 2,
        "volume": "7",
        "container-title": ["Examples [doi:10.5555/x] [Online]"],
        "ISSN": [ISSN, "1225-4338"],
        "issued": {"date-parts": [[2012, 3, None]]},
        "page": "7",
        "type": "journal-article",
        "publisher": "Press",
        "member": "http://id.crossref.org/member/9",
    }
    (row,) = convert("crossref", work("10.5555/A", **fields)).citing
    assert list(row.items()) == [
        ("id", "doi:10.5555/a"),
        ("title", 'On "E. coli" & C:\\, for x < y or y > z'),
        ("author", "Doe, J-A. Jo; Roe, ; , Jo; Example Inc. Lab 2"),
        ("issue", "2"),
        ("volume", "7"),
        ("venue", f"Examples (doi:10.5555/x) [Online] [issn:{ISSN}]"),
        ("pub_date", "2012-3"),
        ("page", "7-7"),
        ("type", "journal article"),
        ("publisher", "Press [crossref:9]"),
        ("editor", "Ed, E"),
    ]


@pytest.mark.parametrize("wrapped", [True, False])
def test_a_datacite_record_fills_every_column(convert, wrapped):
    record = dataset(
        A,
        titles=[{"title": "Sub", "titleType": "Subtitle"}, {"title": "Main"}, {"title": "Other"}],
        creators=[{"name": "Doe, Jane"}, {"name": "Lab, The", "nameType": "Organizational"}],
        contributors=[
            {"name": "Ed, E", "contributorType": "Editor"},
            {"name": "Not, Me", "contributorType": "Sponsor"},
        ],
        container={"title": "IEEE Examples", "identifier": ISSN, "identifierType": "ISSN"}
        | {"volume": "7", "issue": "2", "firstPage": "10,826", "lastPage": "10,834"},
        dates=[{"date": "2001", "dateType": "Created"}, {"date": "2012-03", "dateType": "Issued"}],
        publicationYear=2013,
        types={"ris": "JOUR", "resourceTypeGeneral": "Text"},
        publisher={"name": "Press"} if wrapped else "Press",
    )
    (row,) = convert("datacite", record if wrapped else record["attributes"]).citing
    assert "|".join(row.values()) == (
        f"doi:{A}|Main|Doe, Jane; Lab The|2|7|IEEE Examples [issn:{ISSN}]|2012-03|10826-10834"
        "|journal article|Press|Ed, E"
    )


@pytest.mark.parametrize(
    ("identifiers", "is_orcid"),
    [
        ({"nameIdentifier": X, "nameIdentifierScheme": "orcid"}, True),
        ([{"nameIdentifier": f"https://orcid.org/{X}"}], True),
        ([None, {"nameIdentifierScheme": "ORCID"}, f"https://orcid.org/{X}"], True),
        ([{"nameIdentifier": X, "nameIdentifierScheme": "ISNI"}], False),
    ],
)
def test_a_datacite_id_counts_if_it_is_called_an_orcid(convert, tmp_path, identifiers, is_orcid):
    orcid = OrcidSettings(write_index(tmp_path / "index", (A, "N, N", X)), use_api=False)
    record = dataset(A, creators=[{"name": "Doe, Jane", "nameIdentifiers": identifiers}])
    assert (X in convert("datacite", record, orcid=orcid).citing[0]["author"]) == is_orcid


@pytest.mark.parametrize(
    ("type_", "own", "venue"),
    [
        ("book", f" isbn:{ISBN}", f"V [issn:{ISSN}]"),
        ("book-chapter", "", f"V [isbn:{ISBN}]"),
        ("reference-entry", "", f"V [isbn:{ISBN} issn:{ISSN}]"),
        ("journal", f" issn:{ISSN}", "V"),
        ("report-series", "", f"V [issn:{ISSN}]"),
        ("component", "", "V"),
    ],
)
def test_the_type_decides_where_an_isbn_or_issn_goes(type_, own, venue):
    fields = {"type": type_, "ISBN": [ISBN], "ISSN": [ISSN], "container-title": ["V"]}
    row = crossref.row(A, fields, Publishers())
    assert (row.id, row.venue) == (f"doi:{A}{own}", venue)


@pytest.mark.parametrize(
    ("written", "cell"),
    [
        ("69\u201376", "69-76"),
        ("e02701", "e02701-e02701"),
        ("iv-vii", "iv-vii"),
        ("S12-S15", "12-15"),
        ("295-308.e4", "295-308"),
        ("1-3, 10-11", "1-11"),
        ("n/a-n/a", ""),
        ("-", ""),
    ],
)
def test_pages_become_first_and_last(written, cell):
    assert cells.page_range(written) == cell


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ({"ris": "RPRT", "schemaOrg": "ScholarlyArticle"}, "report"),
        ({"schemaOrg": "ScholarlyArticle", "ris": "RPRT"}, "journal article"),
        ({"ris": "GEN", "resourceTypeGeneral": "Preprint"}, "preprint"),
        ({"citeproc": "article", "resourceType": "book"}, "other"),
        ({}, ""),
    ],
)
def test_the_first_specific_datacite_type_decides(types, expected):
    assert datacite.row(A, {"types": types}, Publishers()).type == expected


@pytest.mark.parametrize(
    "name",
    [
        "(:unav)",
        "Unknown",
        "[s.n.]",
        "[S.l.] : [s.n.]",
        "Not known",
        "(:none)",
        "N/A",
        "Not available (lost)",
    ],
)
def test_a_placeholder_is_no_publisher(name):
    assert datacite.row(A, {"publisher": name}, Publishers()).publisher == ""


@pytest.mark.parametrize("name", ["SLAC", "SNSB", "Unknown Worlds", "Nonesuch", "Not Yet Books"])
def test_a_name_that_starts_like_a_placeholder_is_kept(name):
    assert datacite.row(A, {"publisher": name}, Publishers()).publisher == name


def test_a_publisher_is_named_by_member_then_prefix_then_record(convert, tmp_path):
    listed = tmp_path / "publishers.csv"
    listed.write_text('id,name,prefix\n1,One,10.1111\n2,"Two, Ltd",10.2222\n')
    works = [
        work("10.2222/a", member="1", publisher="Own"),
        work("10.2222/b", member="3", publisher="Own"),
        work("10.3333/c", member="3", publisher="Own"),
    ]
    rows = convert("crossref", *works, publishers=listed).citing
    expected = ["One [crossref:1]", "Two, Ltd [crossref:2]", "Own [crossref:3]"]
    assert [row["publisher"] for row in rows] == expected
    rows = convert("datacite", dataset("10.1111/d", publisher="Own"), publishers=listed).citing
    assert rows[-1]["publisher"] == "One [datacite:1]"


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ("", "line 1: expected a CSV header"),
        ("id,name,prefix\n1,A, B,10.1\n", "line 2: 4 cells, where the header has 3"),
    ],
)
def test_a_bad_publishers_file_is_refused_with_its_line(convert, tmp_path, content, error):
    (tmp_path / "publishers.csv").write_text(content)
    with pytest.raises(InputError, match=f"publishers.csv, {error}"):
        convert("crossref", work(A), publishers=tmp_path / "publishers.csv")


@pytest.mark.parametrize(
    ("written", "cell"),
    [
        ("Tides &lt;i&gt;in situ&lt;/i&gt;", "Tides in situ"),
        ("H&amp;lt;SUB&amp;gt;2&amp;lt;/SUB&amp;gt;O &amp;amp; ice", "H2O & ice"),
        ('<mml:math xmlns:mml="x"><mml:mi>T</mml:mi></mml:math><mml:mspace/>', "T"),
        ("<p>One<br>two</p><p>three <i>cut", "One two three cut"),
        ("<tide>High</tide> <!-- note --><![CDATA[water]]>", "High water"),
        ("The <Tide> project, List<T>, Pair<A> and vector<int>", None),
        ("Universität <Marburg>, the <111> face, a<b and c>d, x[y[0]]>1", None),
        ("AT&T; R&D; &notes; &copyright;", None),
        ("At &lt;http://example.org&gt; or &lt;T&gt;", "At <http://example.org> or <T>"),
    ],
)
def test_markup_goes_and_nothing_else(written, cell):
    assert cells.prose(written) == (cell or written)


def test_no_cell_keeps_markup(convert):
    marked = "&lt;i&gt;{}&lt;/i&gt;".format
    person = [{"family": marked("Doe"), "given": "<scp>Jo</scp>"}, {"name": marked("Lab")}]
    fields = {name: marked(7) for name in ("title", "issue", "volume", "page", "publisher")}
    record = work(A, author=person, editor=person, **fields) | {"container-title": marked(7)}
    (row,) = convert("crossref", record).citing
    assert "|".join(row.values()) == f"doi:{A}|7|Doe, Jo; Lab|7|7|7||7-7||7|Doe, Jo; Lab"


def test_a_datacite_record_takes_its_place_from_what_it_is_part_of():
    whole = {"relationType": "IsPartOf", "relatedIdentifierType": "ISSN", "volume": 7, "issue": "2"}
    attributes = {
        "container": {"identifierType": "ISSN", "issue": "1", "firstPage": "583"},
        "relatedIdentifiers": [
            whole | {"relatedIdentifierType": "URL", "volume": "9"},
            whole | {"firstPage": "583", "lastPage": 584},
        ],
    }
    row = datacite.row(A, attributes, Publishers())
    assert (row.volume, row.issue, row.page) == ("7", "1", "583-584")


def test_dates_are_padded_on_request(convert):
    written = ["2012-3-1", "2011-02-01T17:22:41Z", "19 May 2016", "2010/2012", "2010-2012", "n.d."]
    records = [
        dataset(f"{A}{n}", dates=[{"dateType": "Issued", "date": date}])
        for n, date in enumerate(written)
    ]
    dates = [row["pub_date"] for row in convert("datacite", *records, iso_dates=True).citing]
    assert dates == ["2012-03-01", "2011-02-01", "2016", "2010", "2010", ""]


KEYS = st.sampled_from(
    "title titles type types ris ISSN issued date-parts page member publisher name container dates"  # noqa: SIM905
    " identifiers identifierType reference DOI relatedIdentifiers relationType".split()
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=10,
)


@given(st.dictionaries(KEYS, JSON, max_size=8))
def test_fields_of_any_type_give_a_row_of_single_lines(fields):
    for row in (crossref.row(A, fields, Publishers()), datacite.row(A, fields, Publishers())):
        assert row.id == f"doi:{A}"
        assert len("".join(row).splitlines()) == 1
    assert (
        links.of_crossref(A, fields, True).cites == links.of_datacite(A, fields, True).cites == []
    )
