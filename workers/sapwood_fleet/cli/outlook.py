"""`sapwood outlook` and `sapwood report`: which machine first, and the account of a period."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import click

from sapwood.baselines.outlook import HEADINGS, Prospect
from sapwood.baselines.outlook import outlook as outlook_of
from sapwood.baselines.standing import OLD
from sapwood.config import Config
from sapwood.errors import InputError
from sapwood.evaluation import outlook_words
from sapwood.evaluation.account import Period
from sapwood.messages.times import as_datetime
from sapwood_fleet import service, spreadsheets, terminal
from sapwood_fleet.cli import extras
from sapwood_fleet.cli.declaring import time_given
from sapwood_fleet.cli.options import KAFKA, PATH, as_json, with_read_options, with_settings
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.logbook import FleetLog
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet
from sapwood_fleet.reports.period import period_page
from sapwood_fleet.settings import Settings


def say_outlook(outlook: Sequence[Prospect], most: int | None = None, err: bool = False) -> None:
    for line in outlook_words.summary(outlook):
        terminal.say(line, err=err)
    if rows := list(islice(outlook_words.ranked(outlook), most)):
        terminal.table(outlook_words.HEADER, ([cell or None for cell in row] for row in rows), err)
    for each in [each for each in outlook if not each.rank][:most]:
        terminal.say(f"{each.group}: {each.note}", err=err)


def _cells(outlook: Sequence[Prospect]) -> Iterator[list[object]]:
    for each in outlook:
        yield list((each.named() | {"as_of": each.as_of and as_datetime(each.as_of)}).values())


def outlook_lines(outlook: Sequence[Prospect]) -> Iterator[str]:
    return spreadsheets.lines(HEADINGS, _cells(outlook))


def period_options(command: Callable[..., None]) -> Callable[..., None]:
    since = click.option("--since", metavar="TIME", help="The start of the period to account for.")
    return since(click.option("--until", metavar="TIME", help="Its end.")(command))


def period_given(
    since: str | None, until: str | None, config: Config, is_counted: bool | None = None
) -> Period:
    start = time_given(since, "--since", config, is_counted) if since else None
    end = time_given(until, "--until", config, is_counted) if until else None
    if start is not None and end is not None and end <= start:
        raise InputError("--until must be later than --since")
    return Period(start, end)


@click.command()
@click.option("--class", "machine_class", metavar="NAME", help="Only the members of this class.")
@click.option(
    "--as-recorded", is_flag=True, help="Rank a machine though its last row is old, as in a replay."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@as_json
@with_settings(*KAFKA)
def outlook(
    settings: Settings, machine_class: str | None, as_recorded: bool, as_csv: bool, as_json: bool
) -> None:
    """The machines in service by urgency, each with the hours that it has left."""
    if as_csv and as_json:
        raise InputError("--csv does not go with --json")
    machines = Machines(Fleet(settings))
    chosen = machines.in_force.by_group
    if machine_class:
        if machine_class not in machines.in_force.classes:
            raise InputError(
                f"there is no class {machine_class!r}; `sapwood baseline list` has all"
            )
        chosen = {group: it for group, it in chosen.items() if it.machine_class == machine_class}
    found = outlook_of(machines.known(chosen, as_recorded).values(), machines.logbook)
    if as_json:
        terminal.say_json([each.named() for each in found])
    elif as_csv:
        terminal.say_csv(HEADINGS, _cells(found))
    else:
        say_outlook(found)
    if not chosen and machines.in_force.classes:
        terminal.say(
            "The fleet has heard no member yet. The catalog's `class` names them.", err=True
        )
    elif not chosen:
        terminal.say("No machine has a baseline. `sapwood baseline set` declares one.", err=True)
    elif found and all(each.cause == OLD for each in found):
        terminal.say("After a replay, --as-recorded ranks them as of their last rows.", err=True)


@click.command()
@click.argument("file", type=PATH)
@period_options
@click.option("--log", type=PATH, help="A maintenance log with all the period's faults.")
@with_read_options
@with_settings(*KAFKA)
def report(
    settings: Settings, file: Path, since: str | None, until: str | None, log: Path | None,
    reading: ReadOptions,
) -> None:  # fmt: skip
    """Write the outlook and the account of a period to FILE, as one HTML page."""
    start, end = period_given(since, until, settings.config)
    if start is not None and start >= service.now():
        raise InputError("--since lies in the future")
    period, spans = Period(start, min(end or service.now(), service.now())), []
    if log:
        extras.require("files")
        from sapwood_fleet.files.spans import read_log

        if log.resolve() == file.resolve():
            raise InputError(f"{file} is an input, and would be overwritten")
        spans = read_log(log, reading, terminal.warn)
    page, summary = period_page(FleetLog(Machines(Fleet(settings))), period, spans)
    file.write_text(page, "utf-8")
    for line in (*summary, f"Wrote {file}."):
        terminal.say(line)


COMMANDS = (outlook, report)
