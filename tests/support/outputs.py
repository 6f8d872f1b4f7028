"""Asking for every output, and reading outputs and feeds back."""

import json
import re
from collections import defaultdict

from citecore.storage.compression import zstd
from citestream import Outputs
from tests.support.cli import run
from tests.support.data import read_jsonl, write_jsonl

NAMES = ("crossref", "datacite", "arxiv", "crossref_failed", "datacite_failed", "arxiv_failed")


def every_output(folder, **more):
    folder.mkdir(exist_ok=True)
    return Outputs(**{name: folder / f"{name}.jsonl" for name in NAMES}, **more)


def output_flags(folder):
    folder.mkdir(exist_ok=True)
    return [f"--output-{name.replace('_', '-')}={folder / name}.jsonl" for name in NAMES]


def contents(folder):
    """The bytes of the 18 files of `every_output`."""
    names = [f"{name}{view}.jsonl" for name in NAMES for view in ("", "_asserted", "_mined")]
    return {name: (folder / name).read_bytes() for name in names}


def differing(folder, other, ignoring=None):
    """Names only: pytest would take minutes to show how megabytes differ.

    What the pattern `ignoring` finds does not count.
    """
    ours, theirs = contents(folder), contents(other)
    for each in (ours, theirs) if ignoring else ():
        each |= {name: re.sub(ignoring, b"", content) for name, content in each.items()}
    return [name for name, content in ours.items() if content != theirs[name]]


def citers(path):
    """{cited: {citing: provenance}}"""
    return {
        line.get("doi") or line["arxiv_id"]: {e["doi"]: e["provenance"] for e in line["cited_by"]}
        for line in read_jsonl(path)
    }


def reasons(path):
    return {line.get("doi") or line["arxiv_id"]: line["reason"] for line in read_jsonl(path)}


def feed_bytes(state, view=""):
    """The text of a view's rotated files, of either kind, and of its current one."""
    folder = state / "feed"
    names = {path.name.removesuffix(".zst") for path in folder.glob(f"changes{view}.*.jsonl*")}
    texts = []
    for name in sorted(names):
        try:
            texts.append((folder / name).read_bytes())
        except FileNotFoundError:
            texts.append(zstd.decompress((folder / f"{name}.zst").read_bytes()))
    return b"".join(texts) + (folder / f"changes{view}.jsonl").read_bytes()


def feed_lines(state, view=""):
    return [json.loads(line) for line in feed_bytes(state, view).splitlines()]


def fold(changes):
    """{output: {cited: {citing: entry}}}. Refuses a change that does not fit what came before."""
    entries, registries = {}, {}
    for change in changes:
        registries[change["cited"]] = change["registry"]
        key = change["kind"], change["cited"], change["citing"]
        assert (key in entries) == (change["op"] in ("change", "retract")), change
        if change["op"] == "retract":
            del entries[key]
        elif change["op"] != "valid":
            entries[key] = change["entry"]
    outputs = defaultdict(lambda: defaultdict(dict))
    for (kind, cited, citing), entry in entries.items():
        valid = "arxiv" if kind == "arxiv" else registries[cited]
        failed = "arxiv_failed" if kind == "arxiv" else "crossref_failed"
        outputs[valid if registries[cited] else failed][cited][citing] = entry
    return outputs


def assert_feed_folds_to_export(state, folder):
    numbers = [change["seq"] for change in feed_lines(state)]
    assert numbers == list(range(1, len(numbers) + 1))
    for view in ("", "_asserted", "_mined"):
        folded = fold(feed_lines(state, view))
        for name in set(NAMES) - {"datacite_failed"}:
            exported = {
                line.get("doi") or line["arxiv_doi"].lower(): {
                    e["doi"]: e for e in line["cited_by"]
                }
                for line in read_jsonl(folder / f"{name}{view}.jsonl")
            }
            is_same = folded[name] == exported
            assert is_same, f"{name}{view}"


def embedded(folder, records, *flags):
    """What the embedded runner makes of Crossref and DataCite records, read in one go."""
    folder.mkdir()
    run(
        "replay",
        write_jsonl(folder / "input", records),
        "--state",
        folder / "state",
        "--no-feed",
        *flags,
    )
    run("export", "--state", folder / "state", *output_flags(folder))
    return folder
