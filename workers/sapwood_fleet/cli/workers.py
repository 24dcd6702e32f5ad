"""The commands that run a worker."""

import importlib

import click

from sapwood.errors import SapwoodError
from sapwood_fleet import metrics, service, terminal
from sapwood_fleet.cli.options import (
    FIELDS,
    JUDGING,
    KAFKA,
    SERVING,
    with_settings,
)
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.logs import redact
from sapwood_fleet.settings import Settings


def _work(name: str, module: str, settings: Settings) -> None:
    stop, health = service.stop_on_signals(), service.Health(name)
    names = topics.Topics.of(settings)
    for topic in (names.alerts, names.rules, names.commands, names.sensors):
        metrics.SKIPPED.labels(topic)  # Prometheus sees no increase in a series that starts at 1.
    if name != "console":
        service.serve(health, settings.host, settings.port)
    if name in ("scorer", "evolver"):
        # Until `init` has run, it is not known whether the fleet re-keys.
        topics.require(client := clients.connect(settings), names.forests)
        settings = topics.as_initialised(settings, client)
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
    "console_sign_out_url",
    "look_back_messages",
    is_worker=True,
)
def console(settings: Settings) -> None:
    """Serve the operators' web console, on port 8700 unless told otherwise.

    On any address but loopback it needs SAPWOOD_CONSOLE_TOKEN or --console-user-header.
    """
    _work("console", "console.server", settings)


@click.command()
@click.option(
    "--test", is_flag=True, help="Send a test to each receiver, and stop. It needs no Kafka."
)
@with_settings(
    "alertmanager", "webhook", "webhook_per", "notify", "notify_timeout_seconds",
    "stale_after_minutes", "remind_hours", "console_url", *SERVING, *KAFKA, is_worker=True,
)  # fmt: skip
def notifier(settings: Settings, test: bool) -> None:
    """Deliver alerts to Alertmanager, a webhook, a pager, chat or mail.

    A second notifier stands by.
    """
    if not test:
        return _work("notifier", "notifier.worker", settings)
    from sapwood_fleet.notifier.worker import try_out

    outcomes = try_out(settings)
    for name, failure in outcomes.items():
        terminal.say(redact(f"{name}: {f'NOT delivered: {failure}' if failure else 'delivered'}"))
    if any(outcomes.values()):
        raise SapwoodError("the test did not reach every receiver")


COMMANDS = (scorer, evolver, console, notifier)
