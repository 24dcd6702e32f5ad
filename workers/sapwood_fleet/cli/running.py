"""Commands that set the fleet up, run it and feed it."""

import dataclasses
import functools
import importlib
import tempfile
import time
from pathlib import Path

import click

from sapwood import warm_up
from sapwood.config import Config
from sapwood.errors import InputError
from sapwood.evaluation.windows import answer_from, match_windows
from sapwood.simulation.district import DAY, District
from sapwood_fleet import logs, sending, service, terminal
from sapwood_fleet.cli.options import (
    FIELDS,
    JUDGING,
    KAFKA,
    PATH,
    SERVING,
    with_read_options,
    with_settings,
)
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_json
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.settings import Settings

POSITIVE = click.FloatRange(0, min_open=True)
SIMULATED_DAYS_AGO = 365


def _simulated_start() -> int:
    return (int(time.time()) // DAY - SIMULATED_DAYS_AGO) * DAY


@click.command()
@click.argument("files", nargs=-1, type=PATH)
@click.option("--seconds", type=POSITIVE, help="Stop by itself this long after the workers start.")
@click.option(
    "--windows",
    type=PATH,
    help="Labelled windows, from which a simulated operator answers the files' alerts.",
)
@with_read_options
def demo(
    files: tuple[Path, ...], seconds: float | None, windows: Path | None, reading: ReadOptions
) -> None:
    """Run everything on this machine, on simulated sensors or on FILES."""
    importlib.import_module("uvicorn")  # A missing extra is named before anything starts.
    from sapwood_fleet import demo as whole

    logs.configure([], is_worker=False)
    district = District(start=_simulated_start())
    source: list[object] = ["simulate", "--start", district.start]
    operator: whole.Operator | None = district.verdict
    if files:
        from sapwood_fleet.files.reader import read_files

        recordings = read_files(files, reading)
        labelled = match_windows(read_json(windows), recordings) if windows else {}
        operator = functools.partial(answer_from, labelled)
        flags = [
            f"--{name.replace('_', '-')}={value}"
            for name, value in dataclasses.asdict(reading).items()
            if value
        ]
        source = ["replay", *flags, "--", *files]
    with tempfile.TemporaryDirectory(prefix="sapwood-demo-") as folder:
        whole.run(Path(folder), source, operator, seconds, service.stop_on_signals())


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


def _work(name: str, module: str, settings: Settings) -> None:
    stop, health = service.stop_on_signals(), service.Health(name)
    if name != "console":
        service.serve(health, settings.host, settings.port)
    importlib.import_module(f"sapwood_fleet.{module}").run(settings, stop, health)
    health.check()


@click.command()
@with_settings(
    *SERVING,
    *KAFKA,
    *FIELDS,
    *JUDGING,
    "forget_after_days",
    "max_sensors",
    "max_neighbourhoods",
    is_worker=True,
)
def scorer(settings: Settings) -> None:
    """Score readings and publish alerts. Run more to share the partitions."""
    _work("scorer", "scorer.worker", settings)


@click.command()
@with_settings(
    *SERVING,
    *KAFKA,
    *FIELDS,
    *JUDGING,
    "label_half_life_days",
    "max_neighbourhoods",
    "verdict_wait_seconds",
    "look_back_messages",
    is_worker=True,
)
def evolver(settings: Settings) -> None:
    """Grow forests, and evolve them on verdicts. A second evolver stands by."""
    _work("evolver", "evolver.worker", settings)


@click.command()
@with_settings(
    *SERVING, *KAFKA, *FIELDS, *JUDGING, "console_user_header", "look_back_messages", is_worker=True
)
def console(settings: Settings) -> None:
    """Serve the operators' web console, on port 8700 unless told otherwise.

    On any address but loopback it needs SAPWOOD_CONSOLE_TOKEN or --console-user-header.
    """
    _work("console", "console.server", settings)


@click.command()
@with_settings("alertmanager", "webhook", "console_url", *SERVING, *KAFKA, is_worker=True)
def notifier(settings: Settings) -> None:
    """Deliver alerts to Alertmanager, a webhook, or both. A second notifier stands by."""
    _work("notifier", "notifier.worker", settings)


def _sender(settings: Settings) -> tuple[Sender, str]:
    topic = topics.Topics.of(settings).readings
    topics.require(clients.connect(settings), topic)
    return Sender(settings, **{"linger.ms": 20}), topic


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option(
    "--speed",
    type=POSITIVE,
    help="So many times the recorded pace.  [default: as fast as possible]",
)
@with_read_options
@with_settings(*KAFKA)
def replay(
    settings: Settings, files: tuple[Path, ...], speed: float | None, reading: ReadOptions
) -> None:
    """Send FILES to the readings topic, with their own timestamps."""
    from sapwood_fleet.files.reader import read_files

    recordings = read_files(files, reading)
    sender, topic = _sender(settings)
    sent = sending.replay(sender, topic, recordings, speed, service.stop_on_signals())
    terminal.say(f"Sent {sent:,} of {sum(map(len, recordings)):,} readings to {topic}.")


@click.command()
@click.option(
    "--sites",
    type=click.IntRange(1, 2000),
    default=District.sites,
    show_default=True,
    help="Each has eight sensors.",
)
@click.option(
    "--speed",
    type=POSITIVE,
    default=7200.0,
    show_default=True,
    help="So many times real time, until it reaches the present.",
)
@click.option(
    "--start",
    type=click.IntRange(0),
    default=_simulated_start,
    help="In epoch seconds.  [default: a year ago]",
)
@with_settings(*KAFKA)
def simulate(settings: Settings, sites: int, speed: float, start: int) -> None:
    """Send the readings of a simulated district-heating network until stopped."""
    sending.simulate(
        *_sender(settings), District(sites, start=start), speed, service.stop_on_signals()
    )


@click.command("compile")
@click.option("--only", type=click.Choice(["scorer"]), hidden=True)
def compile_kernels(only: str | None) -> None:
    """Compile the kernels now, so that the first start of a worker is quick."""
    warm_up.warm_up(Config())
    if not only:
        warm_up.warm_up_breeding(Config())


COMMANDS = (
    demo,
    local,
    init,
    scorer,
    evolver,
    console,
    notifier,
    replay,
    simulate,
    compile_kernels,
)
