"""`sapwood dead-letters`: the messages that could not be used, and sending them again."""

from collections import Counter

import click
from confluent_kafka import TopicPartition

from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, as_json, with_settings
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record, Transactor
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings


def _resend(fleet: Fleet, cause: str | None) -> int:
    """Each cause has a consumer group, whose offsets move in the transaction that sends again."""
    partition_id, count = (fleet.topics.dead_letters, 0), 0
    partition_ids = tail.partitions_of(fleet.client, partition_id[0])
    with fleet.tail(partition_id[0]) as reader:
        causes = {headers_of(each).get("cause", "") for each in reader.catch_up()}
        until = dict(reader.positions)
    transactor = Transactor(
        fleet.settings, f"{fleet.settings.prefix}.resend", service.stop_on_signals()
    )
    transactor.start()
    sources = (fleet.topics.readings, fleet.topics.scored, fleet.topics.feedback)
    for own in sorted(each for each in causes if cause in (None, each) and each.isidentifier()):
        with Tail(fleet.settings, fleet.client, role=f"resent.{own}") as reader:
            done = tail.committed(reader.consumer, partition_ids)
            for messages in reader.follow(partition_id[0], known=done).batches(until):
                letters = [
                    (each, headers_of(each))
                    for each in messages
                    if (each.offset() or 0) < until[tail.partition_of(each)]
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
                        for each in partition_ids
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
        sent = f"Sent {terminal.counted(count, 'message')} again."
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


COMMANDS = (dead_letters,)
