"""Commands that feed a fleet with readings, and the demo that starts one to feed."""

import dataclasses
import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click

from sapwood.evaluation.windows import answer_from, match_windows
from sapwood.messages.alert import Alert
from sapwood.simulation.district import DAY, District
from sapwood_fleet import sending, service, terminal
from sapwood_fleet.cli import extras
from sapwood_fleet.cli.options import (
    KAFKA,
    PATH,
    POSITIVE,
    with_read_options,
    with_settings,
)
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.settings import Settings

SIMULATED_DAYS_AGO = 10  # At the usual speed it reaches the present within two minutes.
STORY = District(sites=30, maintenance_rate=0.25)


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
@with_settings("port")
def demo(
    settings: Settings,
    files: tuple[Path, ...],
    seconds: float | None,
    windows: Path | None,
    reading: ReadOptions,
) -> None:
    """Run everything on this machine, on simulated sensors or on FILES."""
    extras.require("console", "local", *(["files"] if files else []))
    from sapwood_fleet import demo as whole
    from sapwood_fleet.demo_output import DemoOutput

    district = dataclasses.replace(STORY, start=_simulated_start())
    source: list[object] = ["simulate", "--story", "--start", district.start]
    operator: Callable[[Alert], str | None] = district.verdict
    if files:
        from sapwood_fleet.files.spans import read_windows

        recordings = read_and_say(files, reading)
        listed = read_windows(windows, reading.beside(recordings)) if windows else None
        labelled = match_windows(listed, recordings) if windows else {}
        operator = functools.partial(answer_from, labelled)
        source = ["replay", *reading.flags(), "--", *files]
    with tempfile.TemporaryDirectory(prefix="sapwood-demo-") as folder:
        whole.run(
            Path(folder),
            source,
            DemoOutput(operator, is_story=not files),
            settings.config.timezone,
            seconds,
            service.stop_on_signals(),
            None if files else district.start,
            settings.port,
        )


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
    recordings = read_and_say(files, reading)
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
    help="In epoch seconds.  [default: ten days ago]",
)
@click.option("--story", is_flag=True, hidden=True)
@with_settings(*KAFKA)
def simulate(settings: Settings, sites: int, speed: float, start: int, story: bool) -> None:
    """Send the readings of a simulated district-heating network until stopped."""
    district = dataclasses.replace(STORY if story else District(sites), start=start)
    sending.simulate(*_sender(settings), district, speed, service.stop_on_signals(), story)


COMMANDS = (demo, replay, simulate)
