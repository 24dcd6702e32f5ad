"""Commands for the people on call: alerts and verdicts."""

import re
from collections import deque
from collections.abc import Iterable, Iterator

import click
import orjson
from confluent_kafka import Message

from sapwood.decision import floor
from sapwood.errors import InputError
from sapwood.learning.questions import best_first
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.feedback import LABELS, Feedback
from sapwood.messages.fields import parse_name
from sapwood.messages.times import parse_time
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, as_json, by, with_settings
from sapwood_fleet.kafka import topics
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import read_alert

_SYNONYMS = {"real": "anomaly", "not-real": "normal"}


@click.command()
@click.option("-f", "--follow", is_flag=True, help="Keep printing new alerts.")
@click.option("--open", "only_open", is_flag=True, help="Only incidents that have not ended.")
@click.option("--sensor", help="Only this sensor's.")
@click.option("--limit", type=click.IntRange(0), help="Only the latest so many.")
@as_json
@with_settings(*KAFKA)
def alerts(
    settings: Settings,
    follow: bool,
    only_open: bool,
    sensor: str | None,
    limit: int | None,
    as_json: bool,
) -> None:
    """Print the alerts, oldest first. With --json, one object a line."""

    def parsed(messages: Iterable[Message]) -> Iterator[Alert]:
        for message in messages:
            if (alert := read_alert(message)) and sensor in (None, alert.sensor):
                yield alert

    def show(found: Iterable[Alert]) -> None:
        for alert in found:
            if as_json:
                terminal.say_json(alert.to_dict())
            else:
                terminal.say(
                    f"{alert.id} {alert.type:7} {alert.status:8} {terminal.describe(alert)}"
                )

    fleet = Fleet(settings)
    with fleet.tail(fleet.topics.alerts) as reader:
        found = list(parsed(reader.catch_up()))
        if only_open:
            found = [
                each for each in {each.id: each for each in found}.values() if each.status == FIRING
            ]
        show(deque(sorted(found, key=lambda alert: alert.ts), limit))
        if not (found or follow):
            hint = " Without --open, those that have ended are listed too." if only_open else ""
            terminal.say(f"There are no such alerts.{hint}", err=True)
        stop = service.stop_on_signals()
        while follow and not stop.is_set():
            show(parsed(reader.poll(0.2)))


@click.command()
@click.argument("words", nargs=-1, required=True, metavar="[ALERT_ID] anomaly|normal|retract")
@click.option("--sensor", help="With --ts and no alert: an anomaly that was missed.")
@click.option("--ts", help="When it was missed, as ISO 8601 or an epoch time.")
@click.option(
    "--weight", type=float, default=1.0, show_default=True, help="How much the verdict counts."
)
@by
@as_json
@with_settings(*KAFKA)
def label(
    settings: Settings,
    words: tuple[str, ...],
    sensor: str | None,
    ts: str | None,
    weight: float,
    by: str,
    as_json: bool,
) -> None:
    """Answer an alert: `anomaly` (or `real`), `normal` (or `not-real`), or `retract`.

    \b
    sapwood label 5f2c1e0a9b3d4c6e7f80 normal
    sapwood label --sensor pin-17/supply --ts 2026-01-04T03:10Z anomaly
    """
    *named, word = words
    if len(named) != (0 if sensor else 1) or _SYNONYMS.get(word, word) not in LABELS:
        raise InputError(
            "give an alert's id, or --sensor and --ts, and then anomaly, normal or retract"
        )
    verdict = Feedback(
        label=_SYNONYMS.get(word, word),
        alert=parse_name("".join(named), "alert", False),
        weight=weight,
        sensor=parse_name(sensor, "sensor", False),
        ts=None if ts is None else parse_time(ts),
        by=parse_name(by, "by", False),
    )
    fleet = Fleet(settings)
    topics.require(fleet.client, fleet.topics.feedback)
    fleet.answer(verdict)
    if verdict.alert and not re.fullmatch("[0-9a-f]{20}", verdict.alert):
        terminal.say(
            "That is no alert's id, which is the first column of `sapwood alerts`.", err=True
        )
    sent = (
        f"Sent '{verdict.label}' for {verdict.target}, as {by}. "
        "If it matches nothing, `sapwood dead-letters` will say why."
    )
    terminal.report(as_json, orjson.loads(verdict.to_json()), sent)
    if (
        verdict.label == "normal"
        and (alert := fleet.recent_alert(verdict.alert))
        and (advice := floor.advice(alert))
    ):
        terminal.say(advice, err=True)


@click.command()
@click.option(
    "--limit", type=click.IntRange(1), default=10, show_default=True, help="At most so many."
)
@as_json
@with_settings(*KAFKA)
def questions(settings: Settings, limit: int, as_json: bool) -> None:
    """Near misses whose answers would teach most. Answer one with `sapwood label ID`.

    With --json, one object a line.
    """
    found = best_first(Fleet(settings).ledger().question.values())[:limit]
    for question in found:
        if as_json:
            terminal.say_json(question.to_dict())
        else:
            terminal.say(f"{question.id} {terminal.describe(question)}")
    if not found:
        terminal.say("There are no questions. They need a running evolver.", err=True)


COMMANDS = (alerts, label, questions)
