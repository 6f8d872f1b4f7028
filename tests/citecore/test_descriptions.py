import itertools

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from citecore import records
from citecore.describing import crossref
from citecore.describing.works import details_of, read
from citecore.descriptions import Description
from processors.extract.citing import NO_LIST
from producers.destinations.kafka import slim
from sinks.store.locate import locate
from sinks.store.view import View
from tests.support.data import dataset, work

DOI = "10.5555/a"
WORK = {
    "title": ["Tides of\n <i>Mare</i> &amp;amp; marsh at p < 0.05 and n > 3"],
    "author": [{"family": f"Example{n}", "given": "A."} for n in range(4)],
    "issued": {"date-parts": [[2019, 3]]},
    "type": "journal-article",
    "container-title": ["Journal of Examples"],
    "ISSN": ["0000-0019", "0000-0027"],
    "volume": 12,
    "page": "3-9",
}
DATASET = {
    "titles": [{"title": "Gauges", "titleType": "Subtitle"}, {"title": "Readings"}],
    "creators": [{"name": "Example Institute"}, {"familyName": "Sample", "givenName": "Bo"}],
    "publicationYear": "2021",
    "dates": [{"date": "2021-05-06T10:00:00Z", "dateType": "Issued"}],
    "types": {"resourceTypeGeneral": "ComputationalNotebook"},
    "publisher": {"name": "Example Repository"},
}


def decoded(record):
    (found,) = records.decode(record if isinstance(record, bytes) else orjson.dumps(record))
    return found


def test_both_registries_are_read_into_one_form():
    assert details_of(decoded(work(DOI, **WORK))).description == Description(
        "Tides of Mare & marsh at p < 0.05 and n > 3",
        ["Example0, A.", "Example1, A.", "Example2, A."], 4, "2019-03", "journal-article",
        "Journal of Examples", ["0000-0019", "0000-0027"], "12", "", "3-9", False,
        ["Example3, A."], [], "", "", "",
    )  # fmt: skip
    assert details_of(decoded(dataset(DOI, **DATASET))).description == Description(
        "Readings", ["Example Institute", "Sample, Bo"], 2, "2021-05-06",
        "computational-notebook", "Example Repository",
        more_authors=[], orcids=[], member="", print_date="", online_date="",
    )  # fmt: skip
    assert details_of(decoded(dataset(DOI, "draft", **DATASET))) is None


@pytest.mark.parametrize(
    ("field", "notice", "is_retracted"),
    [
        ("updated-by", {"DOI": "10.5555/notice", "type": "retraction"}, True),
        ("updated-by", {"DOI": "10.5555/notice", "type": "correction"}, False),
        ("update-to", {"DOI": DOI.upper(), "type": "retraction"}, True),
        ("update-to", {"DOI": "10.5555/other", "type": "retraction"}, False),
    ],
)
def test_a_work_is_retracted_and_not_its_notice(field, notice, is_retracted):
    record = decoded(work(DOI, **WORK, **{field: [notice]}))
    assert details_of(record).description.retracted is is_retracted


def said_by(record):
    return read(decoded(record), NO_LIST)[0].description


@pytest.mark.parametrize(
    ("title", "subtitle", "expected"),
    [
        ("SLUICE", "canal pricing", "SLUICE: canal pricing"),
        ("Why tides?", "A <i>short</i> answer", "Why tides? A short answer"),
        ("Tides: a review", "A Review", "Tides: a review"),
        (
            "Isolates of<i>Salmonella ficta</i>from goats",
            "",
            "Isolates of Salmonella ficta from goats",
        ),
        ("Mouse<i>t</i>haplotypes", "", "Mouse t haplotypes"),
        ("Furan-2(3<i>H</i>)-ones at <i>p</i>H 7", "", "Furan-2(3H)-ones at pH 7"),
        ("<scp>T</scp>reebase in In<i>x</i>Ga", "", "Treebase in InxGa"),
        ("In<m:math>\n <m:mi>N</m:mi>\n</m:math>-fibres", "", "InN-fibres"),
        ("Solitons in<math> <mi>N</mi> </math>-fibres", "", "Solitons in N-fibres"),
        ("Of <math><mi>τ</mi><annotation>\\tau</annotation></math> pairs", "", "Of τ pairs"),
        ("<emph type='1'>In vivo</emph> List<T>", "", "In vivo List<T>"),
        ("CO&lt;sub&gt;2&lt;/sub&gt; at pH &lt; 5 &amp;amp; up", "", "CO2 at pH < 5 & up"),
    ],
)
def test_a_title_is_whole_and_plain(title, subtitle, expected):
    assert said_by(work(DOI, title=[title], subtitle=[subtitle])).title == expected


def test_dates_and_venues_beyond_journals():
    thesis = {"type": "dissertation", "issued": {"date-parts": [[None]]}, "publisher": "Library"}
    thesis |= {"approved": {"date-parts": [[2020, 5, 25]]}}
    said = said_by(work(DOI, **thesis, institution=[{"name": "University"}], member=78))
    assert (said.date, said.venue, said.member) == ("2020-05-25", "University", "78")
    assert said_by(work(DOI, **thesis)).venue == "Library"
    dates = {"published-print": {"date-parts": [[2020, 2]]}, "published-online": WORK["issued"]}
    said = said_by(work(DOI, **WORK | dates))
    assert (said.date, said.print_date, said.online_date) == ("2019-03", "2020-02", "2019-03")


def test_authors_are_kept_up_to_the_limit_and_all_are_stated():
    orcids = [f"0000-0000-0000-{n:04}" for n in range(120)]
    people = [{"family": f"F{n}", "ORCID": orcids[n] if n % 2 else None} for n in range(120)]
    described, stated = read(decoded(work(DOI, title=["T"], author=people)), NO_LIST)
    said = described.description
    assert (said.authors, said.author_count, len(said.all_authors)) == (
        ["F0", "F1", "F2"],
        120,
        100,
    )
    assert said.all_authors[-2:] == [("F98", None), ("F99", orcids[99])]
    assert list(stated.statements) == [f"orcid:{orcid}\thas" for orcid in orcids[1::2]]


JSON = st.recursive(
    st.none() | st.integers(-9, 3000) | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["date-parts", "title", "family", "name"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from([*WORK, *DATASET, "editor", "resource"]), JSON, max_size=3))
def test_a_wrongly_typed_field_costs_no_other_and_kafka_is_sent_all_that_counts(odd):
    for record in map(decoded, (work(DOI, **WORK | odd), dataset(DOI, **DATASET | odd))):
        details = details_of(record)
        assert details == details_of(decoded(slim(record)))
        assert read(record, NO_LIST) == read(decoded(slim(record)), NO_LIST)
        assert details.description.title or odd.keys() & {"title", "titles"}


TEXT = st.sampled_from(
    [
        "",
        " ",
        "a",
        " a",
        "a ",
        "a  b",
        "a ,",
        "a\xa0",
        "&lt;",
        "<i>",
        "a" * 1001,
        "RETRACTED: a",
        "0000-0002-1825-0097",
    ]
)
PEOPLE = st.lists(
    st.dictionaries(st.sampled_from(["family", "given", "name", "ORCID"]), TEXT), max_size=2
)
ODD_FIELD = st.one_of(
    st.tuples(
        st.sampled_from(["title", "subtitle", "container-title", "ISSN"]),
        st.lists(TEXT, max_size=6),
    ),
    st.tuples(st.sampled_from(["type", "volume", "issue", "page", "member"]), TEXT),
    st.tuples(st.sampled_from(["author", "editor"]), PEOPLE),
    st.tuples(
        st.sampled_from(["issued", "published-print", "published-online"]),
        st.builds(lambda parts: {"date-parts": [parts]}, st.lists(st.integers(0, 13), max_size=4)),
    ),
)


@settings(max_examples=600)
@given(st.lists(ODD_FIELD, max_size=2))
def test_the_quick_way_to_a_description_gives_what_the_general_one_does(odd):
    usual = WORK | {"title": ["Tides"], "volume": "12", "published-print": {"date-parts": [[2018]]}}
    record = decoded(work(DOI, **usual | dict(odd)))
    assert crossref.description(record) == crossref._any_description(
        record, crossref.fields(record)
    )


def test_a_field_that_is_not_utf_8_costs_no_other():
    record = decoded(orjson.dumps(work(DOI, **WORK, subtitle=["~"])).replace(b"~", b"\xff"))
    assert details_of(record) == details_of(decoded(work(DOI, **WORK)))


@pytest.mark.slow
@pytest.mark.parametrize("feed", [True, False])
def test_the_newest_description_wins_in_any_order_and_crossrefs_over_a_copy(
    pipeline, tmp_path, feed
):
    other = "10.5556/b"
    versions = [
        [work(DOI, title=["Old"], indexed=1), dataset(other, titles=[{"title": "New"}], updated=2)],
        [work(DOI, title=["New"], indexed=2), dataset(DOI, titles=[{"title": "Copy"}], updated=9)],
        [work(DOI, indexed=1), dataset(other, titles=[{"title": "Old"}], updated=1)],
    ]
    for number, order in enumerate(itertools.islice(itertools.permutations(versions), 0, 6, 2)):
        for of_crossref, of_datacite in order:
            pipeline([of_crossref], [of_datacite], state=tmp_path / str(number), feed=feed)
        with View(locate([tmp_path / str(number)])) as view:
            assert [each.title for each in view.descriptions([DOI, other]).values()] == ["New"] * 2
