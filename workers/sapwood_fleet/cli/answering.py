"""Commands for the people on call: alerts and verdicts."""

import re
from collections import deque
from collections.abc import Iterable, Sequence

import click
import orjson
from confluent_kafka import Message

from sapwood.decision import floor
from sapwood.errors import InputError
from sapwood.incidents.events import Events
from sapwood.learning.questions import best_first
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.brief import Brief, Peers
from sapwood.messages.feedback import LABELS, Feedback
from sapwood.messages.fields import parse_name
from sapwood.messages.times import parse_time
from sapwood.messages.wording import counted
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, as_json, by, with_settings
from sapwood_fleet.kafka import topics
from sapwood_fleet.operations import Fleet, on_each
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import peers_of, read_alert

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
    """Print the alerts, oldest first, with those of one episode together.

    With --json, one object a line for each alert.
    """
    events = Events()

    def parsed(messages: Iterable[Message]) -> list[tuple[Alert, Peers]]:
        found = ((read_alert(message), peers_of(message)) for message in messages)
        return sorted(
            ((alert, peers) for alert, peers in found if alert and sensor in (None, alert.sensor)),
            key=lambda pair: pair[0].ts,
        )

    def show(found: Sequence[tuple[Alert, Peers]]) -> None:
        if as_json:
            for alert, _ in found:
                terminal.say_json(alert.to_dict())
            return
        for alert, peers in found:
            events.add(Brief.of(alert, peers))
        terminal.say_episodes(
            [alert for alert, _ in found],
            events,
            lambda alert: f"{alert.id} {alert.type:7} {alert.status:8}",
        )

    fleet = Fleet(settings)
    with fleet.tail(fleet.topics.alerts) as reader:
        found = parsed(reader.catch_up())
        if only_open:
            ended = {alert.id for alert, _ in found if alert.status != FIRING}
            found = [pair for pair in found if pair[0].id not in ended]
        show(deque(found, limit))
        if not (found or follow):
            hint = " Without --open, those that have ended are listed too." if only_open else ""
            terminal.say(f"There are no such alerts.{hint}", err=True)
        stop = service.stop_on_signals()
        while follow and not stop.is_set():
            show(parsed(reader.poll(0.2)))


@click.command()
@click.argument("words", nargs=-1, required=True, metavar="[ALERT_ID] anomaly|normal|retract")
@click.option("--sensor", help="With --ts and no alert: an anomaly that was missed.")
@click.option(
    "--episode", is_flag=True, help="Answer every alert of the id's episode. They count as one."
)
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
    episode: bool,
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
    if episode:
        events = fleet.events()
        if not (event := events.of.get(verdict.alert) or events.by_id.get(verdict.alert)):
            raise InputError(
                f"there is no episode or alert {verdict.alert!r}; `sapwood alerts` lists them"
            )
        effect = fleet.answer_for_effect(*on_each(event, verdict))
        terminal.say(f"That answers {counted(len(event.members), 'alert')}.", err=True)
    else:
        effect = fleet.answer_for_effect(verdict)
    if verdict.alert and not episode and not re.fullmatch("[0-9a-f]{20}", verdict.alert):
        terminal.say(
            "That is no alert's id, which is the first column of `sapwood alerts`.", err=True
        )
    sent = f"Sent '{verdict.label}' for {verdict.target}, as {by}. {effect}."
    terminal.report(as_json, orjson.loads(verdict.to_json()) | {"effect": effect}, sent)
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
    found = best_first(Fleet(settings).ledger(False).question.values())[:limit]
    for question in found:
        if as_json:
            terminal.say_json(question.to_dict())
        else:
            terminal.say(f"{question.id} {terminal.describe(question)}")
    if not found:
        terminal.say("There are no questions. They need a running evolver.", err=True)


COMMANDS = (alerts, label, questions)
