"""Services that keep an incident open until it is closed under the key that opened it."""

import time
from collections.abc import Sequence
from urllib.parse import parse_qs, urlsplit

import orjson
from apprise import OverflowMode
from apprise.plugins.opsgenie import OPSGENIE_API_LOOKUP

from sapwood.incidents.listing import severity_of
from sapwood.messages.alert import FIRING, INFO, WARNING, Alert
from sapwood_fleet.notifier import services, wording
from sapwood_fleet.notifier.failures import Undelivered
from sapwood_fleet.notifier.messengers import Messenger
from sapwood_fleet.notifier.notices import TEST
from sapwood_fleet.notifier.posting import Answer, exchange
from sapwood_fleet.notifier.receivers import EACH_PAGE, Notification
from sapwood_fleet.notifier.services import Service
from sapwood_fleet.notifier.wording import Words

TIME_TO_PAGE = 15.0  # seconds; pagers work through queues, and skip what has closed meanwhile


class Pager(Messenger):
    """PagerDuty, and the others that Apprise opens and resolves by their `dedup` key."""

    style, batch_size, sums_up = EACH_PAGE, 1, False

    def least_open(self) -> float:
        return TIME_TO_PAGE

    def deliver(self, notifications: Sequence[Notification]) -> None:
        for each in notifications:
            words = wording.of_one(each, self.link(each.alert))
            self._page(self._service(), f"sapwood-{each.episode}", each.alert, words)

    def _page(self, service: Service, key: str, alert: Alert, words: Words) -> None:
        is_opening = alert.status == FIRING
        self._aim(service, key, is_opening)
        service.overflow_mode = OverflowMode.TRUNCATE
        kinds = {INFO: "info", WARNING: "warning"}
        kind = kinds.get(severity_of(alert.severity), "failure") if is_opening else "success"
        self._send(service, words, kind)

    def _aim(self, service: Service, key: str, is_opening: bool) -> None:
        service.dedup, service.action = key, "trigger" if is_opening else "map"  # by its type


class SplunkOnCall(Pager):
    """An opening keeps the URL's `action`, with which a warning can be made to page."""

    def _aim(self, service: Service, key: str, is_opening: bool) -> None:
        service.entity_id = key
        if not is_opening:
            service.action = "recovery"


class Opsgenie(Pager):
    """Its own API is called, since Apprise cannot close an alert by its alias."""

    _PRIORITIES = ((INFO, "P5"), (WARNING, "P3"))

    def _page(self, service: Service, key: str, alert: Alert, words: Words) -> None:
        common = {"source": "Sapwood"} | ({"user": service.user} if service.user else {})
        if alert.status == FIRING:
            path, document = "", common | self._opening(service, key, alert, words)
        else:
            path, document = f"/{key}/close?identifierType=alias", common | {"note": words.body}
        answer = self._call(service, path, document)
        if answer.status not in (200, 202):
            raise services.refusal_in(answer)
        if alert.type == TEST:
            self._confirm(service, orjson.loads(answer.body)["requestId"])

    def _opening(self, service: Service, key: str, alert: Alert, words: Words) -> dict[str, object]:
        given = parse_qs(urlsplit(self._destination.url).query)
        priority = dict(self._PRIORITIES).get(severity_of(alert.severity), "P1")
        fields = {
            "alias": key,
            "message": words.title[:130],
            "description": words.body[:15_000],
            "priority": f"P{service.priority}" if "priority" in given else priority,
            "responders": service.targets,
            "entity": service.entity,
            "details": service.details,
            "tags": ",".join(given.get("tags", ())).replace(",", " ").split(),
        }
        return {name: value for name, value in fields.items() if value}

    def _call(self, service: Service, path: str, document: object) -> Answer:
        login = {"Authorization": f"GenieKey {service.apikey}"}
        url = OPSGENIE_API_LOOKUP[service.region_name] + path
        return exchange(url, document, self._timeout, login)

    def _confirm(self, service: Service, request_id: str) -> None:
        """Opsgenie accepts a request first, and says only later what became of it."""
        deadline = time.monotonic() + self._timeout
        while (answer := self._call(service, f"/requests/{request_id}", None)).status == 404:
            if time.monotonic() > deadline:
                raise Undelivered("it accepted the test, but has not processed it")
            time.sleep(0.5)
        if answer.status != 200:
            why = services.refusal_in(answer)
            raise Undelivered(f"it accepted the test, but did not confirm it: {why}")
        if not (outcome := orjson.loads(answer.body)["data"])["success"]:
            raise Undelivered(f"it accepted the test, and then said: {outcome['status']}")
