"""Where versions are kept: all recent ones in the forests topic, and the current one in Redis.

Whatever else the evolver publishes for scorers goes the same way, under names without a slash.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from sapwood.errors import InputError, SapwoodError
from sapwood_fleet import metrics
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)
KEPT_VERSIONS = 30
_KEY = re.compile(r"(?:(.*)[@#])?([0-9]{1,17})", re.DOTALL)


class Published(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def version(self) -> int: ...

    def to_bytes(self) -> bytes: ...


def is_forest(name: str) -> bool:
    """Of all published names, only a neighbourhood's has a slash."""
    return "/" in name


def version_key(name: str, version: int) -> bytes:
    return f"{name}{'@' if is_forest(name) else '#'}{version}".encode()


def parse_key(key: bytes | None) -> tuple[str, int]:
    """The name and the version, which is 0 for a key that names none."""
    found = _KEY.fullmatch((key or b"").decode(errors="replace"))
    return (found[1] or "", int(found[2])) if found else ("", 0)


def newest(changes: Iterable[tuple[bytes, bytes | None, int]]) -> dict[str, tuple[int, bytes]]:
    """Each name's latest version among the topic's records, empty if it was deleted."""
    found: dict[str, tuple[int, bytes]] = {}
    for key, value, _ in changes:
        name, version = parse_key(key)
        if version and version >= found.get(name, (0, b""))[0]:
            found[name] = version, value or b""
    return found


class CacheAway(SapwoodError):
    """Redis did not answer. It has been logged."""


class ForestCache:
    """PREFIX:versions maps each neighbourhood to its version, and PREFIX:forest:ID holds the bytes.
    PREFIX:others has the versions of what is no forest.

    No call blocks for more than about a second, and each raises CacheAway on failure.
    """

    def __init__(self, settings: Settings, worker: str) -> None:
        self._prefix, self._up = settings.prefix, metrics.REDIS_UP.labels(worker)
        self._was_away, self._url = False, settings.redis
        self._is_cluster: bool | None = None
        self._options: dict[str, Any] = {
            "password": settings.redis_password or None, "socket_timeout": 1,
            "socket_connect_timeout": 1,
            "retry": Retry(NoBackoff(), 0), "protocol": 2,
        }  # fmt: skip
        try:
            self._redis = self._plain = redis.Redis.from_url(settings.redis, **self._options)
            self._redis.connection_pool.connection_class(
                **self._redis.connection_pool.connection_kwargs
            )
        except (ValueError, TypeError, redis.RedisError) as error:
            raise InputError(f"the redis URL is wrong: {error}") from None

    def _choose_client(self) -> None:
        try:
            about: dict[str, Any] = self._plain.info("cluster")
        except redis.ResponseError:  # This user may not ask.
            about = {}
        if is_cluster := bool(about.get("cluster_enabled")):
            self._redis = redis.RedisCluster.from_url(self._url, **self._options)  # type: ignore[assignment]
        self._is_cluster = is_cluster

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            if self._is_cluster is None:
                self._choose_client()
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            self._up.set(0)
            self._was_away = True
            if isinstance(error, redis.AuthenticationError):
                log.warning(
                    "Redis refused the login; check redis_password. Forests come from "
                    "Kafka meanwhile"
                )
            else:
                log.warning(
                    "Redis is not answering; check SAPWOOD_REDIS. Forests come from Kafka "
                    "meanwhile (%s)",
                    error,
                )
            raise CacheAway from None
        self._up.set(1)
        if self._was_away:
            self._was_away = False
            log.info("Redis answers again")

    def _index(self, of_forests: bool) -> str:
        return f"{self._prefix}:{'versions' if of_forests else 'others'}"

    def versions(self) -> dict[str, int]:
        stored: dict[bytes, bytes] = {}
        with self._asking():
            for of_forests in (True, False):
                stored |= self._redis.hgetall(self._index(of_forests))  # type: ignore[arg-type]
        return {
            name.decode(errors="replace"): parse_key(version)[1] for name, version in stored.items()
        }

    def get(self, name: str) -> bytes:
        with self._asking():
            return self._redis.get(f"{self._prefix}:forest:{name}") or b""  # type: ignore[return-value]

    def put(self, versions: Iterable[tuple[str, int, bytes]]) -> None:
        """A stale writer can leave an old version. Readers never go back, and repair it."""
        with self._asking():
            for name, version, data in versions:
                # The keys may lie on two nodes. A reader trusts the bytes, so they go first.
                self._redis.set(f"{self._prefix}:forest:{name}", data)
                self._redis.hset(self._index(is_forest(name)), name, str(version))

    def remove(self, names: Iterable[str]) -> None:
        with self._asking():
            for name in names:
                self._redis.hdel(self._index(is_forest(name)), name)
                self._redis.delete(f"{self._prefix}:forest:{name}")
