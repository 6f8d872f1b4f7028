import pytest

from tests.support.managed import ManagedBroker
from tests.support.sharing import shared
from tests.support.tools import require_tools


@pytest.fixture(scope="session")
def managed(tmp_path_factory):
    require_tools("java", "javac", "mvn", "openssl")
    with shared(ManagedBroker, tmp_path_factory) as broker:
        yield broker
