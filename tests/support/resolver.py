"""doi.org's agency API."""

from urllib.parse import unquote

from tests.support.loopback import Reply


def asked_about(request):
    return unquote(request.path.split("/", 2)[2])


def agency_api(agencies):
    """Answers from {DOI: agency}. As at doi.org, what does not exist comes with HTTP 200."""
    known = agencies | {doi.partition("/")[0]: agency for doi, agency in agencies.items()}

    def answer(request):
        route, _, names = request.path[1:].partition("/")
        assert route in ("doiRA", "ra")
        return Reply(
            [
                {"DOI": name, "RA": known[name]}
                if name in known
                else {"DOI": name, "status": "DOI does not exist"}
                for name in map(unquote, names.split(","))
            ]
        )

    return answer
