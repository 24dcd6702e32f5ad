"""`sapwood baseline`: declaring what is healthy for a machine of the fleet."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sapwood.baselines.baseline import Baseline, name_of, name_of_class, title_of
from sapwood.baselines.classes import class_in, sensors_by_machine
from sapwood.baselines.logged import FAILURE
from sapwood.baselines.rows import Stretch, healthy_rows
from sapwood.baselines.standing import HEALTHY
from sapwood.config import Config
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation import declaring, suggesting
from sapwood.evaluation.spans import Directory
from sapwood.messages.fields import parse_name
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.messages.wording import counted
from sapwood_fleet import machines, terminal
from sapwood_fleet.cli.declaring import (
    inputs_option,
    keep_all_option,
    stretches_by_machine,
    time_given,
)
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
from sapwood_fleet.declaring import Declarer
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.logbook import FleetLog
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.health import described

of_class = click.option(
    "--class", "machine_class", metavar="NAME", help="A class, in place of GROUP."
)


def _stretch_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        with_settings(*KAFKA, *FIELDS),
        with_read_options,
        as_json,
        by,
        click.option("--healthy", type=PATH, help="A list of stretches, as backtest takes it."),
        click.option("--until", metavar="TIME", help="The stretch's end."),
        click.option("--from", "start", metavar="TIME", help="Its start."),
    ):
        command = option(command)
    return command


def _named(command: Callable[..., None]) -> Callable[..., None]:
    """Take GROUP or --class, and pass the `name` under which its baseline is published."""

    @functools.wraps(command)
    def run(*others: Any, group: str | None, machine_class: str | None, **given: Any) -> None:
        if bool(group) == bool(machine_class):
            raise InputError("give either GROUP or --class")
        command(
            *others, name=name_of(group) if group else name_of_class(machine_class or ""), **given
        )

    return click.argument("group", required=False)(of_class(run))


def _given(
    start: str | None, until: str | None, healthy: Path | None, config: Config, reading: ReadOptions
) -> list[Stretch]:
    if bool(start) != bool(until) or not (start or healthy):
        raise InputError("give --from and --until, or a list of stretches with --healthy")
    if not (start and until):
        return []
    first = time_given(start, "--from", config, reading.is_counted)
    return [(first, time_given(until, "--until", config, reading.is_counted))]


def _stretches(
    fleet: Machines, group: str, files: tuple[Path, ...], start: str | None, until: str | None,
    healthy: Path | None, reading: ReadOptions, config: Config,
) -> tuple[list[Stretch], list[Recording]]:  # fmt: skip
    """And the files' readings. A list may speak of other machines too."""
    recordings = _read(files, reading)
    reading = reading.beside(recordings)
    found = _given(start, until, healthy, config, reading)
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


def _coverage(baseline: Baseline) -> str:
    own = baseline.of_class or baseline
    failures = f" It knows {counted(len(own.failures), 'failure')}."
    return declaring.coverage(own) + failures * own.is_class


def _members_stretches(
    fleet: Machines, name: str, recordings: list[Recording], common: list[Stretch],
    healthy: Path | None, reading: ReadOptions,
) -> dict[str, list[Stretch]]:  # fmt: skip
    """The `common` ones are of every machine in the files, or else of the catalog's members."""
    sensors = [names for each in recordings for names in each.sensors] or fleet.index.sensors()
    classes = {
        group: class_in(fleet.catalog, group, own.values())
        for group, own in sensors_by_machine(sensors).items()
    }
    members = (group for group, own in classes.items() if own == name or (recordings and not own))
    found = dict.fromkeys(members if common else (), common)
    if healthy:
        from sapwood_fleet.files.spans import read_spans

        directory = Directory.of(recordings) if recordings else Directory(sensors)
        listed = stretches_by_machine(
            read_spans(healthy, reading, terminal.warn), directory, healthy
        )
        found |= {
            group: common + own for group, own in listed.items() if classes[group] in ("", name)
        }
    if not found:
        raise InputError(
            f"no machine that the {'files have' if recordings else 'fleet knows'} is in the class "
            f"{name}; the catalog's column `class` names its members, and so does --healthy"
        )
    return found


def _learn_failures(
    fleet: Fleet, made: Baseline, recordings: list[Recording], log: Path | None,
    reading: ReadOptions, by: str,
) -> tuple[Baseline, list[str]]:  # fmt: skip
    """From the log, and from those that were logged before. Gives the class then, and warnings."""
    spans, own = [], Machines(fleet)
    if log:
        from sapwood_fleet.files.spans import read_log

        spans = read_log(log, reading, terminal.warn)
    earlier = [each for each in own.logbook.given if each.event == FAILURE]
    logged = FleetLog(own, recordings).log_events([it for it in spans if it.event], by, earlier)
    warnings = [str(each) for each in logged if each.is_wasted]
    if others := sum(not each.event for each in spans):
        warnings.append(
            f"{counted(others, 'row')} of the log had no event; `label --log` takes those."
        )
    return own.version(made.id), warnings


def _published(baseline: Baseline, warnings: list[str], as_json: bool) -> None:
    for warning in warnings:
        terminal.warn(warning)
    said = f"Published version {baseline.version}. {_coverage(baseline)}"
    terminal.report(as_json, machines.summary(baseline) | {"warnings": warnings}, said)


@click.group(cls=ListsByDefault)
def baseline() -> None:
    """Say when a machine was healthy, and have it judged against that from then on."""


@baseline.command("set")
@click.argument("group", required=False)
@click.argument("files", nargs=-1, type=PATH)
@of_class
@click.option("--log", type=PATH, help="With --class: a maintenance log, with the files' failures.")
@inputs_option
@keep_all_option
@_stretch_options
def declare(
    settings: Settings, group: str | None, files: tuple[Path, ...], machine_class: str | None,
    log: Path | None, start: str | None, until: str | None, healthy: Path | None,
    inputs: tuple[str, ...], keep_all: bool, by: str, as_json: bool, reading: ReadOptions,
) -> None:  # fmt: skip
    """Fit GROUP's baseline on a stretch of FILES, or without them of the fleet's history.

    With --class there is no GROUP, and one baseline is fitted for all the class's members.
    """
    if not machine_class and (log or not group):
        raise InputError("--log needs --class" if log else "give GROUP, or --class")
    fleet, config = Machines(Fleet(settings)), settings.config
    if machine_class:
        name = parse_name(machine_class, "--class")
        recordings = _read((Path(group), *files) if group else (), reading)
        reading = reading.beside(recordings)
        common = _given(start, until, healthy, config, reading)
        own = _members_stretches(fleet, name, recordings, common, healthy, reading)
        made, warnings = Declarer(fleet).declare_class(name, own, inputs, recordings, by, keep_all)
        made, more = _learn_failures(fleet.fleet, made, recordings, log, reading, by)
        return _published(made, warnings + more, as_json)
    assert group
    stretches, recordings = _stretches(fleet, group, files, start, until, healthy, reading, config)
    declared = Declarer(fleet).declare(group, stretches, inputs, recordings, by, keep_all)
    return _published(*declared, as_json)


@baseline.command()
@click.argument("group")
@click.argument("files", nargs=-1, type=PATH)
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
    _published(*Declarer(fleet).add(group, stretches, recordings, by), as_json)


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
    """Each machine's current version and health, and each class."""
    own = Machines(Fleet(settings))
    known = own.known(own.in_force.by_group).values()
    found = [machines.summary(each.baseline) | described(each) for each in known]
    if as_json:
        return terminal.say_json(found)
    if found:
        columns = (
            "group",
            "class",
            "version",
            "state",
            "cause",
            "since",
            "health",
            "as_of",
            "reason",
        )
        shown = [name for name in columns if name != "class" or own.in_force.classes]
        terminal.table(shown, ([each[name] for name in shown] for each in found))
    for each in (each for each in found if each["state"] != HEALTHY):
        terminal.say(f"{each['group']}: {each['sentence']}")
    for name, of_class in own.in_force.classes.items():
        count = counted(sum(each["class"] == name for each in found), "machine")
        terminal.say(f"{_coverage(of_class)} It judges {count}.")
    if not own.in_force.published:
        terminal.say("There are no baselines. `sapwood baseline set` declares one.")
    return None


def _say_rows(title: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        terminal.say()
        terminal.say(f"{title.capitalize()}:")
        terminal.table(list(rows[0]), (list(each.values()) for each in rows))


@baseline.command()
@_named
@as_json
@with_settings(*KAFKA)
def show(settings: Settings, name: str, as_json: bool) -> None:
    """What a baseline covers, how its machine stands, and its history."""
    own = Machines(Fleet(settings))
    judged = {name_of(group): each for group, each in own.in_force.by_group.items()}
    versions = own.versions(judged[name].id if name in judged else name)
    current = judged.get(name) or versions[max(versions)]
    history = [{"version": number} | each.about for number, each in versions.items()]
    found: dict[str, Any] = machines.summary(current) | {"history": history}
    if not current.is_class:
        found |= described(own.known({current.group: current})[current.group])
    if as_json:
        return terminal.say_json(found)
    terminal.say(f"Version {current.version}. {_coverage(current)}")
    for warning in current.warnings:
        terminal.say(f"WARNING: {warning}.")
    terminal.say(found.get("sentence", "`sapwood outlook` says how its members stand."))
    if found.get("abstained") is not None:
        terminal.say(f"It abstained for {found['abstained']:.0%} of its latest rows.")
    for title in ("stretches", "faulty", "verdicts", "history"):
        _say_rows(title, found[title])


@baseline.command()
@_named
@by
@as_json
@with_settings(*KAFKA)
def remove(settings: Settings, name: str, by: str, as_json: bool) -> None:
    """Judge GROUP's sensors by their own recent past again. Its open incident ends."""
    removed = Machines(Fleet(settings)).remove(name, by)
    terminal.report(as_json, {"group": removed.group}, f"Removed {title_of(name)}.")


@baseline.command()
@_named
@version
@by
@as_json
@with_settings(*KAFKA)
def rollback(settings: Settings, name: str, version: int | None, by: str, as_json: bool) -> None:
    """Publish an earlier version again: the previous one, unless --version says which."""
    own = Machines(Fleet(settings))
    earlier = own.version(name, version or -1)
    _published(own.adopt(earlier, f"rolled back to version {earlier.version} by {by}"), [], as_json)


@baseline.command("export")
@click.argument("group")
@click.argument("file", type=PATH, required=False)
@of_class
@version
@as_json
@with_settings(*KAFKA)
def export_baseline(
    settings: Settings, group: str, file: Path | None, machine_class: str | None,
    version: int | None, as_json: bool,
) -> None:  # fmt: skip
    """Write a version, with its healthy sample and its verdicts, to FILE.

    With --class there is no GROUP.
    """
    if bool(file) == bool(machine_class):
        raise InputError("give GROUP and FILE, or --class NAME and FILE")
    name, file = (
        name_of_class(machine_class) if machine_class else name_of(group),
        file or Path(group),
    )
    found = Machines(Fleet(settings)).version(name, version)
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
    warnings = [] if given.is_class else own.check(given.group, given.declared.sensors)
    _published(own.adopt(given, f"imported by {by}"), warnings, as_json)


COMMANDS = (baseline,)
