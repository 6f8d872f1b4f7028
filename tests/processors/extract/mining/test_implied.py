import pytest

from citestream import extract_matches

CASES = [
    ("papers.ssrn.com/sol3/papers.cfm?abstract_id=9100001.", "10.2139/ssrn.9100001"),
    ("Available at SSRN 9100001", "10.2139/ssrn.9100001"),
    ("bioRxiv 2019:990001", "10.1101/990001"),
    ("medRxiv 2020.05.06.20990001v2", "10.1101/2020.05.06.20990001"),
    ("bioRxiv 2026.01.02.990001", "10.64898/2026.01.02.990001"),
    ("biorxiv.org/content/early/2016/03/04/990001.full.pdf", "10.1101/990001"),
    ({"journal-title": "bioRxiv", "first-page": "990001"}, "10.1101/990001"),
    ("zenodo.org/records/9900001#.Yab", "10.5281/zenodo.9900001"),
    ("figshare.com/articles/dataset/Tides_2020/9900001", "10.6084/m9.figshare.9900001"),
    ("figshare.com/articles/Tides/9900001/2", "10.6084/m9.figshare.9900001.v2"),
    ("CRAN.R-project.org/package=Tide.Tools.", "10.32614/cran.package.tide.tools"),
    ("nature.com/articles/s41586-099-00001-1.pdf", "10.1038/s41586-099-00001-1"),
    ("nature.com/articles/ncomms.2099.1.", "10.1038/ncomms.2099.1"),
    ("elifesciences.org/articles/99001", "10.7554/elife.99001"),
    ("aclanthology.org/2099.acl-long.1/", "10.18653/v1/2099.acl-long.1"),
    ("aclweb.org/anthology/P99-1001.pdf", "10.3115/v1/p99-1001"),
    ("dl.acm.org/citation.cfm?doid=9900001.9900002", "10.1145/9900001.9900002"),
]


def found(reference, *registered, **options):
    fields = {"unstructured": reference} if isinstance(reference, str) else reference
    return [(m.id, m.repair) for m in extract_matches(fields, registered=registered, **options)]


@pytest.mark.parametrize(("reference", "doi"), CASES)
def test_an_implied_doi_counts_only_if_it_is_registered_and_repairs_are_on(reference, doi):
    assert found(reference, doi) == [(doi, "implied")]
    assert found(reference) == found(reference, doi, repair=False) == []


@pytest.mark.parametrize(
    ("text", "lure"),
    [
        ("SSRN Electronic Journal, 2019, 1-40", "10.2139/ssrn.2019"),
        ("ssrn.com/sol3/cf_dev/AbsByAuth.cfm?per_id=9100001", "10.2139/ssrn.9100001"),
        ("bioRxiv. Funded by grant 990001", "10.1101/990001"),
        ("sandbox.zenodo.org/record/9900001", "10.5281/zenodo.9900001"),
    ],
)
def test_another_number_implies_nothing(text, lure):
    assert found(text, lure) == []


def test_a_reference_that_spells_its_doi_implies_no_other():
    concept, version = "10.5281/zenodo.9900001", "10.5281/zenodo.9900002"
    address = "zenodo.org/record/9900002"
    assert found(f"{address} doi:{concept}", concept, version) == [(concept, None)]
    assert found({"DOI": "10.5555/q7", "URL": address}, version) == [("10.5555/q7", None)]
