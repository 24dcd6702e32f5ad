"""Slack, Teams, e-mail, PagerDuty and the rest, through Apprise."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

import apprise

from sapwood.errors import InputError
from sapwood.incidents.listing import severity_of
from sapwood.messages.alert import FIRING, RECOVERED, RECURRING, SEVERITIES
from sapwood.messages.times import format_time
from sapwood_fleet.notifier.posting import Undelivered
from sapwood_fleet.notifier.receivers import DIGEST, EACH_EPISODE, TEST, Notification, Receiver
from sapwood_fleet.settings import Settings

_OWN_TITLES = {DIGEST: "Incidents of the past", TEST: "A test"}


def as_text(text: str) -> str:
    """So that a sensor's name can neither call a whole channel nor become a link."""
    text = text.replace("<", "‹").replace(">", "›").replace("](", "] (")
    return re.sub(r"@(?=\w)", "@\u200b", text)


class Messenger(Receiver):
    """One URL. It gets a message when an episode begins, gets worse, and ends."""

    style = EACH_EPISODE

    def __init__(self, settings: Settings, name: str, url: str, least: str = SEVERITIES[0]) -> None:
        super().__init__(settings)
        self.name, self._url = name, url
        self.severities = SEVERITIES[SEVERITIES.index(least) :]

    def deliver(self, notifications: Sequence[Notification]) -> None:
        for notification in notifications:
            # A service keeps state while it sends, so each request has its own.
            service = apprise.Apprise.instantiate(self._url)
            assert service
            service.socket_read_timeout = self._timeout
            title, body, kind = self._words(notification)
            with apprise.Apprise(service).notify(body, title, kind, "text") as result:
                if not result:
                    said = [each.message for each in result.logs()]
                    raise Undelivered(said[-1] if said else "it did not take the message")

    def _words(self, notification: Notification) -> tuple[str, str, str]:
        alert, _, summary, _ = notification
        if alert.type in _OWN_TITLES:
            title, lines, kind = _OWN_TITLES[alert.type], [alert.reason], "info"
        else:
            about = summary if re.match(r"(All )?[\d,]+ sensors ", summary) else alert.title
            is_firing = alert.status == FIRING
            sort = RECURRING if alert.basis == RECURRING else alert.type
            title = f"{sort.title() if is_firing else f'Ended ({alert.ending})'}: {about}"
            lines = [f"{alert.title}: {alert.reason}", f"At {format_time(alert.ts)}"]
            lines += [f"Severity: {severity_of(alert.severity)}"] * is_firing
            kind = "failure" if is_firing else "success" if alert.ending == RECOVERED else "info"
        body = "\n".join(filter(None, [*map(as_text, lines), self.link(alert)]))
        return as_text(" ".join(f"Sapwood: {title}".split())), body, kind


def _without_threshold(url: str) -> tuple[str, str]:
    """The parameter is Sapwood's own, and Apprise is not shown it."""
    address, _, query = url.partition("?")
    parts = query.split("&")
    own = [each for each in parts if each.lower().startswith("min_severity=")]
    rest = "&".join(each for each in parts if each not in own)
    least = own[-1].partition("=")[2].lower() if own else SEVERITIES[0]
    return f"{address}?{rest}" if rest else address, least


def messengers(settings: Settings) -> list[Receiver]:
    """Each is named by its service, so that it keeps its place when its token changes."""
    logging.getLogger("apprise").propagate = False  # It quotes URLs, and failures are told here.
    found: list[Receiver] = []
    counts: Counter[str] = Counter()
    for number, url in enumerate(settings.notify_urls, 1):
        url, least = _without_threshold(url)
        if least not in SEVERITIES:
            raise InputError(
                f"min_severity in URL number {number} of notify must be info, warning or critical"
            )
        if not apprise.Apprise.instantiate(url):  # The URL is not shown, as it holds a secret.
            raise InputError(f"URL number {number} of notify is none that Apprise knows")
        counts[name := "notify_" + re.sub(r"\W", "", url.partition(":")[0].lower())] += 1
        found.append(
            Messenger(settings, name + f"_{counts[name]}" * (counts[name] > 1), url, least)
        )
    return found
