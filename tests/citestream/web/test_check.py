import json
from dataclasses import asdict

from citestream import Checker
from citestream.web.checking import MAX_BYTES, MAX_REFERENCES
from tests.support.library import MAIN, REFERENCE


def test_the_route_gives_the_rows_of_the_python_api(shelf):
    text = f"{REFERENCE}\n{MAIN}\nMüller, J. (1999). Nothing that is here. Tides, 1, 2."
    answer = shelf.post("/api/check", content=text.encode("utf-16")).json()
    with Checker(shelf.state) as checker:
        rows = [asdict(row) for row in checker.text(text, "the bibliography")]
        assert answer == json.loads(json.dumps({"rows": rows, "summary": checker.summary()}))
    assert [row["status"] for row in rows] == ["addable", "ok", "not-found"]


def test_the_route_refuses_what_is_too_large_or_no_bibliography(shelf):
    for content, status, cause in [
        (b"x" * (MAX_BYTES + 1), 413, "over 2 MiB"),
        (b"10.5555/a\n" * (MAX_REFERENCES + 1), 413, "over 1,000 references"),
        (b"%PDF-1.7", 400, "a PDF"),
        (b"", 400, "no reference"),
    ]:
        reply = shelf.post("/api/check", content=content)
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True)
