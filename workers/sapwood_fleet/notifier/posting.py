"""One HTTP request to a receiver."""

import functools
import ssl
from collections.abc import Mapping
from typing import NamedTuple

import httpx
import orjson

from sapwood_fleet.notifier.failures import Cause, Undelivered, refusal

_MOST_READ = 4 << 20
_NOT_REACHED = httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


@functools.cache
def _client() -> httpx.Client:
    """It follows no redirect, since a redirected POST becomes a GET, which would look delivered.

    Connections have no limit, or a receiver that hangs could take those of the others.
    """
    limits = httpx.Limits(max_connections=None)
    return httpx.Client(verify=ssl.create_default_context(), limits=limits)


def exchange(
    url: str, document: object, timeout: float, headers: Mapping[str, str] | None = None
) -> Answer:
    """Post a document, or without one get the URL. Raises Undelivered if no answer comes."""
    method, content = ("GET", None) if document is None else ("POST", orjson.dumps(document))
    headers = {"Content-Type": "application/json", **(headers or {})}
    try:
        with _client().stream(method, url, content=content, headers=headers, timeout=timeout) as it:
            return Answer(it.status_code, it.headers, next(it.iter_bytes(_MOST_READ), b""))
    except _NOT_REACHED as error:
        raise Undelivered(str(error), Cause.AWAY) from None
    except httpx.TimeoutException:
        why = f"it did not answer in {timeout:g} s, which is notify_timeout_seconds"
        raise Undelivered(why) from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise Undelivered(str(error)) from None


def request(
    url: str, document: object, timeout: float, headers: Mapping[str, str] | None = None
) -> Answer:
    """As `exchange`, but also raises Undelivered unless the answer is a success."""
    answer = exchange(url, document, timeout, headers)
    if not httpx.codes.is_success(answer.status):
        said, parts = " ".join(answer.body[:2000].decode(errors="replace").split()), httpx.URL(url)
        # Error pages quote the path and the query, which often hold a token.
        for secret in (parts.raw_path.decode(), parts.path):
            said = said.replace(secret, "***") if len(secret) > 1 else said
        raise refusal(answer.status, answer.headers, said[:200])
    return answer
