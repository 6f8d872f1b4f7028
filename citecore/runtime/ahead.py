"""Running an iterator in a thread, a little ahead of whoever takes its items."""

import queue
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_PAUSE_SECONDS = 2


def read_ahead(items: Iterable[Item], most: int, pause: Item | None = None) -> Iterator[Item]:
    """The same items, of which up to `most` are made before they are asked for.

    An exception comes in its place among them. The thread ends once the caller has stopped asking.
    A `pause` is put in after each item that no other follows within `_PAUSE_SECONDS`.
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
        found = ready.get()
        while found:
            if isinstance(found, BaseException):
                raise found
            room.release()
            yield found.pop()
            try:
                found = ready.get(timeout=None if pause is None else _PAUSE_SECONDS)
            except queue.Empty:
                assert pause is not None
                yield pause
                found = ready.get()
    finally:
        given_up.set()
        room.release()
