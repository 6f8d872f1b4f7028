"""No text in a reference or a record makes the rules fail, which would stop a whole load."""

import orjson
from hypothesis import example, given, settings
from hypothesis import strategies as st

from citecore import records
from processors.match.join.subjects import keys_of, subjects_of
from processors.match.rules import decision
from processors.match.rules.clues import clues_of, count_parts
from tests.support import articles

PIECES = [
    *' (),.-\u2013;:/"&\n\t\x00\\',
    *["²", "٣", "①", "\uff11\uff19\uff19\uff19", "İ", "ß", "中", "<i>", "&amp;", "[1] ", "[2] "],
    *["0", "1999", "177p", "16a", "IV", "9" * 5000, "vol.", "pp.", "et al.", "ISBN 978", "www."],
    *articles.in_text(1).split(),
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
OF_REFERENCE = ["unstructured", "author", "article-title", "volume", "first-page", "year", "ISBN"]


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from(OF_REFERENCE), TEXT | TEXT.map(articles.in_text(1).__add__)),
    st.dictionaries(st.sampled_from(["title", "container-title", "volume", "page"]), TEXT),
)
@example({"unstructured": "Smith, A. Tides. Marsh Press, 177p."}, {})
def test_a_reference_has_keys_and_at_most_the_one_match(reference, fields):
    record = orjson.dumps(articles.article("10.5555/t", 1) | fields)
    (holder,) = subjects_of(records.decode(record), True).holders
    for part in range(1, count_parts(reference.get("unstructured")) + 1):
        assert all(keys_of(orjson.dumps(reference), part))
        scorer = decision.CandidateScorer(clues_of(reference, part), "10.5555/c", 0)
        choice = decision.choose(scorer.contenders({"key": {holder.doi: holder.target}}))
        assert choice is None or choice.doi == holder.doi
