"""`Closable`: one way for everything that holds files, processes or connections to be let go."""

from abc import ABC, abstractmethod
from typing import Self


class Closable(ABC):
    """Gives a class with a `close` method the use of `with`."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
