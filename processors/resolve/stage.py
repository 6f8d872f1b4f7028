"""The validate stage: tells the extract stage when a reading of a doubtful match is registered.

Its tables are partitioned by the DOI asked about, so no processor needs the whole index. Questions
and registrations may come in either order.
"""

from collections.abc import Sequence
from itertools import compress

from citecore.events import Answer, Question
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.tables import Table

# Unanswered questions are a counter row, `? <doi>`, and one row an asker, `? <doi> TAB <n>`:
# a misspelling can be as popular as the DOI itself, so askers do not share a row.


def _counter_key(doi: str) -> bytes:
    return f"? {doi}".encode()


def _asker_key(doi: str, number: int) -> bytes:
    return f"? {doi}\t{number}".encode()


def ask(index: Table, waiting: Table, questions: Sequence[Question]) -> list[Answer]:
    """Answer the questions about registered DOIs, and keep the others."""
    answers = []
    rows = index.get_many([question.doi.encode() for question in questions])
    for question, row in zip(questions, rows, strict=True):
        if row in REGISTRY_OF_ROW:
            answers.append(Answer(question.doi, question.citing))
        else:
            number = int(waiting.get(_counter_key(question.doi)) or 0)
            waiting.put(_asker_key(question.doi, number), question.citing.encode())
            waiting.put(_counter_key(question.doi), b"%d" % (number + 1))
    return answers


def announce(waiting: Table, registered: Sequence[bytes]) -> list[Answer]:
    """Answer the kept questions about DOIs that have just been registered."""
    answers: list[Answer] = []
    counters = waiting.get_many([b"? " + doi for doi in registered])
    for encoded, counter in compress(zip(registered, counters, strict=True), counters):
        if counter:
            doi = encoded.decode()
            keys = [_asker_key(doi, number) for number in range(int(counter))]
            askers = filter(None, waiting.get_many(keys))
            answers += (Answer(doi, citing.decode()) for citing in askers)
            waiting.changes.update(dict.fromkeys([*keys, _counter_key(doi)]))
    return answers
