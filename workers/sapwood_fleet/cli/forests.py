"""`sapwood forests`: looking at the published forests, and overruling the evolver."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from sapwood.decision.model import Model
from sapwood.envelope import MAGIC
from sapwood.errors import InputError
from sapwood.learning.breeder import Breeder
from sapwood.learning.stored_models import missing_verdicts, open_model
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood_fleet import terminal
from sapwood_fleet.cli.options import KAFKA, PATH, ListsByDefault, as_json, by, with_settings
from sapwood_fleet.files.small_files import read_labels
from sapwood_fleet.operations import ROLLBACK_HOLD_HOURS, Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.ledger import FOR_EVER, Ledger

LABELS_AT_ONCE = 2000
version = click.option(
    "--version", "--to", "version", type=click.IntRange(1), help="Which version."
)


def _summary(model: Model, ledger: Ledger) -> dict[str, Any]:
    return {
        "id": model.id,
        "version": model.version,
        "held": ledger.hold_of(model.id),
    } | model.about


def _done(name: str, new_version: int | None, what: str, as_json: bool) -> None:
    outcome = {"id": name, "version": new_version}
    terminal.report(as_json, outcome, f"{name} is at version {new_version}{what}.")


@click.group(cls=ListsByDefault)
def forests() -> None:
    """List, show, roll back, pin, export and import forests."""


@forests.command("list")
@as_json
@with_settings(*KAFKA)
def list_forests(settings: Settings, as_json: bool) -> None:
    """The current version of each neighbourhood."""
    fleet = Fleet(settings)
    ledger = fleet.ledger(False)
    found = [_summary(model, ledger) for model in fleet.current_models()]
    if as_json:
        terminal.say_json(found)
    elif not found:
        terminal.say(
            "No forest is published yet, so scorers use the starter forest. Is an evolver running?"
        )
    else:
        columns = ("id", "version", "anomalies", "normals", "held", "reason")
        terminal.table(columns, ([each.get(name) for name in columns] for each in found))


@forests.command()
@click.argument("name")
@as_json
@with_settings(*KAFKA)
def show(settings: Settings, name: str, as_json: bool) -> None:
    """A neighbourhood's members, labels and history."""
    fleet = Fleet(settings)
    versions, ledger = fleet.versions(name), fleet.ledger()
    members = sorted(ledger.sample[name][0].members) if name in ledger.sample else []
    history = [{"version": number} | model.about for number, model in versions.items()]
    labels = [
        {
            "target": each.target,
            "sensor": each.subject.sensor,
            "ts": format_time(each.subject.ts),
            "label": each.label,
            "by": each.by,
            "weight": each.weight,
        }
        for each in ledger.label.values()
        if each.subject.neighbourhood == name and each.label != "retract"
    ]
    refusals = ledger.refusals.get(name, [])
    summary = _summary(versions[max(versions)], ledger)
    if as_json:
        return terminal.say_json(
            summary
            | {"members": members, "labels": labels, "history": history, "refusals": refusals}
        )
    held = f", held {summary['held']}" if summary["held"] else ""
    terminal.say(f"{name}, version {max(versions)}{held}")
    if left_out := summary.get("too_common"):
        terminal.say(f'"Real" verdicts left out, as they look like everyday readings: {left_out}')
    terminal.say(f"Members seen lately: {', '.join(members) or 'none'}")
    for rows, columns in (
        (history, ("version", "made", "anomalies", "normals", "reason")),
        (labels, ("sensor", "ts", "label", "by", "weight")),
        (refusals, ("at", "why")),
    ):
        if rows:
            terminal.say()
            terminal.table(
                [{"at": "refused at"}.get(each, each) for each in columns],
                ([row.get(each) for each in columns] for row in rows),
            )


@forests.command()
@click.argument("name")
@version
@click.option(
    "--hours",
    type=click.FloatRange(0, 1e5),
    default=ROLLBACK_HOLD_HOURS,
    show_default=True,
    help="How long the evolver must leave it.",
)
@by
@as_json
@with_settings(*KAFKA)
def rollback(
    settings: Settings, name: str, version: int | None, hours: float, by: str, as_json: bool
) -> None:
    """Publish an earlier version again: the previous one, unless --version says which."""
    _done(
        name,
        Fleet(settings).roll_back(name, version, hours, by),
        f", and stays there for {hours:g} hours",
        as_json,
    )


@forests.command()
@click.argument("name")
@version
@by
@as_json
@with_settings(*KAFKA)
def pin(settings: Settings, name: str, version: int | None, by: str, as_json: bool) -> None:
    """Keep the current version, or an earlier one, until it is unpinned."""
    fleet = Fleet(settings)
    model = fleet.model(name, version)
    command = Command(
        neighbourhood=name,
        model=model if version else None,
        reason=f"pinned to version {version} by {by}",
        hold_until=FOR_EVER,
    )
    _done(name, fleet.command(command), ", and pinned", as_json)


@forests.command()
@click.argument("name")
@as_json
@with_settings(*KAFKA)
def unpin(settings: Settings, name: str, as_json: bool) -> None:
    """End a pin or a rollback's hold. Verdicts given meanwhile then take effect."""
    fleet = Fleet(settings)
    fleet.versions(name)
    _done(
        name,
        fleet.command(Command(neighbourhood=name, hold_until=0)),
        ", and free to evolve",
        as_json,
    )


def _with_verdicts(fleet: Fleet, model: Model) -> Model:
    """Another fleet could not look them up."""
    config = dataclasses.replace(fleet.settings.config, features=model.features)
    breeder, ledger = Breeder(config), fleet.ledger()
    for label in ledger.label.values():
        breeder.labels.put(label)
    if (stored := ledger.sample.get(model.id)) and stored.features == model.features:
        breeder.add_sample(stored.sample)
    return breeder.with_verdicts(model, model.id, str(model.about.get("reason")))


@forests.command("export")
@click.argument("name")
@click.argument("file", type=PATH)
@version
@as_json
@with_settings(*KAFKA)
def export_forest(
    settings: Settings, name: str, file: Path, version: int | None, as_json: bool
) -> None:
    """Write a version, with all that it has learned, to FILE."""
    fleet = Fleet(settings)
    model = fleet.model(name, version)
    if missing_verdicts(model):
        model = _with_verdicts(fleet, model)
    file.write_bytes(model.to_bytes())
    _done(name, model.version, f" in {file}", as_json)


@forests.command("import")
@click.argument("file", type=PATH)
@click.option("--into", help="The neighbourhood, if not the one that the forest came from.")
@by
@as_json
@with_settings(*KAFKA, "features")
def import_file(settings: Settings, file: Path, into: str | None, by: str, as_json: bool) -> None:
    """Publish and pin an exported forest, or add the labels that `sapwood review` saved."""
    if not file.read_bytes().startswith(MAGIC):
        labels, fleet = read_labels(file), Fleet(settings)
        for start in range(0, len(labels), LABELS_AT_ONCE):
            fleet.command(Command(labels=labels[start : start + LABELS_AT_ONCE]))
        added = f"Added {counted(len(labels), 'label')}."
        return terminal.report(as_json, {"labels": len(labels)}, added)
    model = open_model(file.read_bytes())
    if model.features != settings.config.features:
        raise InputError(
            f"{file} was made for the features {model.features!r}, and this fleet uses "
            f"{settings.config.features!r}"
        )
    command = Command(
        neighbourhood=into or model.id, model=model, reason=f"imported by {by}", hold_until=FOR_EVER
    )
    if count := missing_verdicts(model):
        terminal.warn(
            f"{file} is from release 0.2, and does not carry its {counted(count, 'verdict')}. It "
            f"is made again from those that this fleet then had for {model.id}. If it is another "
            "fleet's, upgrade that one and export it again"
        )
    _done(command.neighbourhood, Fleet(settings).command(command), ", and pinned", as_json)


COMMANDS = (forests,)
