"""Chat, text messages and the rest of Apprise's services, as one receiver for each recipient."""

from collections.abc import Sequence
from typing import NamedTuple

from apprise import OverflowMode

from sapwood.messages.alert import FIRING, RECOVERED, SEVERITIES
from sapwood_fleet.notifier import services, wording
from sapwood_fleet.notifier.notices import is_notice
from sapwood_fleet.notifier.receivers import EACH_EPISODE, Account, Notification, Receiver
from sapwood_fleet.notifier.services import Service
from sapwood_fleet.notifier.wording import Words
from sapwood_fleet.settings import Settings


class Destination(NamedTuple):
    """One recipient of a URL. `narrowing` is the service's attributes without the others."""

    name: str
    url: str
    least_severity: str
    account: Account
    narrowing: dict[str, object]


class Messenger(Receiver):
    """It gets a message when an episode begins, gets worse, and ends."""

    style, batch_size, sums_up = EACH_EPISODE, 5000, True

    def __init__(self, settings: Settings, destination: Destination) -> None:
        super().__init__(settings)
        self.name, self.account, self._destination = (
            destination.name, destination.account, destination,
        )  # fmt: skip
        self.severities = SEVERITIES[SEVERITIES.index(destination.least_severity) :]

    def deliver(self, notifications: Sequence[Notification]) -> None:
        service, alert = self._service(), notifications[0].alert
        is_storm = len(notifications) > 1
        if is_storm:
            words = wording.of_storm(notifications, self.link(None))
        else:
            words = wording.of_one(notifications[0], self.link(alert))
        if (is_storm or is_notice(alert)) and service.overflow_mode == OverflowMode.UPSTREAM:
            service.overflow_mode = OverflowMode.TRUNCATE  # Or it may be refused as too long.
        self._send(service, words, _kind_of(notifications))

    def _service(self) -> Service:
        """A service keeps state while it sends, so each request has its own."""
        service = services.instantiate(self._destination.url)
        service.__dict__.update(self._destination.narrowing, socket_read_timeout=self._timeout)
        return service

    def _send(self, service: Service, words: Words, kind: str) -> None:
        services.send(service, words, kind, has_others=bool(self._destination.narrowing))


def _kind_of(notifications: Sequence[Notification]) -> str:
    alerts = [each.alert for each in notifications]
    if any(each.status == FIRING and not is_notice(each) for each in alerts):
        return "failure"
    return "success" if all(each.ending == RECOVERED for each in alerts) else "info"
