"""Reading exports as answers, and comparing them with the embedded runner's."""

from tests.chaos import circles, relations
from tests.chaos.product import last_line
from tests.chaos.truth import Answer
from tests.support.data import read_jsonl, write_jsonl
from tests.support.outputs import NAMES, differing, output_flags

_DISJOINT = [name for name in NAMES if name != "datacite_failed"]


def answer_of(line):
    """A line of an export or of `lookup`."""
    return Answer(line.get("arxiv_id") or line["doi"], "reason" not in line, line["cited_by"])


def answers_in(folder):
    return [answer_of(line) for name in _DISJOINT for line in read_jsonl(folder / f"{name}.jsonl")]


def citations_in(folder):
    """{(cited, citing): (is_valid, entry)}"""
    answers = answers_in(folder)
    return {(a.cited, entry["doi"]): (a.is_valid, entry) for a in answers for entry in a.entries}


def contrast(found, right):
    """How two results of `citations_in` differ, in words; empty if they do not."""
    kinds = {
        "false": found.keys() - right.keys(),
        "missing": right.keys() - found.keys(),
        "different": {key for key in found.keys() & right.keys() if found[key] != right[key]},
    }
    parts = [
        f"{len(keys):,} {kind}, such as {min(keys)[1]} citing {min(keys)[0]}"
        for kind, keys in kinds.items()
        if keys
    ]
    return f"against {len(right):,} citations: {'; '.join(parts)}" if parts else ""


def contrast_with_alias_rules(records, folder):
    """How the export in `folder` differs from what the aliases in `records` mean, if it does."""
    found = circles.made_by_rings_and_fans(citations_in(folder))
    return contrast(dict.fromkeys(found), dict.fromkeys(circles.right_citations(records)))


def contrast_with_embedded(product, records, folder, is_matching):
    """How the export in `folder` differs from the embedded runner's of `records`, if it does."""
    right = _embedded_folder(product, records, is_matching)
    if not right.exists():
        right.mkdir()
        path = write_jsonl(right / "input", (record.json for record in records))
        replay = ["replay", path, "--no-feed", *["--match"] * is_matching]
        replay += ["--relations"] * product.has_relations
        for command in (replay, ["export", *output_flags(right)]):
            done = product.run(*command, "--state", right / "state", "--workers", 1)
            assert done.returncode == 0, last_line(done.stderr)
    if names := differing(folder, right):
        return contrast(citations_in(folder), citations_in(right)) or f"in the bytes of {names}"
    return ""


def contrast_of_statements(product, records, is_matching):
    """How the sinks' versions, notices and counts differ from the embedded runner's, if they do.

    Call it at rest, after `contrast_with_embedded`.
    """
    asked = ["lookup", *relations.PAPERS, *relations.DEPOSITS, "--counts", "--with-versions"]
    found, right = (
        set(product.run(*asked, "--state", state, wait_seconds=60).stdout.splitlines())
        for state in (product.sinks, _embedded_folder(product, records, is_matching) / "state")
    )
    assert right, "the embedded runner gave no answer"
    return f"lacks the row {min(right - found)}" if right - found else ""


def _embedded_folder(product, records, is_matching):
    return product.folder / f"embedded-{len(records)}{'-match' * is_matching}"
