"""`sapwood explain`: why one reading alerted, or did not."""

from pathlib import Path

import click

from sapwood.errors import InputError
from sapwood.evaluation import backtest
from sapwood.evaluation.explanation import Watcher
from sapwood.evaluation.explanation_words import Explanation, steps
from sapwood.messages.wording import with_unit
from sapwood_fleet import explaining, terminal
from sapwood_fleet.cli.annotations import Annotations
from sapwood_fleet.cli.declaring import Declaring, time_given, with_declaring
from sapwood_fleet.cli.options import (
    FIELDS,
    JUDGING,
    KAFKA,
    PATH,
    as_json,
    with_read_options,
    with_settings,
)
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_labels, read_rules
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings

SIGNALS_SHOWN = 6


def _say(found: Explanation) -> None:
    value = with_unit(f"{found['value']:.12g}", found["unit"])
    terminal.say(f"{found['name'] or found['sensor']} read {value} at {found['ts']}.")
    terminal.say(found["summary"])
    for note in found["notes"]:
        terminal.say(note)
    terminal.say()
    if signals := found["signals"][:SIGNALS_SHOWN]:
        columns = ("value", "usual", "low", "high", "share")
        terminal.table(
            ("signal", *columns[:-1], "share of limit"),
            (
                [each["name"], *(each[key] and f"{each[key]:.5g}" for key in columns)]
                for each in signals
            ),
        )
    else:
        terminal.say("It has no signals: the sensor was warming up, or the reading was set aside.")
    terminal.say()
    for name, said in steps(found):
        terminal.say(f"{name:10}{said}")


@click.command()
@click.argument("files", nargs=-1, type=PATH)
@click.option("--sensor", required=True, help="The sensor, as alerts name it.")
@click.option("--ts", required=True, help="The reading's time, as ISO 8601 or an epoch time.")
@click.option("--rules", type=PATH, help="With FILES: a rules file to apply.")
@click.option("--labels", type=PATH, help="With FILES: labels from `sapwood review`.")
@click.option("--sensors", type=PATH, help="With FILES: a catalog.")
@with_declaring
@as_json
@with_read_options
@with_settings(*KAFKA, *FIELDS, *JUDGING)
def explain(
    settings: Settings,
    files: tuple[Path, ...],
    sensor: str,
    ts: str,
    rules: Path | None,
    labels: Path | None,
    sensors: Path | None,
    declaring: Declaring,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Show each step's say on one reading of FILES, or without them of the fleet."""
    watcher = Watcher(sensor, time_given(ts, "--ts", settings.config))
    if files:
        recordings = read_and_say(files, reading)
        if sensor not in (names := [each[0] for one in recordings for each in one.sensors]):
            raise InputError(f"there is no sensor {sensor!r}; the first is {names[0]!r}")
        known = Annotations(recordings, reading, sensors)
        baselines = declaring.baselines(recordings, reading, settings.config, known.said)
        result, _ = backtest.run(
            recordings, settings.config, read_rules(rules) if rules else [],
            labels=read_labels(labels) if labels else [], watch=watcher, baselines=baselines,
            catalog=known.catalog,
        )  # fmt: skip
        alerts, notes = result.alerts, list[str]()
    elif rules or labels or sensors or any(declaring):
        raise InputError(
            "--rules, --labels, --sensors and --healthy go with FILES; the fleet has its own"
        )
    else:
        alerts = explaining.alerts_of(fleet := Fleet(settings), sensor)
        notes = explaining.replay(fleet, watcher, alerts)
    found = watcher.whole(alerts, notes)
    if as_json:
        terminal.say_json(found)
    else:
        _say(found)


COMMANDS = (explain,)
