"""Commands that prepare servers, topics and kernels."""

import dataclasses
from pathlib import Path

import click
from confluent_kafka import KafkaException

from sapwood import warm_up
from sapwood.config import Config
from sapwood.errors import InputError
from sapwood_fleet import sampling, service, terminal
from sapwood_fleet.cli.options import (
    FIELDS,
    KAFKA,
    PATH,
    with_settings,
)
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.logs import redact
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings

SAMPLED = 20_000  # messages
SHARED_FROM = 1000  # sensors; with fewer, keeping in step costs more than sharing gains


@click.command()
@click.option(
    "--dir",
    "folder",
    type=PATH,
    required=True,
    help="Where the data is kept. DIR/env is written when all is ready.",
)
@click.option(
    "--brokers", type=click.IntRange(1, 5), help="How many brokers a new DIR gets.  [default: 1]"
)
def local(folder: Path, brokers: int | None) -> None:
    """Run Apache Kafka and Valkey alone, on free loopback ports."""
    from sapwood_fleet.local.stack import LocalStack

    stop = service.stop_on_signals()
    with LocalStack(folder, brokers) as stack:
        for name, value in stack.environment.items():
            terminal.say(f"{name}={value}")
        terminal.say(f"Ready. In another shell: export $(cat {folder / 'env'})", err=True)
        running = [*stack.brokers, stack.redis]
        while not stop.wait(0.5) and any(each.is_running for each in stack.brokers):
            for child in [each for each in running if not each.is_running]:
                terminal.say(f"{child.name} has stopped; see {child.log}", err=True)
                running.remove(child)
        if not stop.is_set():
            stack.check()


def _has_records(fleet: Fleet, topic: str) -> bool:
    if not topics.exists(fleet.client, topic):
        return False
    return any(tail.ends(fleet.client, tail.partitions_of(fleet.client, topic)).values())


def _keys_of_readings(fleet: Fleet) -> sampling.Keys | None:
    """None if the topic has no readings to tell by."""
    try:
        if not _has_records(fleet, fleet.topics.readings):
            return None
        if (keys := sampling.take_sample(fleet, SAMPLED).keys()).sensors:
            return keys
        why = "it holds no reading that these settings can read; see `sapwood inspect`"
    except KafkaException as error:
        why = clients.explain(error)
    except clients.RegistryAway as error:
        why = str(error)
    terminal.say(f"The keys of {fleet.topics.readings} are unchecked: {redact(why)}", err=True)
    return None


def _choose_rekeying(fleet: Fleet, must_share: bool) -> tuple[bool, bool]:
    """Whether the fleet is to re-key, and whether its scorers are to begin sharing that."""
    names, rekeys = fleet.topics, fleet.settings.rekey or must_share
    if (is_declined := fleet.settings.rekey is False) and must_share:
        raise InputError("--share-rekeying needs re-keying, but rekey is false")
    is_set_up = fleet.settings.rekey and topics.exists(fleet.client, names.scored)
    if is_declined or (is_set_up and not must_share) or not (keys := _keys_of_readings(fleet)):
        return rekeys, must_share
    about = f"The keys of {names.readings}: {keys.summary}."
    if must_share and not keys.are_by_sensor:
        raise InputError(f"re-keying can be shared only if each sensor has one key. {about}")
    if keys.needs_rekey and not rekeys:
        if _has_records(fleet, names.state):  # Switching would move sensors that are warm.
            advice = (
                "To have them judged rightly, stop the workers, and run `sapwood init --rekey`."
            )
            terminal.say(f"{about} {advice}", err=True)
            return False, False
        terminal.say(f"{about} So the scorers will re-key the readings.")
    rekeys |= keys.needs_rekey
    return rekeys, must_share or (rekeys and keys.are_by_sensor and keys.sensors >= SHARED_FROM)


@click.command()
@click.option(
    "--partitions",
    type=click.IntRange(1, 10_000),
    help=(
        f"Of the readings; the most scorers that can work.  [default: {topics.DEFAULT_PARTITIONS}]"
    ),
)
@click.option(
    "--replicas", type=click.IntRange(1, 100), help="The replication factor.  [default: up to 3]"
)
@click.option(
    "--share-rekeying",
    is_flag=True,
    help="Have all scorers share the re-keying. Each sensor's readings must have one key.",
)
@with_settings(*KAFKA, *FIELDS)
def init(
    settings: Settings, partitions: int | None, replicas: int | None, share_rekeying: bool
) -> None:
    """Create the topics, or check existing ones and name what is wrong.

    If the readings' keys do not keep each group together, a new fleet is set up to re-key them,
    unless rekey is false.
    """
    rekeys, shares = _choose_rekeying(fleet := Fleet(settings), share_rekeying)
    names = topics.Topics.of(dataclasses.replace(settings, rekey=rekeys))
    created, problems = topics.initialise(
        fleet.client, names, partitions, replicas, clients.record_limit(settings), shares
    )
    for name in created:
        terminal.say(f"Created {name}")
    for problem in problems[:-1]:
        terminal.say(f"sapwood: {problem}", err=True)
    if problems:
        raise InputError(problems[-1])
    terminal.say("The topics are ready.")


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that the first start of a worker is quick."""
    warm_up.warm_up(Config())
    warm_up.warm_up_breeding(Config())
    warm_up.warm_up_baselines()


COMMANDS = (local, init, compile_kernels)
