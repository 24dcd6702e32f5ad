"""Flags that commands share."""

import dataclasses
import functools
import getpass
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from sapwood.config import DETECTORS
from sapwood_fleet import logs, settings
from sapwood_fleet.files.options import FLAGS, ReadOptions

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
PATH = click.Path(path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)

_HELP = {
    "kafka": "Bootstrap servers.",
    "kafka_options": "Any librdkafka property.",
    "redis": "The URL of Redis.",
    "prefix": "Prefixes topics, consumer groups and Redis keys.",
    "readings_topic": "In place of PREFIX.readings.",
    "alerts_topic": "In place of PREFIX.alerts.",
    "feedback_topic": "In place of PREFIX.feedback.",
    "rekey": "Re-key readings through an internal topic.  [default: as `init` chose]",
    "sensor_field": "The JSON field with the sensor's name; a.b is nested, and @key is the key.",
    "ts_field": "The JSON field with the time.",
    "value_field": "The JSON field with the value, or with many; commas name several.",
    "kind_field": "The JSON field with the kind.",
    "group_field": "The JSON field with the group.",
    "timezone": "The zone of times that name none, and of daily rhythms.",
    "missing": "A number that stands for no reading, such as -200.",
    "schema_registry": "The URL of a Schema Registry, for Avro, Protobuf and JSON Schema.",
    "max_sensors": "The most sensors that one scorer follows.",
    "verdict_wait_seconds": "How long a verdict waits for its alert.",
    "look_back_messages": "How far back in a partition a sensor's readings are sought.",
    "host": "The address to listen on.",
    "port": "Serve /metrics, /healthz and /readyz on this port.",
    "console_user_header": "A header in which a trusted proxy names the user.",
    "console_sign_out_url": "Where that proxy signs people out.",
    "console_url": "The console's address, for links.",
    "alertmanager": "The URL of Alertmanager, or of each of a cluster.",
    "webhook": "A URL that each alert is posted to.",
    "webhook_per": "Post once for each 'alert', or for each 'episode'.",
    "notify": "An Apprise URL, such as slack://... or mailto://...",
    "notify_timeout_seconds": "How long a receiver may take to answer.",
    "stale_after_minutes": "An incident that ended longer ago goes to people in a digest.",
    "remind_hours": "How often people hear of unanswered critical incidents; 0 is never.",
    "sensitivity": "False alerts per 10,000 healthy readings, at most; from 0.1 to 100.",
    "kind_sensitivity": "The sensitivity for one kind.",
    "detector": f"One of {', '.join(DETECTORS)}.",
    "kind_detector": "The detector for one kind.",
    "features": "One of multiscale, wu, tillenburg.",
    "grouping": "Neighbourhoods by kind and 'profile', or by kind and 'site'.",
    "min_silence_seconds": "The shortest silence that alerts.",
    "shapes": "How many shapes of each width a sensor remembers; each costs 43 bytes.",
    "hold_hours": "How long an anomaly stays open before its level is taken as normal.",
    "forget_after_days": "When a silent sensor counts as retired.",
    "label_half_life_days": "When a verdict has faded to half.",
    "max_neighbourhoods": "The most neighbourhoods that get a forest.",
}
KAFKA = (
    "kafka",
    "kafka_options",
    "redis",
    "prefix",
    "readings_topic",
    "alerts_topic",
    "feedback_topic",
    "rekey",
)
FIELDS = (
    "sensor_field",
    "ts_field",
    "value_field",
    "kind_field",
    "group_field",
    "schema_registry",
    "missing",
)
JUDGING = (
    "sensitivity",
    "kind_sensitivity",
    "detector",
    "kind_detector",
    "features",
    "grouping",
    "min_silence_seconds",
    "hold_hours",
    "shapes",
)
SERVING = ("host", "port")

files = click.argument("files", nargs=-1, required=True, type=PATH)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class ListsByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        is_bare = not args or (args[0].startswith("-") and args[0] not in ctx.help_option_names)
        return super().parse_args(ctx, ["list", *args] if is_bare else args)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "operator"


by = click.option("--by", default=_user, help="Who is doing this.  [default: your user name]")


_missing = click.option(
    "--missing", multiple=True, type=float, metavar="VALUE", help=_HELP["missing"] + " Repeatable."
)


def _option(name: str) -> Decorator:
    default, flag = settings.DEFAULTS[name], "--" + name.replace("_", "-")
    if isinstance(default, Mapping):
        flags = ("-X", "--kafka-option") if name == "kafka_options" else (flag,)
        return click.option(
            *flags, name, multiple=True, metavar="NAME=VALUE", help=_HELP[name] + " Repeatable."
        )
    if name == "missing":
        return _missing
    if name in ("alertmanager", "notify"):
        return click.option(
            flag, name, multiple=True, metavar="URL", help=_HELP[name] + " Repeatable."
        )
    if isinstance(default, bool | None):
        return click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=_HELP[name])
    return click.option(
        flag,
        name,
        metavar="TEXT" if isinstance(default, str) else "N",
        help=f"{_HELP[name]}  [default: {default}]" if default else _HELP[name],
    )


def reading_by(loaded: settings.Settings, reading: ReadOptions) -> ReadOptions:
    """The default zone was chosen by nobody, so it does not outrank one that a file states."""
    zone, missing = loaded.config.timezone, loaded.config.missing
    return dataclasses.replace(
        reading, timezone=reading.timezone if zone == "UTC" else zone, missing=missing
    )


def with_settings(*names: str, is_worker: bool = False) -> Decorator:
    """Add flags for these settings, and pass the command the loaded Settings first."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(*others: Any, config: Path | None, **given: Any) -> None:
            flags = {name: given.pop(name, None) for name in names}
            if reading := given.get("reading"):  # Files and the engine share these two.
                flags |= {"timezone": reading.timezone, "missing": reading.missing}
            loaded = settings.load(flags, os.environ, config)
            if reading:
                given["reading"] = reading_by(loaded, reading)
            logs.configure(loaded.secrets, is_worker)
            command(loaded, *others, **given)

        decorated: Callable[..., None] = click.option(
            "--config", type=PATH, help="A TOML file of settings."
        )(run)
        for name in reversed(names):
            decorated = _option(name)(decorated)
        return decorated

    return decorate


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags for reading files, and pass them as `reading`."""

    @functools.wraps(command)
    def run(*others: Any, **given: Any) -> None:
        reading = ReadOptions(**{name: given.pop(name) for name in FLAGS})
        command(*others, reading=reading, **given)

    decorated: Callable[..., None] = run
    if all(each.name != "missing" for each in getattr(command, "__click_params__", ())):
        decorated = _missing(decorated)  # A command that reads topics too has it as a setting.
    for option in (
        click.option("--machine", metavar="NAME", help="All the files are this one machine."),
        click.option("--sheet", help="Read only this sheet of a workbook."),
        click.option("--encoding", help="The text encoding, if it cannot be told."),
        click.option(
            "--decimal",
            type=click.Choice([".", ","]),
            help="The decimal mark, if it cannot be told.",
        ),
        click.option(
            "--date-order",
            type=click.Choice(["dmy", "mdy", "ymd"]),
            help="The order of day, month and year, if it cannot be told.",
        ),
        click.option("--timezone", help="The zone of times that name none.  [default: UTC]"),
        click.option("--group-column", help="The column with the group."),
        click.option("--kind-column", help="The column with the kind."),
        click.option(
            "--value-column",
            multiple=True,
            help="A column of values; others are left out. Repeatable.",
        ),
        click.option(
            "--sensor-column", multiple=True, help="A column that names the sensor. Repeatable."
        ),
        click.option(
            "--time-column", help="The column with the time, or with a count of cycles or hours."
        ),
    ):
        decorated = option(decorated)
    return decorated
