from contextlib import contextmanager, suppress

import httpx
import pytest

from tests.support import library
from tests.support.cli import eventually, run, start
from tests.support.data import text, work, write_jsonl
from tests.support.loopback import free_port
from tests.support.stating import FIRST

MARKUP = "<img src=x onerror=\"document.title='run'\"><b>Bold</b>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A client of a served state, in which 10.5555/a1 has 60 asserted citers and 1 mined."""
    folder = tmp_path_factory.mktemp("site")
    works = [work(f"10.5555/citer.{n:02}", "10.5555/a1") for n in range(60)]
    works += [work("10.5555/a1", "10.5599/<i>lost1</i>x", text("arXiv:2101.00007"))]
    works += [work("10.5555/b1", text(f"{MARKUP} doi:10.5555/A1/full."))]
    run("replay", write_jsonl(folder / "works", works), "--state", folder / "state")
    with served(folder / "state") as client:
        client.markup = MARKUP
        yield client


@pytest.fixture(scope="session")
def shelf(tmp_path_factory):
    """A client of the served `library`, which no test changes."""
    with served(library.state(tmp_path_factory)) as client:
        yield client


@pytest.fixture(scope="session")
def old_sink(tmp_path_factory):
    """A client of a served sink of format 1, which has no descriptions or reference lists."""
    with served(library.of_format_1(tmp_path_factory.mktemp("old"), "sink")) as client:
        yield client


@pytest.fixture(scope="session")
def stating(tmp_path_factory):
    """A client of a served state with a journal, an author and a retracted work."""
    folder = tmp_path_factory.mktemp("stating")
    run("replay", write_jsonl(folder / "works", FIRST), "--state", folder / "state", "--workers=1")
    with served(folder / "state") as client:
        yield client


@contextmanager
def served(state, *others, port=None):
    port = port or free_port()
    with (
        start("serve", *(f"--state={each}" for each in (state, *others)), "--port", port),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):

        def has_counted():
            with suppress(httpx.TransportError):
                return client.get("/api/overview").is_success

        eventually(has_counted)
        client.state = state
        yield client
