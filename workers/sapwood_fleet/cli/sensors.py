"""`sapwood sensors`: the fleet's sensors."""

import click

from sapwood.messages.wording import counted
from sapwood.sensors.patterns import matcher
from sapwood_fleet import terminal
from sapwood_fleet.cli.options import KAFKA, ListsByDefault, as_json, with_settings
from sapwood_fleet.files.understanding import some
from sapwood_fleet.operations import Fleet, NotFound, Queued
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.sensor_index import STATES


@click.group(cls=ListsByDefault)
def sensors() -> None:
    """List the fleet's sensors, or retire some. In a PATTERN, * is any text and ? any letter."""


@sensors.command("list")
@click.argument("pattern", default="*")
@as_json
@with_settings(*KAFKA)
def list_sensors(settings: Settings, pattern: str, as_json: bool) -> None:
    """Show each sensor that the scorers follow, and how it stands."""
    matches = matcher(pattern)
    rows = [
        names._asdict() | {"state": STATES[state]}
        for names, state in sorted(Fleet(settings).sensor_index().states())
        if matches(names.sensor)
    ]
    if as_json:
        terminal.say_json(rows)
    elif rows:
        terminal.table(list(rows[0]), (list(each.values()) for each in rows))
    else:
        terminal.say("No sensor matches.")


@sensors.command()
@click.argument("pattern")
@as_json
@with_settings(*KAFKA)
def retire(settings: Settings, pattern: str, as_json: bool) -> None:
    """End the incidents of the sensors that match, and forget them.

    One that reports again starts as a new sensor.
    """
    fleet, matches = Fleet(settings), matcher(pattern)
    known = {names.sensor for names, _ in fleet.sensor_index().states()}
    if not (chosen := [pattern] if pattern in known else sorted(filter(matches, known))):
        raise NotFound(f"no sensor matches {pattern!r}; `sapwood sensors list` names them")
    if left := fleet.retire(chosen):
        raise Queued(
            f"{len(left):,} of {counted(len(chosen), 'sensor')} are not retired yet "
            f"({some(sorted(left))}): they still report, or no scorer runs. "
            "The request stays in Kafka"
        )
    said = f"Retired {counted(len(chosen), 'sensor')}: {some(chosen)}."
    terminal.report(as_json, {"retired": chosen}, said)


COMMANDS = (sensors,)
