"""Reminding people of the critical incidents that are open, and that nobody has answered."""

import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import NamedTuple

from confluent_kafka import KafkaException

from sapwood.errors import SapwoodError
from sapwood.learning.answers import AnswerBook
from sapwood.messages.alert import CRITICAL, Alert
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood_fleet import service
from sapwood_fleet.notifier.notices import REMINDER, notice
from sapwood_fleet.notifier.wording import listed
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.health import Repeats
from sapwood_fleet.stores.progress import Reminded

log = logging.getLogger(__name__)

_one_at_a_time = (
    threading.Lock()
)  # Each look-up reads whole topics, and receivers fall due together.


class Facts(NamedTuple):
    """`answers` is None if they could not be read."""

    answers: AnswerBook | None
    repeats: Mapping[str, Repeats]


def look_up(settings: Settings, wants_repeats: bool) -> Facts:
    """What cannot be read is done without, since the reminder matters more."""
    facts = Facts(None, {})
    try:
        with _one_at_a_time:
            fleet = Fleet(settings)
            facts = Facts(fleet.answers(), {})
            return facts._replace(repeats=fleet.repeats()) if wants_repeats else facts
    except (KafkaException, SapwoodError) as error:
        log.warning("A reminder goes without the latest answers or repeats: %s", error)
        return facts


def _line(alert: Alert, repeats: Repeats | None) -> str:
    line = f"{alert.title}, since {format_time(alert.opened)}: {alert.reason}"
    if repeats:
        return f"{line} ({counted(repeats.count, 'time')}, last at {format_time(repeats.latest)})"
    return f"{line} (at least {counted(alert.repeats, 'time')})" if alert.repeats else line


def reminder(openings: list[Alert], facts: Facts, now: int) -> Alert | None:
    answers = facts.answers or AnswerBook()
    unanswered = sorted(
        (each for each in openings if not answers.answer(each.id)), key=lambda each: each.opened
    )
    if not unanswered:
        return None
    head = f"Open and unanswered: {counted(len(unanswered), 'critical incident')}."
    if facts.answers is None:
        head += " The answers could not be read, so some of these may have one."
    lines = listed([_line(each, facts.repeats.get(each.id)) for each in unanswered])
    return notice(REMINDER, "\n".join([head, *lines]), now, CRITICAL, len(unanswered))


class Reminders:
    """`every` is in microseconds, and 0 is never. `find_facts` runs beside the deliveries.

    `last` outlives a term, so that a restart neither repeats a reminder nor puts it off.
    """

    def __init__(self, every: int, find_facts: Callable[[bool], Facts], now: int) -> None:
        self.last = Reminded(now)
        self._every, self._find_facts = every, find_facts
        self._looking: Future[Facts] | None = None

    def is_due(self, now: int) -> bool:
        is_waiting = self._looking is not None and not self._looking.done()
        return 0 < self._every <= now - self.last.at and not is_waiting

    def take(self, openings: list[Alert], now: int) -> Alert | None:
        """Call it while one is due and all alerts so far are known, with the open critical ones."""
        if openings and not self._looking:
            wants_repeats = any(each.repeats for each in openings)
            self._looking = service.in_thread(lambda: self._find_facts(wants_repeats))
            return None
        looking, self._looking, self.last = self._looking, None, Reminded(now)
        return reminder(openings, looking.result(), now) if looking else None
