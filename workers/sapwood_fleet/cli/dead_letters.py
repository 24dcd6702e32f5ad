"""`sapwood dead-letters`: the messages that could not be used, and sending them again."""

import itertools
import re
from collections import Counter

import click
from confluent_kafka import Message, TopicPartition

from sapwood.messages.wording import counted
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, as_json, with_settings
from sapwood_fleet.kafka import tail, taken, topics
from sapwood_fleet.kafka.dead_letters import REJECTED, headers_of
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record, Transactor
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import progress


def _again(fleet: Fleet, letter: Message) -> Record | None:
    """A notification goes back to its one receiver, and all else to the topic that it came from."""
    headers, names = headers_of(letter), fleet.topics
    if "truncated" in headers:
        return None
    if headers.get("cause") == REJECTED and (
        receiver := re.match(r"the (\w+) rejected", headers.get("reason", ""))
    ):
        key = progress.key(receiver[1], progress.AGAIN, f"{letter.partition()}-{letter.offset()}")
        return Record(names.progress, key, letter.value(), 0)
    if headers.get("topic") in (names.readings, names.scored, names.feedback):
        own = [(taken.HEADER, listed)] if (listed := taken.header_of(letter)) else None
        millis = int(headers["timestamp"])
        return Record(headers["topic"], letter.key(), letter.value(), headers=own, millis=millis)
    return None


def _resend(fleet: Fleet, cause: str | None) -> int:
    """Each cause has a position, which moves in the transaction that sends again."""
    names, count = fleet.topics, 0
    transactor = Transactor(
        fleet.settings, f"{fleet.settings.prefix}.resend", service.stop_on_signals()
    )
    transactor.start()
    with fleet.tail(names.dead_letters) as reader:
        causes = {headers_of(each).get("cause", "") for each in reader.catch_up()}
        until = dict(reader.positions)
    stored: dict[bytes, bytes] = {}
    if has_progress := topics.exists(fleet.client, names.progress):
        with fleet.tail(names.progress) as reader:
            stored = reader.latest()
    else:
        causes.discard(REJECTED)
        advice = (
            "so notifications are left out, and after a week the others would be sent "
            "twice; run `sapwood init`"
        )
        terminal.say(f"{names.progress} is missing, {advice}", err=True)
    for own in sorted(each for each in causes if cause in (None, each) and each.isidentifier()):
        key = progress.key("resent", progress.POSITIONS, own)
        with Tail(fleet.settings, fleet.client, role=f"resent.{own}", wait_ms=10) as reader:
            done = (
                progress.open_positions(stored[key])
                if key in stored
                else tail.committed(reader.consumer, until)
            )
            batches = reader.follow(names.dead_letters, known=done).batches(until)
            for messages in itertools.chain(batches, [[]]):
                letters = (
                    each
                    for each in messages
                    if (each.offset() or 0) < until[tail.partition_of(each)]
                )
                records = list(
                    filter(
                        None,
                        (
                            _again(fleet, each)
                            for each in letters
                            if headers_of(each).get("cause") == own
                        ),
                    )
                )
                reached = {each: min(reader.positions[each], end) for each, end in until.items()}
                note = [
                    Record(names.progress, key, progress.pack_positions(reached), 0)
                ] * has_progress
                transactor.commit(
                    records + note,
                    [TopicPartition(*each, at) for each, at in reached.items()],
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
        sent = f"Sent {counted(count, 'message')} again."
        return terminal.report(as_json, {"resent": count}, sent)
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
    elif any(each.get("topic") == fleet.topics.readings for each in latest.values()):
        terminal.say(
            "`sapwood inspect` shows what is in the readings topic, and the settings that it needs."
        )


COMMANDS = (dead_letters,)
