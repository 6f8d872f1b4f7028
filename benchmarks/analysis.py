"""Time and memory of `citestream analyze` on synthetic dumps of growing size.

    python benchmarks/analysis.py 1000000 10000000

Each size gets an OpenAlex dump, Meta CSV and RDF whose right results are known, and checked.
Memory is read from /proc, so this runs on Linux only.
"""

import argparse
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from isal import igzip

PART = 100_000
RDF_PART = 1000

# A resource's fate follows from its number modulo 100. All others map by their one DOI.
TWO_DOIS, SHARED_DOI, PMID_ONLY, JOURNAL = 0, 2, 4, 5
SECOND_WORKS = (TWO_DOIS + 1, SHARED_DOI + 1)
OMID_ONLY = range(6, 8)
NOT_IN_OPENALEX = range(10, 20)

META, PROV = "https://w3id.org/oc/meta/br/", "http://www.w3.org/ns/prov#"
AUTHORS = json.dumps(
    [{"author": {"id": f"https://openalex.org/A{n}", "display_name": "A. B."}} for n in range(8)]
)


def scrambled(number: int) -> int:
    """Distinct for distinct numbers, and in no order that a sort could profit from."""
    return number * 2_654_435_761 % 9_999_999_967


def doi(number: int) -> str:
    return f"10.{6000 + number // 100 % 20}/j.synthetic.{scrambled(number)}"


def issn(number: int) -> str:
    return f"{number // 100:08}"


def work(number: int) -> str:
    own = doi(number - 1 if number % 100 == SHARED_DOI + 1 else number)
    pmid = f',"pmid":"https://pubmed.ncbi.nlm.nih.gov/{number}"' if number % 4 == 0 else ""
    return (
        f'{{"id":"https://openalex.org/W{scrambled(number)}","title":"Synthetic work {number}",'
        f'"ids":{{"doi":"https://doi.org/{own}"{pmid}}},"type":"article",'
        f'"primary_location":{{"version":"publishedVersion"}},"authorships":{AUTHORS}}}\n'
    )


def external_ids(number: int) -> str:
    slot = number % 100
    if slot == TWO_DOIS:
        return f"doi:{doi(number)} doi:{doi(number + 1)}"
    if slot == PMID_ONLY:
        return f"pmid:{number}"
    if slot == JOURNAL:
        return f"issn:{issn(number)}"
    if slot in OMID_ONLY:
        return ""
    return f"doi:{doi(number)}" + (".absent" if slot in NOT_IN_OPENALEX else "")


def resources(first: int, count: int) -> Iterator[int]:
    return (n for n in range(first, first + count) if n % 100 not in SECOND_WORKS)


def entity(number: int) -> str:
    identified = f',"http://purl.org/spar/datacite/hasIdentifier":[{{"@id":"id/{number}"}}]'
    return (
        f'{{"@id":"{META}{scrambled(number)}","@type":["http://purl.org/spar/fabio/JournalArticle"]'
        f"{'' if number % 100 in OMID_ONLY else identified}}}"
    )


def history(number: int) -> str:
    return (
        f'{{"@graph":[{{"{PROV}specializationOf":[{{"@id":"{META}{scrambled(number)}"}}],'
        f'"{PROV}hadPrimarySource":[{{"@id":"https://source-{number % 3}.example/"}}]}}]}}'
    )


def zipped(name: str, text: str) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, text)
    return buffer.getvalue()


def write_gzip(path: Path, lines: Iterator[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(igzip.compress("".join(lines).encode(), 1))


def generate(folder: Path, works: int) -> None:
    for first in range(0, works, PART):
        numbers, part = range(first, first + PART), f"updated_date=2026-01-01/part_{first:010}.gz"
        write_gzip(folder / "openalex/works" / part, map(work, numbers))
        sources = (
            f'{{"id":"https://openalex.org/S{n}","ids":{{"issn":["{issn(n)}"]}}}}\n'
            for n in numbers[JOURNAL::100]
        )
        write_gzip(folder / "openalex/sources" / part, sources)
        rows = (
            f'"omid:br/{scrambled(n)} {external_ids(n)}","Synthetic work {n}","journal article"\n'
            for n in resources(first, PART)
        )
        write_gzip(folder / f"meta/{first:010}.csv.gz", iter(['"id","title","type"\n', *rows]))
    with zipfile.ZipFile(folder / "br.zip", "w") as archive:
        for first in range(0, works, RDF_PART):
            entities = ",".join(map(entity, resources(first, RDF_PART)))
            histories = ",".join(map(history, resources(first, RDF_PART)))
            archive.writestr(f"br/{first}.zip", zipped("1.json", f'[{{"@graph":[{entities}]}}]'))
            archive.writestr(f"br/{first}/prov/se.zip", zipped("se.json", f"[{histories}]"))


def check(folder: Path, works: int) -> None:
    def results(name: str) -> dict:
        return json.loads((folder / f"analysis/{name}.json").read_text())

    percent = works // 100
    outcomes = [results("mapping")[name] for name in ("mapped", "multi_mapped", "non_mapped")]
    assert outcomes == [84 * percent, 2 * percent, 10 * percent], outcomes
    assert results("categories")["works"] == {"journal article": {"A": percent, "C": percent}}
    by_source = results("unmapped")["journal article"].values()
    assert sum(counts["omid_only"] for counts in by_source) == 2 * percent
    assert sum(counts["other_pids"] for counts in by_source) == 10 * percent


def resident_bytes(pid: int) -> int:
    """Of a process and all its descendants."""
    total = 0
    with suppress(OSError):  # it has just ended
        total = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(resident_bytes(int(child)) for child in children.read_text().split())
    return total


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(folder: Path, arguments: list[str]) -> str:
    command = [sys.executable, "-m", "citestream", "analyze", *arguments, "--log-level", "warn"]
    started, cpu_before, peak = time.monotonic(), cpu_seconds(), 0
    with subprocess.Popen(command, cwd=folder) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.05)
    if process.returncode:
        sys.exit(f"`analyze {arguments[0]}` failed")
    wall, cpu = time.monotonic() - started, cpu_seconds() - cpu_before
    return f"{wall:.1f} | {cpu:.1f} | {peak / 1e6:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="+", type=int, metavar="WORKS")
    parser.add_argument("--memory", metavar="MIB", help="passed on to the commands")
    options = parser.parse_args()
    if any(works < PART or works % PART for works in options.sizes):
        parser.error(f"each size must be a multiple of {PART:,}")
    memory = ["--memory", options.memory] if options.memory else []
    print("| works | command | wall s | CPU s | peak MB |\n|---:|---|---:|---:|---:|")
    for works in options.sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            generate(folder, works)
            for arguments in (
                ["map", "--meta", "meta", "--openalex", "openalex"],
                ["unmapped", "--rdf", "br.zip"],
                ["multi-mapped", "--openalex", "openalex"],
            ):
                figures = measure(folder, arguments + memory)
                print(f"| {works:,} | `{arguments[0]}` | {figures} |", flush=True)
            check(folder, works)


if __name__ == "__main__":
    main()
