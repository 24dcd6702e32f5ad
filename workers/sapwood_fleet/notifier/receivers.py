"""What every receiver offers, and the plainest one: a webhook."""

import math
import threading
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sapwood.messages.alert import SEVERITIES, Alert
from sapwood_fleet.kafka.dead_letters import Origin
from sapwood_fleet.notifier.failures import Undelivered
from sapwood_fleet.notifier.notices import is_notice
from sapwood_fleet.notifier.posting import request
from sapwood_fleet.settings import Settings

# What a receiver is sent: every alert; an episode's two edges; every alert under its episode; or
# the two edges of each page, under a key of its own.
EACH_ALERT, EACH_EPISODE, LABELLED, EACH_PAGE = range(4)
BY_EDGES = EACH_EPISODE, EACH_PAGE
MUST_BE_CLOSED = LABELLED, EACH_PAGE


class Notification(NamedTuple):
    """`episode` is the label to send it under. `summary` is set where it stands for a whole
    episode."""

    alert: Alert
    episode: str
    summary: str = ""
    origin: Origin | None = None


class Account:
    """What the recipients of one URL share: a rate limit, and whether any of them is served.

    `gap` is the least seconds between two requests.
    """

    def __init__(self, gap: float = 0.0, name: str = "") -> None:
        self.name = name  # of its first recipient
        self.last_success = -math.inf
        self._gap, self._free_at, self._lock = gap, -math.inf, threading.Lock()

    def take_turn(self, now: float) -> bool:
        with self._lock:
            if now < self._free_at:
                return False
            self._free_at = now + self._gap
            return True

    def hold_until(self, moment: float) -> None:
        with self._lock:
            self._free_at = max(self._free_at, moment)


class Receiver:
    """One destination, with its own progress. Several threads may call `deliver` at once.

    One that `is_for_people` is spared the past, and is reminded. One that `sums_up` is given a
    batch only in a storm, and makes one message of it.
    """

    name, style, batch_size, is_for_people, sums_up = "", EACH_ALERT, 1, True, False
    severities: Collection[str] = SEVERITIES  # that it is sent
    later_name = ""  # that a URL's first recipient would have further down the list

    def __init__(self, settings: Settings) -> None:
        self.account = Account()
        self._console_url = settings.console_url.rstrip("/")
        self._timeout = settings.notify_timeout_seconds

    def link(self, alert: Alert | None) -> str:
        page = f"#/incident/{alert.id}" if alert and not is_notice(alert) else ""
        return f"{self._console_url}/{page}" if self._console_url else ""

    def least_open(self) -> float:
        """The seconds for which it must take an incident as open, or nobody is paged."""
        return 0.0

    def deliver(self, notifications: Sequence[Notification]) -> None:
        """Raises Undelivered."""
        raise NotImplementedError

    def try_to_deliver(self, notifications: Sequence[Notification]) -> None:
        """Raises nothing but Undelivered, so that no receiver can bring the others down."""
        try:
            self.deliver(notifications)
        except Undelivered:
            raise
        except Exception as error:  # Its text is not shown, as it may quote a token.
            raise Undelivered(f"sending failed with {type(error).__name__}") from None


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
