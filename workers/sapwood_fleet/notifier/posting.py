"""One HTTP request to a receiver, and the ways in which it fails."""

import base64
import urllib.request
from contextlib import suppress
from email.message import Message
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

import orjson

from sapwood.errors import SapwoodError

_FINAL = (400, 413, 422)
_MOST_READ = 4 << 20


class Undelivered(SapwoodError):
    """If `is_final`, the receiver objects to the content, which may be the fault of either.

    If `is_away`, it was never reached, and so the content is not at fault.
    """

    def __init__(self, why: str, is_final: bool = False, is_away: bool = False) -> None:
        super().__init__(why)
        self.is_final, self.is_away = is_final, is_away


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would look delivered and not be."""

    def redirect_request(self, *_: object) -> None:
        return None


_OPENER = urllib.request.build_opener(_NoRedirects)


def request(
    url: str, document: object, timeout: float, headers: dict[str, str] | None = None
) -> tuple[Message, bytes]:
    """Post a document, or without one get the answer's body. Raises Undelivered."""
    parts, headers = urlsplit(url), {"Content-Type": "application/json"} | (headers or {})
    if parts.username is not None:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
    address = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    body = None if document is None else orjson.dumps(document)
    try:
        with _OPENER.open(
            urllib.request.Request(address, body, headers), timeout=timeout
        ) as answer:
            return answer.headers, b"" if body else answer.read(_MOST_READ)
    except HTTPError as error:
        said = ""
        with suppress(OSError, HTTPException):
            said = " ".join(error.read(200).decode(errors="replace").split())
        why = f"it answered {error.code} {said}".strip()
        raise Undelivered(why, is_final=error.code in _FINAL) from None
    except URLError as error:
        raise Undelivered(str(error.reason), is_away=True) from None
    except TimeoutError:
        why = f"it did not answer in {timeout:g} s, which is notify_timeout_seconds"
        raise Undelivered(why) from None
    except (OSError, HTTPException) as error:
        raise Undelivered(str(error)) from None
