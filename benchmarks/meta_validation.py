"""Check the files of `citestream convert` with OpenCitations' oc-validator, offline.

Run it with an interpreter that has oc-validator. It counts the findings by kind, with examples.
"""

import argparse
import csv
import json
import socket
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from oc_validator.main import Validator


def findings(table: Path, scratch: Path) -> Iterator[tuple[str, str]]:
    """The kind of each finding, and the cells that it is about."""
    # oc-ds-converter writes `citing,cited`, as we do, but the validator knows other names.
    text = table.read_text("utf-8").replace('"citing","cited"', '"citing_id","cited_id"', 1)
    (copy := scratch / "table.csv").write_text(text, "utf-8")
    with Validator(str(copy), str(scratch), False, verify_id_existence=False) as validator:
        validator.validate()
    rows = list(csv.DictReader(text.splitlines()))
    for report in scratch.glob("*.jsonl"):
        for finding in map(json.loads, report.read_text("utf-8").splitlines()):
            row, columns = next(iter(finding["position"]["table"].items()))
            kind = f"{finding['error_type']} {finding['error_label']} in {', '.join(columns)}"
            yield kind, " | ".join(rows[int(row)][column][:60] for column in columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="of `citestream convert`")
    parser.add_argument("--examples", type=int, default=3)
    given = parser.parse_args()
    socket.socket.connect = socket.getaddrinfo = lambda *_: sys.exit("a network call was tried")
    csv.field_size_limit(sys.maxsize)
    for table in sorted([*given.output.glob("*.csv"), *given.output.glob("citations/*.csv")]):
        by_kind = defaultdict(list)
        with tempfile.TemporaryDirectory() as scratch:
            for kind, cells in findings(table, Path(scratch)):
                by_kind[kind].append(cells)
        print(f"{table}: {sum(map(len, by_kind.values())):,} findings")
        for kind, cells in sorted(by_kind.items()):
            print(f"  {len(cells):6,} {kind}: {list(dict.fromkeys(cells))[: given.examples]}")


if __name__ == "__main__":
    main()
