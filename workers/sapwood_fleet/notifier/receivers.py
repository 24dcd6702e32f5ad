"""What every receiver offers, and the plainest one: a webhook."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sapwood.messages.alert import SEVERITIES, Alert
from sapwood_fleet.kafka.dead_letters import Origin
from sapwood_fleet.notifier.posting import request
from sapwood_fleet.settings import Settings

# What a receiver is sent: every alert; an episode's two edges; or every alert under its episode.
EACH_ALERT, EACH_EPISODE, LABELLED = range(3)
DIGEST, TEST = "digest", "test"  # types of the notifier's own alerts, which are on no topic


class Notification(NamedTuple):
    """`episode` is the label to send it under. `summary` is set where it stands for a whole
    episode."""

    alert: Alert
    episode: str
    summary: str = ""
    origin: Origin | None = None


class Receiver:
    """One that `is_for_people` is spared the past. Several threads may call `deliver` at once."""

    name, style, batch_size, is_for_people = "", EACH_ALERT, 1, True
    severities: Collection[str] = SEVERITIES  # that it is sent

    def __init__(self, settings: Settings) -> None:
        self._console_url = settings.console_url.rstrip("/")
        self._timeout = settings.notify_timeout_seconds

    def link(self, alert: Alert) -> str:
        page = "" if alert.type in (DIGEST, TEST) else f"#/incident/{alert.id}"
        return f"{self._console_url}/{page}" if self._console_url else ""

    def least_open(self) -> float:
        """The seconds for which it must take an incident as open, or nobody is paged."""
        return 0.0

    def deliver(self, notifications: Sequence[Notification]) -> None:
        """Raises Undelivered."""
        raise NotImplementedError


class Webhook(Receiver):
    """Each alert as it is on the topic, with a `url` that links to it."""

    name, is_for_people = "webhook", False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._url = settings.webhook
        self.style = EACH_EPISODE if settings.webhook_per == "episode" else EACH_ALERT

    def deliver(self, notifications: Sequence[Notification]) -> None:
        for alert, episode, summary, _ in notifications:
            more = {"episode": episode, "summary": summary} if summary else {}
            key = {"Idempotency-Key": f"{alert.id}-{alert.status}"}
            request(
                self._url, alert.to_dict() | {"url": self.link(alert)} | more, self._timeout, key
            )
