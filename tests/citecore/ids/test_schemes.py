import pytest

from citecore.ids import schemes

EXAMPLE = "0000-0002-1825-0097"  # ORCID's documented example


@pytest.mark.parametrize(
    ("scheme", "written", "canonical"),
    [
        ("orcid", EXAMPLE, EXAMPLE),
        ("orcid", f"http://orcid.org/{EXAMPLE}", EXAMPLE),
        ("orcid", f" https://www.orcid.org/{EXAMPLE}/ ", EXAMPLE),
        ("orcid", f"https://orcid.org/https://orcid.org/{EXAMPLE}", EXAMPLE),
        ("orcid", f"ORCID: {EXAMPLE}", EXAMPLE),
        ("orcid", "0000 0002 1825 0097", EXAMPLE),
        ("orcid", EXAMPLE.replace("-", "\u2013"), EXAMPLE),
        ("orcid", "000000029079593x", "0000-0002-9079-593X"),
        ("orcid", f"ORCID iD: https://orcid.org/{EXAMPLE}?lang=en", EXAMPLE),
        ("orcid", f"https://orcid.org/my-orcid?orcid={EXAMPLE}", EXAMPLE),
        ("orcid", f"<{EXAMPLE}\u200b>.", EXAMPLE),
        ("issn", "Online ISSN: 1225 4339,", "1225-4339"),
        ("issn", "ISSN (Print): 1225\u20114339", "1225-4339"),
        ("issn", "e-ISSN 0167-577\u0425", "0167-577X"),
        ("issn", "\uff11\uff12\uff12\uff15\uff0d4339", "1225-4339"),
        ("issn", "https://portal.issn.org/resource/ISSN-L/1225-4339#", "1225-4339"),
        ("issn", "12254339", "1225-4339"),
        ("issn", "ISSN 0167-577x (Print)", "0167-577X"),
        ("issn", "http://id.crossref.org/issn/1225-4339", "1225-4339"),
        ("isbn", "978-1-4822-4434-2", "9781482244342"),
        ("isbn", "ISBN-10: 0-8044-2957-x", "080442957X"),
        ("isbn", "http://id.crossref.org/isbn/978-1-4822-4434-2", "9781482244342"),
        ("doi", "https://doi.org/10.5555/A%3Cb", "10.5555/a<b"),
        ("doi", "doi:10.5555/É b", "10.5555/Éb"),
    ],
)
def test_every_written_form_gives_the_canonical_one(scheme, written, canonical):
    assert schemes.SCHEMES[scheme](written) == canonical


@pytest.mark.parametrize(
    ("scheme", "written"),
    [
        ("orcid", "0000-0002-1825-0098"),
        ("orcid", EXAMPLE + "1"),
        ("orcid", EXAMPLE[1:]),
        ("orcid", f"https://sandbox.orcid.org/{EXAMPLE}"),
        ("orcid", EXAMPLE.replace("7", "\u0667")),
        ("issn", "1225-4338"),
        ("issn", "0000-0000"),
        ("isbn", "9781482244343"),
        ("isbn", "4006381333931"),  # a good EAN, and no book
        ("isbn", ""),
        ("doi", "10.5555/ "),
    ],
)
def test_a_wrong_shape_or_check_digit_gives_none(scheme, written):
    assert schemes.SCHEMES[scheme](written) is None


def test_labelled_keeps_each_valid_id_once():
    written = ["1225-4339", "1225-4338", "0167-577x", "12254339"]
    assert schemes.labelled("issn", written) == ["issn:1225-4339", "issn:0167-577X"]
