"""Commands that prepare servers, topics and kernels."""

from pathlib import Path

import click

from sapwood import warm_up
from sapwood.config import Config
from sapwood.errors import InputError
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import (
    KAFKA,
    PATH,
    with_settings,
)
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.settings import Settings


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
@with_settings(*KAFKA)
def init(settings: Settings, partitions: int | None, replicas: int | None) -> None:
    """Create the topics, or check existing ones and name what is wrong."""
    created, problems = topics.initialise(
        clients.connect(settings), topics.Topics.of(settings), partitions, replicas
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
