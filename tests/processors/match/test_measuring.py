"""The scripts that fit the weights and measure the result."""

import re
from collections import Counter

from benchmarks import accuracy
from benchmarks import weights as fitting
from processors.match.rules import weights
from tests.support import articles
from tests.support.data import work, write_jsonl


def test_accuracy_hides_the_publishers_dois_and_counts_right_wrong_and_missed(tmp_path, capsys):
    def asserted(number, **said):
        return said | {"DOI": f"10.5555/t{number}", "doi-asserted-by": "publisher"}

    citing = work(
        "10.5555/citer",
        asserted(1, **articles.in_fields(1)),
        asserted(2, **articles.in_fields(3)),
        asserted(3, unstructured=f"{articles.in_text(3)} https://doi.org/10.5555/t3"),
        asserted(4, unstructured="Too little. doi:10.5555/t4"),
        asserted(1),
    )
    targets = [articles.article(f"10.5555/t{number}", number) for number in range(1, 5)]
    accuracy.report(write_jsonl(tmp_path / "works.jsonl", [citing, *targets]))
    printed = capsys.readouterr().out
    assert "| all | 4 | 4 | 66.7 | 50.0 | 25.0 |" in printed
    assert "| as: text | 2 | 2 | 100.0 | 50.0 | 0.0 |" in printed
    assert "| to: journal-article | 4 |" in printed


def test_a_weight_moves_towards_its_examples_and_stays_without_any():
    good, bad, unseen = ("title", "same"), ("page", "other"), ("isbn", "same")
    examples = Counter({((good,), True): 500, ((bad,), False): 500})
    fitted = fitting.fit(examples, {good: 0, bad: 0, unseen: 7})
    assert fitted[good] == -fitted[bad] > 3 and fitted[unseen] == 7


def test_writing_the_weights_changes_nothing_else_in_their_table():
    text = weights.TABLE.read_text()
    levels = {
        (f, n): level.weight for f, own in weights.table().items() for n, level in own.items()
    }
    assert fitting.with_weights(text, levels) == text
    changed = fitting.with_weights(text, levels | {("page", "same"): 99})
    (line,) = set(changed.splitlines()) - set(text.splitlines())
    assert re.match(r"same += \{ weight = +99,", line)
