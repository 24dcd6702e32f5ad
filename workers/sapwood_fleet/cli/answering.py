"""Commands for the people on call: alerts, verdicts and dead letters."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

import click
from confluent_kafka import Message, TopicPartition

from sapwood.errors import InputError, MessageError
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.feedback import LABELS, Feedback
from sapwood.messages.fields import parse_name, parse_time
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, as_json, by, with_settings
from sapwood_fleet.kafka import tail, topics
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record, Transactor
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings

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
            with suppress(MessageError):
                alert = Alert.from_json(message.value() or b"")
                if sensor in (None, alert.sensor):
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
            terminal.say("There are no such alerts.", err=True)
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
    click.echo(verdict.to_json()) if as_json else terminal.say(
        f"Sent: {verdict.target} is {verdict.label}, by {by}."
    )


def _resend(fleet: Fleet, cause: str | None) -> int:
    """Each cause has a consumer group, whose offsets move in the transaction that sends again."""
    place, count = (fleet.topics.dead_letters, 0), 0
    places = tail.places_of(fleet.client, place[0])
    with fleet.tail(place[0]) as reader:
        causes = {headers_of(each).get("cause", "") for each in reader.catch_up()}
        until = dict(reader.positions)
    transactor = Transactor(
        fleet.settings, f"{fleet.settings.prefix}.resend", service.stop_on_signals()
    )
    transactor.start()
    sources = (fleet.topics.readings, fleet.topics.scored, fleet.topics.feedback)
    for own in sorted(each for each in causes if cause in (None, each) and each.isidentifier()):
        with Tail(fleet.settings, fleet.client, role=f"resent.{own}") as reader:
            done = tail.committed(reader.consumer, places)
            for messages in reader.follow(place[0], known=done).batches(until):
                letters = [
                    (each, headers_of(each))
                    for each in messages
                    if (each.offset() or 0) < until[tail.place_of(each)]
                ]
                records = [
                    Record(
                        headers["topic"], each.key(), each.value(), millis=int(headers["timestamp"])
                    )
                    for each, headers in letters
                    if headers.get("cause") == own
                    and headers.get("topic") in sources
                    and "truncated" not in headers
                ]
                transactor.commit(
                    records,
                    [
                        TopicPartition(*each, min(reader.positions[each], until[each]))
                        for each in places
                    ],
                    reader.consumer,
                )
                count += len(records)
    return count


@click.command("dead-letters")
@click.option("--cause", help="Only those with this cause.")
@click.option(
    "--resend",
    is_flag=True,
    help="Send them to their topics again, each once. Those that still fail come back.",
)
@as_json
@with_settings(*KAFKA)
def dead_letters(settings: Settings, cause: str | None, resend: bool, as_json: bool) -> None:
    """Sum up the messages that could not be used, by cause."""
    fleet = Fleet(settings)
    if resend:
        count = _resend(fleet, cause)
        return (
            terminal.say_json({"resent": count})
            if as_json
            else terminal.say(f"Sent {count} messages again.")
        )
    counts: Counter[str] = Counter()
    latest = {}
    with fleet.tail(fleet.topics.dead_letters) as reader:
        for message in reader.catch_up():
            headers = headers_of(message)
            if cause in (None, own := headers.get("cause", "unknown")):
                counts[own] += 1
                latest[own] = headers | {
                    "value": (message.value() or b"")[:200].decode(errors="replace")
                }
    if as_json:
        return terminal.say_json(
            [
                {"cause": each, "count": count, "latest": latest[each]}
                for each, count in counts.most_common()
            ]
        )
    for each, count in counts.most_common():
        terminal.say(
            f"{count:,} {each}, the latest from {latest[each].get('topic')}: "
            f"{latest[each].get('reason')}"
        )
        terminal.say(f"    {latest[each]['value']}")
    if not counts:
        terminal.say("There are no dead letters.")


COMMANDS = (alerts, label, dead_letters)
