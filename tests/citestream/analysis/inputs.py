"""Making the inputs of the analyses, and reading what they write."""

import csv
import gzip
import io
import json
from pathlib import Path

from tests.support.saving import zipped

META = "https://w3id.org/oc/meta/br/"
FABIO = "http://purl.org/spar/fabio/"
PROV = "http://www.w3.org/ns/prov#"


def openalex_work(id_, doi=None, pmid=None, pmcid=None, type_="article", version=None):
    ids = {
        "doi": doi and f"https://doi.org/{doi}",
        "pmid": pmid and f"https://pubmed.ncbi.nlm.nih.gov/{pmid}",
        "pmcid": pmcid and f"https://www.ncbi.nlm.nih.gov/pmc/articles/{pmcid}",
    }
    return {
        "id": f"https://openalex.org/{id_}",
        "ids": {scheme: value for scheme, value in ids.items() if value},
        "type": type_,
        "primary_location": version and {"version": version},
    }


def openalex_source(id_, *issns, **ids):
    return {"id": f"https://openalex.org/{id_}", "ids": {"issn": issns or None, **ids}}


def write(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_dump(*records, day="2026-01-01", root="dump/data"):
    for entity in ("works", "sources"):
        own = [record for record in records if f"/{entity[0].upper()}" in record["id"]]
        if own:
            lines = "".join(json.dumps(record) + "\n" for record in own)
            write(f"{root}/{entity}/updated_date={day}/part_000.gz", gzip.compress(lines.encode()))
            write(f"{root}/{entity}/manifest", '{"entries": []}')


def write_csv(path, *rows):
    text = io.StringIO()
    csv.writer(text, dialect="unix").writerows(rows)
    return write(path, text.getvalue())


def write_meta(*ids, type_="journal article"):
    """`meta.csv`, in which the nth cell of ids belongs to `omid:br/n`."""
    rows = [(f"omid:br/{number} {cell}", "A title", type_) for number, cell in enumerate(ids, 1)]
    return write_csv("meta.csv", ("id", "title", "type"), *rows)


def entity(number, class_=f"{FABIO}JournalArticle", identified=True):
    node = {"@id": f"{META}{number}", "@type": [f"{FABIO}Expression", *filter(None, [class_])]}
    identifiers = {"http://purl.org/spar/datacite/hasIdentifier": [{"@id": f"id/{number}"}]}
    return node | identifiers if identified else node


def history(number, *sources):
    """One snapshot for each source. None stands for a snapshot that names no source."""
    snapshots = [
        {
            "@id": f"{META}{number}/prov/se/{count}",
            "@type": [f"{PROV}Entity"],
            f"{PROV}specializationOf": [{"@id": f"{META}{number}"}],
        }
        | ({f"{PROV}hadPrimarySource": [{"@id": source}]} if source else {})
        for count, source in enumerate(sources, 1)
    ]
    return {"@id": f"{META}{number}/prov/", "@graph": snapshots}


def write_rdf(entities, histories):
    members = {
        "br/060/10000/": b"",
        "br/060/10000/1000.zip": zipped({"1000.json": json.dumps([{"@graph": entities}])}),
        "br/060/10000/1000/prov/se.zip": zipped({"se.json": json.dumps(histories)}),
    }
    return write("br.zip", zipped(members))


def rows(path):
    """Of a CSV file or a folder of them, without headers."""
    found = []
    for file in sorted(Path(path).glob("*.csv")) if Path(path).is_dir() else [Path(path)]:
        with file.open(newline="") as lines:
            found += map(tuple, list(csv.reader(lines))[1:])
    return found


def results(name):
    return json.loads(Path(f"analysis/{name}.json").read_text())


def contents(folder="analysis"):
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}
