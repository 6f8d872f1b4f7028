import hashlib
import json

import pytest

import citestream
from citestream import Ref, RefParseError
from tests.support.cli import run


@pytest.mark.parametrize(
    ("given", "kind", "bare", "normalised"),
    [
        (
            "DOI:10.1103/PhysRevLett.130.200601",
            "doi",
            "10.1103/PhysRevLett.130.200601",
            "10.1103/physrevlett.130.200601",
        ),
        ("https://doi.org/10.5555/A%3Cb%3E", "doi", "10.5555/A<b>", "10.5555/a<b>"),
        ("10.5555/ÉA", "doi", "10.5555/ÉA", "10.5555/Éa"),
        ("arXiv:2401.12345v2", "arxiv", "2401.12345v2", "2401.12345"),
        ("math.CA/0611800v1", "arxiv", "math.CA/0611800v1", "math/0611800"),
        ("https://arxiv.org/pdf/1805.12345v3.pdf", "arxiv", "1805.12345v3", "1805.12345"),
    ],
)
def test_a_ref_keeps_case_and_version_apart_from_its_normalised_form(given, kind, bare, normalised):
    ref = Ref.parse(given)
    assert (ref.kind, ref.as_input_str(), ref.normalised) == (kind, bare, normalised)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("doi:2401.12345", "not a DOI"),
        ("10.5555/", "not a DOI"),
        ("10.5555/a\nb", "not a DOI"),
        ("arxiv:10.5555/a", "not an arXiv id"),
        ("1913.12345", "not an arXiv id"),
        ("", "not an arXiv id"),
    ],
)
def test_the_scheme_picks_the_parser_whose_error_is_raised(given, cause):
    with pytest.raises(RefParseError, match=cause):
        Ref.parse(given)


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ("doi:10.1103/PhysRevLett.130.200601", "doi_10.1103_PhysRevLett.130.200601"),
        ("doi:10.1234/foo  bar", "doi_10.1234_foo_bar"),
        ("10.1234/_a__b_(c)", "doi_10.1234_a_b_c"),
        ("hep-th/9802123v2", "arxiv_hep-th_9802123v2"),
    ],
)
def test_a_safekey_has_single_underscores_for_unsafe_characters(given, key):
    assert Ref.parse(given).safekey() == key


def test_a_long_safekey_is_cut_and_ends_in_a_digest_of_the_unescaped_form():
    digest = hashlib.sha256(b"doi_10.1234/" + b"a" * 300).hexdigest()[:8]
    assert Ref.parse("10.1234/" + "a" * 300).safekey() == f"doi_10.1234_{'a' * 180}_{digest}"


@pytest.mark.parametrize(("version", "tail"), [("v2", b"v2"), (None, b"")])
def test_the_canonical_digest_joins_its_parts_with_zero_bytes(version, tail):
    promoted = Ref.parse("doi:10.1234/Ab").promote("crossref", version)
    assert promoted.digest() == hashlib.sha256(b"doi\x0010.1234/Ab\0crossref\0" + tail).digest()


def test_the_id_command_prints_kind_id_and_safekey():
    printed = json.loads(run("id", "arXiv:2401.12345v2").stdout)
    assert printed == {"kind": "arxiv", "id": "2401.12345v2", "safekey": "arxiv_2401.12345v2"}
    promoted = json.loads(run("id", "10.1234/a", "--profile", "crossref").stdout)
    assert promoted["digest"] == hashlib.sha256(b"doi\x0010.1234/a\0crossref\0").hexdigest()
    assert "not an arXiv id" in run("id", "nonsense", status=1).stderr


def test_every_public_name_loads():
    assert [getattr(citestream, name).__name__ for name in citestream.__all__] == citestream.__all__
