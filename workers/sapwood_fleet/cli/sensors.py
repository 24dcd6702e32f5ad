"""`sapwood sensors`: the fleet's sensors."""

from pathlib import Path

import click

from sapwood.messages.wording import comparable, counted
from sapwood.sensors.catalog import HEADINGS
from sapwood.sensors.patterns import matcher
from sapwood_fleet import service, terminal
from sapwood_fleet.cli import extras
from sapwood_fleet.cli.options import KAFKA, PATH, ListsByDefault, as_json, by, with_settings
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import some
from sapwood_fleet.operations import Fleet, NotFound, Queued, chosen_version
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import catalogs


@click.group(cls=ListsByDefault)
def sensors() -> None:
    """List, describe or retire the fleet's sensors. In a PATTERN, * is any text, ? any letter."""


@sensors.command("list")
@click.argument("pattern", default="*")
@as_json
@with_settings(*KAFKA)
def list_sensors(settings: Settings, pattern: str, as_json: bool) -> None:
    """Show each sensor that the scorers follow, how it stands, and what the catalog says."""
    fleet, matches = Fleet(settings), matcher(comparable(pattern))
    catalog, rows = fleet.catalog(), []
    for names, state, _ in sorted(fleet.sensor_index().standings(service.now())):
        about = catalog.about(names.sensor, names.group)
        if matches(comparable(names.sensor)) or (about.name and matches(comparable(about.name))):
            about = about._replace(sensor=names.sensor, kind=about.kind or names.kind)
            rows.append(about._asdict() | {"group": names.group, "state": state})
    if as_json:
        terminal.say_json(rows)
    elif rows:
        columns = [name for name in rows[0] if any(each[name] for each in rows)]
        terminal.table(columns, ([each[name] or None for name in columns] for each in rows))
    else:
        terminal.say("No sensor matches. `sapwood sensors export` prints the catalog itself.")


@sensors.command("import")
@click.argument("file", type=PATH)
@click.option("--replace", is_flag=True, help="Drop the rows that the file does not have.")
@click.option("--encoding", help="Of the file, if it is guessed wrongly.")
@by
@as_json
@with_settings(*KAFKA)
def import_catalog(
    settings: Settings, file: Path, replace: bool, encoding: str | None, by: str, as_json: bool
) -> None:
    """Add a CSV file or a workbook to the catalog.

    Its columns are sensor, which may be a pattern, and any of name, unit, kind, type (gauge, meter,
    state or angle), role (input), severity (info, warning or critical) and class.
    """
    extras.require("files")
    from sapwood_fleet.files.catalogs import read_catalog

    given, fleet = read_catalog(file, ReadOptions(encoding=encoding)), Fleet(settings)
    catalog, is_changed = fleet.change_catalog(given.catalog.entries.values(), replace, by)
    known = [names for names, _ in fleet.sensor_index().states()]
    warnings = given.warnings(known)
    if not known:
        warnings = [
            "the fleet knows no sensor yet, so no row matches one",
            *warnings[: len(given.notes)],
        ]
    for each in warnings:
        terminal.warn(each)
    terminal.report(
        as_json,
        {"version": catalog.version, "rows": len(catalog), "warnings": warnings},
        f"{'Saved' if is_changed else 'Nothing changed'}: version {catalog.version} of the catalog "
        f"has {counted(len(catalog), 'row')}.",
    )


@sensors.command()
@click.option("--version", type=int, help="One of the last ten.  [default: the current one]")
@with_settings(*KAFKA)
def export(settings: Settings, version: int | None) -> None:
    """Print the catalog as CSV. To go back to a version, import that with --replace."""
    found = (each for each in map(catalogs.read, Fleet(settings).catalogs()) if each is not None)
    if not (kept := {each.version: each for each in found}):
        raise NotFound("there is no catalog; `sapwood sensors import` makes one")
    terminal.say_csv(HEADINGS, chosen_version("the catalog", kept, version).entries.values())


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
