"""A stand-in for ORCID's public API, and records and indexes that name people."""

import csv
from contextlib import contextmanager

from stdnum.iso7064 import mod_11_2

from tests.support.data import dataset, work
from tests.support.loopback import Reply, serving


def made_up_orcid(number):
    """An iD with a good check digit, from a range that ORCID does not issue."""
    digits = f"{number:015}"
    digits += mod_11_2.calc_check_digit(digits)
    return "-".join(digits[start : start + 4] for start in range(0, 16, 4))


X, Y, Z = map(made_up_orcid, (1, 2, 3))


def orcid_error(status, code, **headers):
    return Reply({"response-code": status, "error-code": code}, status, headers)


@contextmanager
def orcid_api(*issued):
    """Yields a server. Replies in its list `script` are sent first, one for each request."""

    def answer(request):
        orcid = request.path.removeprefix("/v3.0/")
        if server.script:
            return server.script.pop(0)
        if request.headers["accept"] != "application/json":
            return Reply(b"<record/>", headers={"content-type": "application/vnd.orcid+xml"})
        if orcid in issued:
            return Reply({"orcid-identifier": {"path": orcid, "host": "orcid.org"}})
        return orcid_error(404, 9016)

    with serving(answer) as server:
        server.script = []
        yield server


def credited(source, doi, *authors, editors=(), updated=1):
    """A record of `source`. A person is `"Family, Given"`, or that and an iD."""

    def entry(person):
        name, orcid = (person, None) if isinstance(person, str) else person
        family, given = name.split(", ")
        address = f"https://orcid.org/{orcid}"
        if source == "crossref":
            return {"family": family, "given": given} | ({"ORCID": address} if orcid else {})
        ids = [{"nameIdentifier": address, "nameIdentifierScheme": "ORCID"}] if orcid else []
        return {"name": name, "familyName": family, "givenName": given, "nameIdentifiers": ids}

    authors, editors = list(map(entry, authors)), list(map(entry, editors))
    if source == "crossref":
        return work(doi, indexed=updated, author=authors, editor=editors)
    editors = [editor | {"contributorType": "Editor"} for editor in editors]
    return dataset(doi, updated=updated, creators=authors, contributors=editors)


def write_index(folder, *rows):
    """A DOI-to-ORCID index of (DOI, name, iD) rows."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "0.csv").open("w", newline="", encoding="utf-8") as file:
        cells = [(doi, f"{name} [{orcid}]") for doi, name, orcid in rows]
        csv.writer(file).writerows([("id", "value"), *cells])
    return folder
