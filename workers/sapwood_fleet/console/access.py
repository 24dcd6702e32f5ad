"""Who may use the console, and what keeps other sites from using it through a visitor's browser."""

import base64
import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from sapwood_fleet.settings import Settings

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
SIGN_OUT, NOBODY = "/api/sign-out", ("signed-out", b"signed-out")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Sapwood", charset="UTF-8"'}


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _login(request: Request) -> tuple[str, bytes]:
    """The name and the token, from a bearer token or from HTTP Basic with it as password."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return "", given.encode("latin-1")
    with suppress(ValueError):
        name, _, token = base64.b64decode(given).partition(b":")
        return name.decode(errors="replace"), token
    return "", b""


def sign_out(request: Request) -> dict[str, bool]:
    """A browser keeps a login until another is accepted, so a POST accepts only a worthless one.

    A GET says whether the browser still sends the real one.
    """
    if request.method == "POST" and _login(request) != NOBODY:
        raise HTTPException(401, "send the login signed-out:signed-out", _CHALLENGE)
    return {"signed_out": not request.headers.get("authorization") or _login(request) == NOBODY}


def identify(request: Request, settings: Settings) -> str:
    """The user's name, or "" if the request is allowed without one. Raises HTTPException."""
    if request.method not in ("GET", "HEAD"):
        # A page elsewhere can post forms. All else needs a preflight, which is never granted.
        content_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if request.method == "POST" and content_type != "application/json":
            raise HTTPException(415, "send Content-Type: application/json")
        site = request.headers.get("sec-fetch-site")
        origin = request.headers.get("origin")
        is_own_origin = origin is None or origin.partition("://")[2] == request.headers.get("host")
        if not (site == "same-origin" if site else is_own_origin):
            raise HTTPException(403, "requests from other sites are refused")
    name = ""
    if settings.console_token:
        name, token = _login(request)
        if not hmac.compare_digest(token, settings.console_token.encode()):
            raise HTTPException(
                401,
                "log in with your own name, and the console's token as the password",
                _CHALLENGE,
            )
    if settings.console_user_header:
        name = request.headers.get(settings.console_user_header, "")
        if not name:
            raise HTTPException(401, f"the proxy did not send {settings.console_user_header}")
    elif not settings.console_token:
        with suppress(ValueError):  # Any other name here would be DNS rebinding.
            if is_loopback(urlsplit("//" + request.headers.get("host", "")).hostname or ""):
                return ""
        raise HTTPException(403, "without a token, the console answers only to localhost")
    return name.strip()
