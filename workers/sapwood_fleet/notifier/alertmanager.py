"""Alertmanager, or a cluster of them, which is sent times by its own clock."""

import logging
import re
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, as_completed
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial

import orjson

from sapwood.messages.alert import FIRING
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet import metrics, service
from sapwood_fleet.notifier.posting import Undelivered, request
from sapwood_fleet.notifier.receivers import LABELLED, TEST, Notification, Receiver
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)

RESEND_SECONDS = 60
EXPIRES_AFTER = 15 * 60 * SECOND  # So long may the notifier be away before Alertmanager resolves.
DEFAULT_GROUP_WAIT = 30.0
TIME_TO_NOTIFY = 5.0  # seconds after `group_wait`
MOST_BEHIND = 50  # requests that wait for one instance of a cluster
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}


def longest_group_wait(config: str) -> float:
    """From the configuration as Alertmanager prints it."""
    waits = [
        sum(int(count) * _SECONDS[unit] for count, unit in re.findall(r"(\d+)(ms|[dhms])", each))
        for each in re.findall(r"^[ -]+group_wait: (\S+)", config, re.MULTILINE)
    ]
    has_own_default = re.search(r"^  group_wait:", config, re.MULTILINE)
    return max(waits + [DEFAULT_GROUP_WAIT] * (not has_own_default))


class _Instance:
    """`ahead` is how far its clock is ahead, and is never too much, since Date is rounded down."""

    def __init__(self, url: str) -> None:
        self.url, self.ahead = url.rstrip("/"), 0
        self.turn, self.places = threading.Lock(), threading.Semaphore(MOST_BEHIND)


class Alertmanager(Receiver):
    """Every instance is sent everything. As for Prometheus, one that takes it is enough."""

    name, style, batch_size = "alertmanager", LABELLED, 200

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._instances = list(map(_Instance, settings.alertmanagers))
        self._group_wait, self._ask_at = DEFAULT_GROUP_WAIT, 0.0

    def least_open(self) -> float:
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + RESEND_SECONDS
            for each in self._instances:
                with suppress(Undelivered, ValueError, LookupError, TypeError):
                    status = orjson.loads(request(f"{each.url}/api/v2/status", None, 2)[1])
                    self._group_wait = longest_group_wait(status["config"]["original"])
                    break
        return self._group_wait + TIME_TO_NOTIFY

    def deliver(self, notifications: Sequence[Notification]) -> None:
        if len(self._instances) == 1:
            return self._post(self._instances[0], notifications)
        jobs: list[Future[None]] = [
            service.in_thread(partial(self._post_in_turn, number, notifications))
            for number in range(len(self._instances))
        ]
        if all(each.exception() for each in as_completed(jobs)):
            min(jobs, key=lambda each: getattr(each.exception(), "is_away", False)).result()

    def _post_in_turn(self, number: int, notifications: Sequence[Notification]) -> None:
        instance = self._instances[number]
        try:
            if not instance.places.acquire(blocking=False):
                raise Undelivered("it is too far behind", is_away=True)
            try:
                with instance.turn:
                    self._post(instance, notifications)
            finally:
                instance.places.release()
        except Undelivered as error:
            metrics.NOTIFICATIONS.labels(self.name, "missed").inc()
            log.warning("Alertmanager number %d has missed some alerts: %s", number + 1, error)
            raise

    def _post(self, instance: _Instance, notifications: Sequence[Notification]) -> None:
        for _ in range(2):
            before = instance.ahead
            alerts = [self._translate(each, service.now() + before) for each in notifications]
            headers, _body = request(f"{instance.url}/api/v2/alerts", alerts, self._timeout)
            with suppress(TypeError, ValueError):
                theirs = parsedate_to_datetime(headers["Date"]).timestamp()
                instance.ahead = round(theirs * SECOND) - service.now()
            if abs(instance.ahead - before) < 2 * SECOND:
                return

    def _translate(self, notification: Notification, now: int) -> dict[str, object]:
        alert, episode, summary, _ = notification
        labels = {
            "alertname": f"Sapwood{alert.type.title()}",
            "incident": alert.id,
            "sensor": alert.sensor,
            "kind": alert.kind,
            "group": alert.group,
            "episode": episode,
            "severity": alert.severity,
        }
        is_named = alert.reason.startswith(alert.name)
        annotations = {
            "summary": alert.reason if is_named else f"{alert.name}: {alert.reason}",
            "name": alert.name,
            "unit": alert.unit,
            "value": f"{alert.value:.12g}",
            "opened": format_time(alert.opened),
            "episode": summary,
            "ending": alert.ending,
            "basis": alert.basis,
            "repeats": str(alert.repeats or ""),
        }
        lasts = round(2 * self.least_open() * SECOND) if alert.type == TEST else EXPIRES_AFTER
        # An earlier start would flush its group at once, and the episode's others would page apart.
        start, end = (now, now + lasts) if alert.status == FIRING else (now - 3 * SECOND,) * 2
        return {
            "labels": {name: value for name, value in labels.items() if value},
            "annotations": {name: value for name, value in annotations.items() if value},
            "startsAt": format_time(start),
            "endsAt": format_time(end),
        } | ({"generatorURL": self.link(alert)} if self._console_url else {})
