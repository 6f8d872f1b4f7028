"""Records that state things of other works, of journals and of people."""

from tests.support.data import dataset, work

PAPER, NOTICE, ABSENT = "10.5555/paper", "10.5555/notice", "10.5555/absent"
PRINT, ONLINE, OTHER = "0000-0019", "0000-0027", "0000-0035"
ORCID = "0000-0002-1825-0097"
DATA = "10.5556/data"


def link(doi, kind="retraction", date=(2020, 6, 5), source="publisher"):
    """An entry of `update-to` or `updated-by`."""
    return {"DOI": doi, "type": kind, "source": source, "updated": {"date-parts": [list(date)]}}


def titled(doi, *references, title="A study", date=(2018,), to=(), by=(), **fields):
    said = {"title": [title], "issued": {"date-parts": [list(date)]}, "type": "journal-article"}
    links = {name: list(own) for name, own in (("update-to", to), ("updated-by", by)) if own}
    return work(doi, *references, **{"container-title": ["Examples"]} | said | links | fields)


def by_author(orcid=ORCID):
    return {"author": [{"family": "Carberry", "given": "J.", "ORCID": f"http://orcid.org/{orcid}"}]}


def data_set(updated, orcid):
    ids = [{"nameIdentifier": orcid, "nameIdentifierScheme": "ORCID"}] if orcid else []
    creators = [{"name": "Carberry, J.", "nameIdentifiers": ids}]
    return dataset(DATA, titles=[{"title": "Data"}], creators=creators, updated=updated)


FIRST = [
    titled(PAPER, ISSN=[PRINT], **by_author()),
    titled(NOTICE, title="Retraction: A study", date=(2020,), to=[link(PAPER), link(ABSENT)]),
    titled("10.5555/both", PAPER, date=(2019,), ISSN=[PRINT, ONLINE]),
    titled("10.5555/moved", PAPER, date=(2020, 6), ISSN=[ONLINE], **by_author()),
    titled("10.55551/later", PAPER, ABSENT, date=(2020, 6, 6), ISSN=[OTHER]),
    data_set(1, ORCID),
]
SECOND = [
    titled(NOTICE, title="Retraction: A study", date=(2020,), to=[link(ABSENT)], indexed=2),
    titled("10.5555/moved", PAPER, date=(2020, 6), ISSN=[OTHER], indexed=2),
    data_set(2, None),
]
"""Versions that take back a retraction, an ISSN and two ORCID iDs."""
