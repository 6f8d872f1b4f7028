import pytest
from hypothesis import given
from hypothesis import strategies as st

from citecore.ids.skeleton import may_stand_for, skeleton, skeletons


@pytest.mark.parametrize(
    ("written", "doi"),
    [
        ("10.5555/jpt201609009", "10.5555/j.pt.2016.09.009"),
        ("10.5555_a-1", "10.5555/a.1"),
        ("10.5555/quar-terly.20-19", "10.5555/quarterly.2019"),
        ("10.5555/inter\u0441onf.123\u0425", "10.5555/interconf.123x"),
        ("10.555l/s0l4o-6", "10.5551/s0140-6"),
        ("10.5555/\uff41\uff11", "10.5555/a1"),
    ],
)
def test_separators_and_look_alikes_may_differ(written, doi):
    assert skeleton(written) == skeleton(doi) and may_stand_for(written, doi)


@pytest.mark.parametrize(
    ("written", "doi"),
    [
        ("10.5555/jep.1.2.13", "10.5555/jep.12.1.3"),
        ("10.5555/zenodo.123.45", "10.5555/zenodo.12345"),
        ("10.5555/1.abc", "10.55551/abc"),
        ("10.5555/1apl0", "10.5555/1ap10"),
    ],
)
def test_another_work_with_the_same_skeleton_is_refused(written, doi):
    assert skeleton(written) == skeleton(doi) and not may_stand_for(written, doi)


@given(st.lists(st.text("lo10aA.-_/ \u0441\u2013\xe9\xdf\u0130", min_size=1)))
def test_many_at_once_give_the_same_and_any_text_stands_for_itself(texts):
    texts = [text.replace("A", "") for text in texts]
    assert skeletons([text.encode() for text in texts]) == [skeleton(t).encode() for t in texts]
    assert all(may_stand_for(f"{text}1", f"{text}1") for text in texts)
