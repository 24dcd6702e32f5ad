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
from sapwood_fleet.notifier.failures import Cause, Undelivered
from sapwood_fleet.notifier.notices import TEST
from sapwood_fleet.notifier.posting import request
from sapwood_fleet.notifier.receivers import LABELLED, Notification, Receiver
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)

RESEND_SECONDS = 60
ASK_AGAIN_SECONDS = 10  # for its timers, while no instance has told them
EXPIRES_AFTER = 15 * 60 * SECOND  # So long may the notifier be away before Alertmanager resolves.
DEFAULT_TIMERS = {"group_wait": 30.0, "group_interval": 300.0}
TIME_TO_NOTIFY = 5.0  # seconds after a group's timer has run out
MOST_BEHIND = 50  # requests that wait for one instance of a cluster
_SECONDS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}


def longest_timer(config: str) -> float:
    """How long an alert may wait for its group's next notification, on any route.

    That is `group_wait` in a new group, and `group_interval` in one that has paged already.
    `config` is the configuration as Alertmanager prints it.
    """
    seconds = []
    for name, default in DEFAULT_TIMERS.items():
        for duration in re.findall(rf"^[ -]+{name}: (\S+)", config, re.MULTILINE):
            parts = re.findall(r"(\d+)(ms|[wdhms])", duration)
            seconds.append(sum(int(count) * _SECONDS[unit] for count, unit in parts))
        if not re.search(rf"^  {name}:", config, re.MULTILINE):
            seconds.append(default)
    return max(seconds)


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
        self._timer, self._ask_at = longest_timer(""), 0.0

    def least_open(self) -> float:
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + ASK_AGAIN_SECONDS
            for each in self._instances:
                with suppress(Undelivered, ValueError, LookupError, TypeError):
                    status = orjson.loads(request(f"{each.url}/api/v2/status", None, 2).body)
                    self._timer = longest_timer(status["config"]["original"])
                    self._ask_at = time.monotonic() + RESEND_SECONDS
                    break
        return self._timer + TIME_TO_NOTIFY

    def deliver(self, notifications: Sequence[Notification]) -> None:
        if len(self._instances) == 1:
            return self._post(self._instances[0], notifications)
        jobs: list[Future[None]] = [
            service.in_thread(partial(self._post_in_turn, number, notifications))
            for number in range(len(self._instances))
        ]
        if all(each.exception() for each in as_completed(jobs)):
            min(jobs, key=lambda it: getattr(it.exception(), "cause", None) is Cause.AWAY).result()

    def _post_in_turn(self, number: int, notifications: Sequence[Notification]) -> None:
        instance = self._instances[number]
        try:
            if not instance.places.acquire(blocking=False):
                raise Undelivered("it is too far behind", Cause.AWAY)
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
            headers = request(f"{instance.url}/api/v2/alerts", alerts, self._timeout).headers
            with suppress(KeyError, ValueError):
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
        # While its end waits, an alert is not sent again, and must not expire before it has paged.
        lasts = max(round(2 * self.least_open() * SECOND), EXPIRES_AFTER * (alert.type != TEST))
        # An earlier start would flush its group at once, and the episode's others would page apart.
        start, end = (now, now + lasts) if alert.status == FIRING else (now - 3 * SECOND,) * 2
        return {
            "labels": {name: value for name, value in labels.items() if value},
            "annotations": {name: value for name, value in annotations.items() if value},
            "startsAt": format_time(start),
            "endsAt": format_time(end),
        } | ({"generatorURL": self.link(alert)} if self._console_url else {})
