"""The `sapwood` command. Subcommands import extras only when they run."""

import sys

import click
from confluent_kafka import KafkaException

from sapwood.errors import InputError, SapwoodError
from sapwood_fleet.cli import (
    alerts,
    answering,
    backtesting,
    baselines,
    dead_letters,
    explain,
    extras,
    feeding,
    forests,
    inspecting,
    outlook,
    preparing,
    review,
    rules,
    sensors,
    spec,
    workers,
)
from sapwood_fleet.kafka import clients
from sapwood_fleet.logs import printable, redact

_MODULES = (
    inspecting, preparing, workers, feeding, alerts, answering, dead_letters, forests, baselines,
    outlook, rules, sensors, backtesting, review, spec, explain,
)  # fmt: skip


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="sapwood", prog_name="sapwood")
def sapwood() -> None:
    """Anomaly detection for sensor fleets on Apache Kafka that learns from its operators.

    Start with `sapwood demo`, or on your own data with `sapwood inspect`.
    Settings come from flags, SAPWOOD_* variables or a TOML file.
    """


for _module in _MODULES:
    for _command in _module.COMMANDS:
        sapwood.add_command(_command)


def main() -> None:
    try:
        sapwood(prog_name="sapwood")
    except SapwoodError as error:
        message, code = str(error), 2 if isinstance(error, InputError) else 1
    except KafkaException as error:
        message, code = clients.explain(error), 1
    except OSError as error:
        message, code = f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    except ModuleNotFoundError as error:
        if not extras.providing(error.name):
            raise
        message, code = extras.advice(extras.providing(error.name)), 2
    click.echo(f"sapwood: {printable(redact(message))}", err=True)
    sys.exit(code)
