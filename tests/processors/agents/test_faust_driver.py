"""The private names of Faust and aiokafka that the driver rests on, and that only it uses."""

import inspect
import re

import aiokafka
import pytest
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.transport.drivers import aiokafka as stock

from processors.agents.host import faust_driver
from tests.support.data import ROOT

THREAD = stock.AIOKafkaConsumerThread
USED = {
    "_create_worker_consumer": (THREAD._create_consumer, "self._create_worker_consumer(transport)"),
    "_fetch_records": (THREAD.getmany, "self._fetch_records,"),
    "_ensure_consumer": (THREAD.getmany, "self._ensure_consumer()"),
    "_new_consumer_thread": (stock.ThreadDelegateConsumer.__init__, "self._new_consumer_thread()"),
    "_thread": (stock.ThreadDelegateConsumer.__init__, "self._thread = "),
    "_to_message": (stock.Consumer.getmany, "self._to_message"),
    "_coordinator": (aiokafka.AIOKafkaConsumer.getmany, "self._coordinator.check_errors()"),
    "_subscription": (aiokafka.AIOKafkaConsumer.commit, "self._subscription.subscription"),
}
"""Each name, with a function of the library and the way in which that uses it."""


@pytest.mark.parametrize("name", USED)
def test_the_libraries_still_use_it_as_we_do(name):
    function, use = USED[name]
    assert use in inspect.getsource(function)


def test_the_driver_uses_no_others():
    source = inspect.getsource(faust_driver)
    ours = {
        "_assignment",
        "_committing",
        "_last_stretch",
        "_follow_cursors",
        "_watch_group",
        "_fetch_numbers",
        "_fetching",
        "_next_stretches",
        "_fetch_up_to_now",
    }
    assert set(re.findall(r"(?:\.|    def |    async def )(_[a-z]\w+)", source)) - ours == set(USED)
    assert callable(GroupCoordinator.check_errors)


def test_no_other_agent_module_reaches_into_another_object():
    modules = set((ROOT / "processors" / "agents").rglob("*.py")) - {
        ROOT / "processors/agents/host/faust_driver.py"
    }
    reaching = re.compile(r"(?<!\bself)\._(?!replace\b|exit\b)[a-z]\w*")
    assert {
        path.name: found for path in modules if (found := reaching.findall(path.read_text()))
    } == {}
