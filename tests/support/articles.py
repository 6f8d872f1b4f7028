"""Made-up articles, each known by a number, and references to them that have no identifier."""

from tests.support.data import work

_SYLLABLES = ["ba", "de", "fi", "go", "ku", "la", "me", "ni", "po", "ru"]
JOURNAL = "Journal of Example Tides"


def _name(number):
    return "".join(_SYLLABLES[int(digit)] for digit in f"{number:04}")


def title(number):
    return f"Gauges of the {_name(number)} estuary under storm surges"


def address(number):
    return f"https://journal.example/article/{number}"


def article(doi, number, *, page=None, **fields):
    page = page or 100 + number
    described = {
        "type": "journal-article",
        "title": [title(number)],
        "author": [{"family": f"Ex{_name(number)}", "given": "A."}],
        "container-title": [JOURNAL],
        "volume": str(1 + number % 30),
        "page": f"{page}-{page}",
        "issued": {"date-parts": [[2019, 3]]},
        "resource": {"primary": {"URL": address(number)}},
    }
    return work(doi, **described | fields)


def in_fields(number):
    return {
        "author": f"Ex{_name(number)}",
        "article-title": title(number),
        "journal-title": "J. Example Tides",
        "volume": str(1 + number % 30),
        "first-page": str(100 + number),
        "year": "2019",
    }


def in_text(number):
    imprint = f"{JOURNAL}, {1 + number % 30}, {100 + number}"
    return f"Ex{_name(number)}, A. (2019). {title(number)}. {imprint}."
