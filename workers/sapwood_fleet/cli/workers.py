"""The commands that run a worker."""

import importlib

import click

from sapwood_fleet import service
from sapwood_fleet.cli.options import (
    FIELDS,
    JUDGING,
    KAFKA,
    SERVING,
    with_settings,
)
from sapwood_fleet.settings import Settings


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
    "timezone",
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
    "timezone",
    *JUDGING,
    "label_half_life_days",
    "forget_after_days",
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
    *SERVING,
    *KAFKA,
    *FIELDS,
    "timezone",
    *JUDGING,
    "console_user_header",
    "look_back_messages",
    is_worker=True,
)
def console(settings: Settings) -> None:
    """Serve the operators' web console, on port 8700 unless told otherwise.

    On any address but loopback it needs SAPWOOD_CONSOLE_TOKEN or --console-user-header.
    """
    _work("console", "console.server", settings)


@click.command()
@with_settings(
    "alertmanager", "webhook", "webhook_per", "console_url", *SERVING, *KAFKA, is_worker=True
)
def notifier(settings: Settings) -> None:
    """Deliver alerts to Alertmanager, a webhook, or both. A second notifier stands by."""
    _work("notifier", "notifier.worker", settings)


COMMANDS = (scorer, evolver, console, notifier)
