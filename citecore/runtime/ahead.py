"""Running an iterator in a thread, a little ahead of whoever takes its items."""

import queue
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def read_ahead(items: Iterable[Item], most: int) -> Iterator[Item]:
    """The same items, of which up to `most` are made before they are asked for.

    An exception comes in its place among them. The thread ends once the caller has stopped asking.
    """
    ready: queue.SimpleQueue[list[Item] | BaseException] = queue.SimpleQueue()
    room, given_up = threading.Semaphore(most), threading.Event()

    def make() -> None:
        try:
            for item in items:
                ready.put([item])
                del item
                room.acquire()
                if given_up.is_set():
                    return
            ready.put([])
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=make, daemon=True).start()
    try:
        while found := ready.get():
            if isinstance(found, BaseException):
                raise found
            room.release()
            yield found.pop()
    finally:
        given_up.set()
        room.release()
