"""`sapwood baseline`: declaring what is healthy for a machine of the fleet."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.rows import Stretch, healthy_rows
from sapwood.baselines.standing import HEALTHY
from sapwood.config import Config
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation import declaring, suggesting
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.messages.wording import counted
from sapwood_fleet import machines, terminal
from sapwood_fleet.cli.declaring import inputs_option, keep_all_option, time_given
from sapwood_fleet.cli.forests import version
from sapwood_fleet.cli.options import (
    FIELDS,
    KAFKA,
    PATH,
    ListsByDefault,
    as_json,
    by,
    with_read_options,
    with_settings,
)
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings


def _stretch_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        with_settings(*KAFKA, *FIELDS),
        with_read_options,
        as_json,
        by,
        click.option("--healthy", type=PATH, help="A list of stretches, as backtest takes it."),
        click.option("--until", metavar="TIME", help="The stretch's end."),
        click.option("--from", "start", metavar="TIME", help="Its start."),
        click.argument("files", nargs=-1, type=PATH),
        click.argument("group"),
    ):
        command = option(command)
    return command


def _stretches(
    fleet: Machines, group: str, files: tuple[Path, ...], start: str | None, until: str | None,
    healthy: Path | None, reading: ReadOptions, config: Config,
) -> tuple[list[Stretch], list[Recording]]:  # fmt: skip
    """And the files' readings. A list may speak of other machines too."""
    if bool(start) != bool(until) or not (start or healthy):
        raise InputError("give --from and --until, or a list of stretches with --healthy")
    found, recordings = [], _read(files, reading)
    reading = reading.beside(recordings)
    if start and until:
        first = time_given(start, "--from", config, reading.is_counted)
        found.append((first, time_given(until, "--until", config, reading.is_counted)))
    if healthy:
        from sapwood_fleet.files.spans import read_spans

        own, spans = fleet.directory(group, recordings), read_spans(healthy, reading, terminal.warn)
        if not (listed := [(each.start, each.end) for each in spans if own.meant_by(each)]):
            raise InputError(
                f"{healthy} has no stretch of {group!r}"
                + nearest(group, {each.name for each in spans})
            )
        found += listed
    return found, recordings


def _read(files: tuple[Path, ...], reading: ReadOptions) -> list[Recording]:
    return read_and_say(files, reading) if files else []


def _published(baseline: Baseline, warnings: list[str], as_json: bool) -> None:
    for warning in warnings:
        terminal.warn(warning)
    said = f"Published version {baseline.version}. {declaring.coverage(baseline)}"
    terminal.report(as_json, machines.summary(baseline) | {"warnings": warnings}, said)


@click.group(cls=ListsByDefault)
def baseline() -> None:
    """Say when a machine was healthy, and have it judged against that from then on."""


@baseline.command("set")
@inputs_option
@keep_all_option
@_stretch_options
def declare(
    settings: Settings, group: str, files: tuple[Path, ...], start: str | None,
    until: str | None, healthy: Path | None,
    inputs: tuple[str, ...], keep_all: bool, by: str, as_json: bool, reading: ReadOptions,
) -> None:  # fmt: skip
    """Fit GROUP's baseline on a stretch of FILES, or without them of the fleet's history."""
    fleet = Machines(Fleet(settings))
    stretches, recordings = _stretches(
        fleet, group, files, start, until, healthy, reading, settings.config
    )
    _published(*fleet.declare(group, stretches, inputs, recordings, by, keep_all), as_json)


@baseline.command()
@_stretch_options
def add(
    settings: Settings, group: str, files: tuple[Path, ...], start: str | None,
    until: str | None, healthy: Path | None, by: str,
    as_json: bool, reading: ReadOptions,
) -> None:  # fmt: skip
    """Add a healthy stretch, such as another season, to GROUP's baseline.

    Adding part of a declared one puts back the rows that were left out of it as faulty.
    """
    fleet = Machines(Fleet(settings))
    stretches, recordings = _stretches(
        fleet, group, files, start, until, healthy, reading, settings.config
    )
    _published(*fleet.add(group, stretches, recordings, by), as_json)


@baseline.command()
@click.argument("group")
@click.argument("files", nargs=-1, type=PATH)
@inputs_option
@click.option("--choice", type=click.IntRange(1), default=1, help="Which suggestion to write.")
@with_read_options
@with_settings(*KAFKA, *FIELDS)
def suggest(
    settings: Settings, group: str, files: tuple[Path, ...], inputs: tuple[str, ...], choice: int,
    reading: ReadOptions,
) -> None:  # fmt: skip
    """Offer stretches of FILES, or of the fleet's history, in which GROUP may have been healthy.

    Standard output has the best as a table that --healthy takes. It declares nothing.
    """
    recordings = _read(files, reading) or Machines(Fleet(settings)).readings(
        group, (EARLIEST, LATEST)
    )
    found = suggesting.suggest(recordings, group, inputs)
    if choice > len(found):
        raise InputError(f"--choice: it has only {counted(len(found), 'suggestion')}")
    for rank, each in enumerate(found, 1):
        fitted = Baseline.of(healthy_rows(recordings, group, each.stretches, inputs))
        first, *rest = suggesting.described(each, fitted)
        for line in (f"{rank}. {first}", *(f"   {own}" for own in rest)):
            terminal.say(line, err=True)
    spans = ((group, format_time(a), format_time(b)) for a, b in found[choice - 1].stretches)
    terminal.say_csv(("group", "from", "until"), spans)


@baseline.command("list")
@as_json
@with_settings(*KAFKA)
def list_baselines(settings: Settings, as_json: bool) -> None:
    """Each machine's current version and health."""
    found = Machines(Fleet(settings)).listed()
    if as_json:
        terminal.say_json(found)
    elif found:
        columns = ("group", "version", "state", "cause", "since", "health", "as_of", "reason")
        terminal.table(columns, ([each[name] for name in columns] for each in found))
        for each in (each for each in found if each["state"] != HEALTHY):
            terminal.say(f"{each['group']}: {each['sentence']}")
    else:
        terminal.say("There are no baselines. `sapwood baseline set` declares one.")


def _say_rows(title: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        terminal.say()
        terminal.say(f"{title.capitalize()}:")
        terminal.table(list(rows[0]), (list(each.values()) for each in rows))


@baseline.command()
@click.argument("group")
@as_json
@with_settings(*KAFKA)
def show(settings: Settings, group: str, as_json: bool) -> None:
    """What a baseline covers, how its machine stands, and its history."""
    own = Machines(Fleet(settings))
    versions = own.versions(group)
    current = versions[max(versions)]
    history = [{"version": number} | each.about for number, each in versions.items()]
    found: dict[str, Any] = (
        machines.summary(current) | own.standings([current])[group] | {"history": history}
    )
    if as_json:
        return terminal.say_json(found)
    terminal.say(f"Version {current.version}. {declaring.coverage(current)}")
    for warning in current.warnings:
        terminal.say(f"WARNING: {warning}.")
    terminal.say(found["sentence"])
    if found["abstained"] is not None:
        terminal.say(f"It abstained for {found['abstained']:.0%} of its latest rows.")
    for name in ("stretches", "faulty", "verdicts", "history"):
        _say_rows(name, found[name])


@baseline.command()
@click.argument("group")
@by
@as_json
@with_settings(*KAFKA)
def remove(settings: Settings, group: str, by: str, as_json: bool) -> None:
    """Judge GROUP's sensors by their own recent past again. Its open incident ends."""
    Machines(Fleet(settings)).remove(group, by)
    terminal.report(as_json, {"group": group}, f"Removed the baseline of {group}.")


@baseline.command()
@click.argument("group")
@version
@by
@as_json
@with_settings(*KAFKA)
def rollback(settings: Settings, group: str, version: int | None, by: str, as_json: bool) -> None:
    """Publish an earlier version again: the previous one, unless --version says which."""
    own = Machines(Fleet(settings))
    earlier = own.version(group, version or -1)
    _published(own.adopt(earlier, f"rolled back to version {earlier.version} by {by}"), [], as_json)


@baseline.command("export")
@click.argument("group")
@click.argument("file", type=PATH)
@version
@as_json
@with_settings(*KAFKA)
def export_baseline(
    settings: Settings, group: str, file: Path, version: int | None, as_json: bool
) -> None:
    """Write a version, with its healthy sample and its verdicts, to FILE."""
    found = Machines(Fleet(settings)).version(group, version)
    file.write_bytes(found.to_bytes())
    said = f"Wrote version {found.version} to {file}."
    terminal.report(as_json, machines.summary(found), said)


@baseline.command("import")
@click.argument("file", type=PATH)
@click.option(
    "--into", metavar="GROUP", help="A machine with like-named sensors, in place of its own."
)
@by
@as_json
@with_settings(*KAFKA)
def import_baseline(
    settings: Settings, file: Path, into: str | None, by: str, as_json: bool
) -> None:
    """Publish an exported baseline."""
    given, own = Baseline.from_bytes(file.read_bytes()), Machines(Fleet(settings))
    given = given.moved_to(into) if into else given
    warnings = own.check(given.group, given.declared.sensors)
    _published(own.adopt(given, f"imported by {by}"), warnings, as_json)


COMMANDS = (baseline,)
