import pytest

from citestream import Checker
from tests.citestream.checking.shelf import WORKS, load


@pytest.fixture(scope="session")
def shelf_state(tmp_path_factory):
    return load(tmp_path_factory.mktemp("checked"), WORKS)


@pytest.fixture(scope="module")
def checker(shelf_state):
    with Checker(shelf_state) as opened:
        yield opened
