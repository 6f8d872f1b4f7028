"""A Redis snapshot of OpenCitations Meta, in which each known id is the key of a set of OMIDs."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice

from citecore.errors import ServiceError, SettingsError

_KEYS_A_REQUEST = 5000
_TIMEOUT = 30


class Snapshot:
    """One database of the snapshot, which is only read. A failure raises `ServiceError`."""

    def __init__(self, url: str, database: int, scheme: str) -> None:
        try:
            import redis
        except ImportError:
            raise SettingsError("--redis-url needs the extra: pip install '.[redis]'") from None
        try:
            pool = redis.ConnectionPool.from_url(url, socket_timeout=_TIMEOUT)
        except ValueError:
            raise SettingsError("--redis-url is not a Redis address") from None
        where = pool.connection_kwargs
        where["db"] = database  # whichever one the address names
        host = where.get("path") or f"{where.get('host', 'localhost')}:{where.get('port', 6379)}"
        self._name, self._scheme = f"Redis at {host}, database {database}", scheme
        self._client, self._failure = redis.Redis.from_pool(pool), redis.RedisError
        with self._errors():
            self._client.ping()

    def known(self, ids: Collection[str]) -> set[str]:
        """Those of `ids`, given without their scheme, that Meta has."""
        sizes: list[int] = []
        unasked = iter(ids)
        with self._errors():
            while some := list(islice(unasked, _KEYS_A_REQUEST)):
                request = self._client.pipeline(transaction=False)
                for id_ in some:
                    request.scard(f"{self._scheme}:{id_}")
                sizes += request.execute()
        return {id_ for id_, size in zip(ids, sizes, strict=True) if size}

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except self._failure as error:
            raise ServiceError(f"{self._name}: {error}") from None
