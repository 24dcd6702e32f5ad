"""Sending through Apprise, and learning why that failed.

Apprise tells only whether a message went out. So the HTTP exchanges that it makes on a delivery's
behalf are watched, for the status, the service's own words, and Retry-After.
"""

import logging
import re
from contextvars import ContextVar
from typing import Any

import apprise
import requests
from urllib3.exceptions import MaxRetryError

from sapwood_fleet.notifier.failures import Cause, Undelivered, refusal
from sapwood_fleet.notifier.posting import Answer
from sapwood_fleet.notifier.wording import Words

Service = Any  # Each of Apprise's services has attributes of its own.

# What Slack, PagerDuty and Opsgenie say where their status misleads. The first found counts.
_WORDS = {
    Cause.LOGIN: (
        "invalid_auth", "invalid_token", "not_authed", "token_revoked", "token_expired",
        "account_inactive", "no_service", "no_team", "invalid routing key", "'routing_key'",
        "key format is not valid",
    ),
    Cause.RECIPIENT: ("channel_not_found", "is_archived", "not_in_channel", "user_not_found"),
    Cause.MESSAGE: ("invalid_payload", "msg_too_long", "invalid event"),
}  # fmt: skip

_exchanges: ContextVar[list[requests.Response | Exception]] = ContextVar("exchanges")
_send_unwatched = requests.Session.send


def _send_watched(session: requests.Session, request: Any, **options: Any) -> requests.Response:
    exchanges = _exchanges.get([])
    try:
        exchanges.append(answer := _send_unwatched(session, request, **options))
    except Exception as error:
        exchanges.append(error)
        raise
    return answer


requests.Session.send = _send_watched  # type: ignore[method-assign, assignment]
logging.getLogger("apprise").propagate = False  # It quotes URLs, and failures are told here.


def instantiate(url: str) -> Service:
    """None if Apprise cannot use the URL. The courier retries, and must hear of each failure.

    A redirected POST becomes a GET, and a proxy's login page would count as a delivery.
    """
    service: Service = apprise.Apprise.instantiate(url, apprise.AppriseAsset(http_redirects=False))
    if service is not None:
        service.retry, service.optional = 0, False
    return service


def dropped_recipients(url: str) -> int:
    """Apprise leaves out those that it cannot read, and says so only in its own log."""
    capture: Any = apprise.LogCapture
    with capture(level=logging.WARNING, fmt="%(message)s") as captured:
        instantiate(url)
        return len(re.findall(r"^(Dropped|Ignoring) invalid ", captured.getvalue(), re.MULTILINE))


def refusal_in(answer: Answer, has_others: bool = False) -> Undelivered:
    """The body is not quoted, as it may repeat a token. `has_others` is whether the URL names
    other recipients, in which case "not found" may be about this one."""
    text = answer.body[:2000].decode(errors="replace").lower() if answer.status < 500 else ""
    for cause, words in _WORDS.items():
        if found := [each for each in words if each in text]:
            return refusal(answer.status, answer.headers, found[0], cause)
    is_unknown = has_others and answer.status in (404, 410)
    return refusal(answer.status, answer.headers, "", Cause.OBJECTION if is_unknown else None)


def send(service: Service, words: Words, kind: str, has_others: bool = False) -> None:
    """`kind` is one of Apprise's types of message. Raises Undelivered."""
    exchanges: list[requests.Response | Exception] = []
    watching = _exchanges.set(exchanges)
    try:
        with apprise.Apprise(service).notify(words.body, words.title, kind, "text") as result:
            if result:
                return
            said = ["it did not take the message", *(each.message for each in result.logs())][-1]
    finally:
        _exchanges.reset(watching)
    last = exchanges[-1] if exchanges else None
    if isinstance(last, requests.Response):
        raise refusal_in(Answer(last.status_code, last.headers, last.content), has_others)
    is_away = last is not None and any(isinstance(each, MaxRetryError) for each in last.args)
    raise Undelivered(said, Cause.AWAY if is_away else Cause.FAILED)
