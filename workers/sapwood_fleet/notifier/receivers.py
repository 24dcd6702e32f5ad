"""The receivers that alerts are posted to."""

import base64
import urllib.request
from collections.abc import Sequence
from contextlib import suppress
from http.client import HTTPException
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit

import orjson

from sapwood.errors import SapwoodError
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet.kafka.dead_letters import Origin

RESEND_SECONDS = 60
EXPIRES_AFTER = 15 * 60 * SECOND  # So long may the notifier be away before Alertmanager resolves.
_FINAL = (400, 413, 422)


class Notification(NamedTuple):
    """`episode` is the label to send it under. `summary` is set where it stands for a whole
    episode."""

    alert: Alert
    episode: str
    summary: str = ""
    origin: Origin | None = None


class Undelivered(SapwoodError):
    """If `is_final`, the receiver objects to the content, which may be the fault of either."""

    def __init__(self, why: str, is_final: bool) -> None:
        super().__init__(why)
        self.is_final = is_final


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would look delivered and not be."""

    def redirect_request(self, *_: object) -> None:
        return None


def _post(url: str, document: object, headers: dict[str, str]) -> None:
    parts = urlsplit(url)
    if parts.username is not None:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
        headers = headers | {"Authorization": f"Basic {base64.b64encode(login).decode()}"}
    address = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    request = urllib.request.Request(
        address, orjson.dumps(document), headers | {"Content-Type": "application/json"}
    )
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=5).close()
    except HTTPError as error:
        said = ""
        with suppress(OSError, HTTPException):
            said = " ".join(error.read(200).decode(errors="replace").split())
        raise Undelivered(
            f"it answered {error.code} {said}".strip(), error.code in _FINAL
        ) from None
    except (OSError, HTTPException) as error:
        raise Undelivered(str(getattr(error, "reason", error)), False) from None


class Receiver:
    """A plain webhook: each alert once, as it is on the topic, with a `url` that links to it."""

    name, batch_size, needs_resending = "webhook", 1, False

    def __init__(self, url: str, console_url: str) -> None:
        self._url, self._console_url = url, console_url.rstrip("/")

    def _link(self, alert: Alert) -> str:
        return f"{self._console_url}/#/incident/{alert.id}" if self._console_url else ""

    def deliver(self, notifications: Sequence[Notification], now: int) -> None:
        for alert, episode, summary, _ in notifications:
            more = {"episode": episode, "summary": summary} if summary else {}
            key = {"Idempotency-Key": f"{alert.id}-{alert.status}"}
            _post(self._url, alert.to_dict() | {"url": self._link(alert)} | more, key)


class Alertmanager(Receiver):
    name, batch_size, needs_resending = "alertmanager", 200, True

    def deliver(self, notifications: Sequence[Notification], now: int) -> None:
        latest = {(each.alert.id, each.episode): each for each in notifications}.values()
        _post(
            self._url.rstrip("/") + "/api/v2/alerts",
            [self._translate(each, now) for each in latest],
            {},
        )

    def _translate(self, notification: Notification, now: int) -> dict[str, object]:
        alert, episode, summary, _ = notification
        labels = {
            "alertname": f"Sapwood{alert.type.title()}",
            "incident": alert.id,
            "sensor": alert.sensor,
            "kind": alert.kind,
            "group": alert.group,
            "episode": episode,
        }
        return {
            "labels": {name: value for name, value in labels.items() if value},
            "annotations": {"summary": alert.reason, "value": f"{alert.value:.12g}"}
            | ({"episode": summary} if summary else {})
            | ({"ending": alert.ending} if alert.ending else {}),
            "startsAt": format_time(max(min(alert.opened, now - SECOND), SECOND)),
            "endsAt": format_time(now + EXPIRES_AFTER if alert.status == FIRING else now - SECOND),
        } | ({"generatorURL": self._link(alert)} if self._console_url else {})
