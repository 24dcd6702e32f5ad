"""The title and the text of a message for people."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sapwood.incidents.listing import severity_of
from sapwood.messages.alert import FIRING, RECURRING
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood_fleet.notifier import notices
from sapwood_fleet.notifier.receivers import Notification
from sapwood_fleet.notifier.storms import STORM_MARK, STORM_SENTENCE, rank_of

LISTED = 20  # lines of a digest


class Words(NamedTuple):
    title: str
    body: str


def as_text(text: str) -> str:
    """So that a sensor's name can neither call a whole channel nor become a link."""
    text = text.replace("<", "‹").replace(">", "›").replace("](", "] (")
    return re.sub(r"@(?=\w)", "@\u200b", text)


def one_line(text: str) -> str:
    return " ".join(text.split())


def listed(lines: Sequence[str]) -> list[str]:
    """The first of them, and a count of the rest."""
    rest = len(lines) - LISTED
    more = [f"And {rest:,} more, which the console and `sapwood alerts` show."] * (rest > 0)
    return [*map(one_line, lines[:LISTED]), *more]


def _words(title: str, lines: Sequence[str], link: str) -> Words:
    body = "\n".join(filter(None, [*map(as_text, lines), link]))
    return Words(as_text(one_line(f"Sapwood: {title}")), body)


def _headline(notification: Notification) -> str:
    alert, _, summary, _ = notification
    about = summary if re.match(r"(All )?[\d,]+ sensors ", summary) else alert.title
    sort = RECURRING if alert.basis == RECURRING else alert.type
    return f"{sort.title() if alert.status == FIRING else f'Ended ({alert.ending})'}: {about}"


def of_one(notification: Notification, link: str) -> Words:
    alert = notification.alert
    if notices.is_notice(alert):
        return _words(notices.TITLES[alert.type], [alert.reason], link)
    lines = [f"{alert.title}: {alert.reason}", f"At {format_time(alert.ts)}"]
    lines += [f"Severity: {severity_of(alert.severity)}"] * (alert.status == FIRING)
    if notification.episode.startswith(STORM_MARK) and alert.status == FIRING:
        return _words("A storm of incidents", [STORM_SENTENCE, *lines], link)
    return _words(_headline(notification), lines, link)


def of_storm(notifications: Sequence[Notification], link: str) -> Words:
    """The openings come first, and among them the most severe."""
    opened = [each for each in notifications if each.alert.status == FIRING]
    ended = [each for each in notifications if each.alert.status != FIRING]
    opened.sort(key=lambda each: -rank_of(each.alert.severity))
    lines = [
        f"{_headline(each)} ({severity_of(each.alert.severity)}): {each.alert.reason}"
        for each in opened
    ]
    title = (
        f"A storm: {counted(len(opened), 'episode')} began or got worse, and {len(ended):,} ended"
    )
    return _words(title, listed([*lines, *map(_headline, ended)]), link)
