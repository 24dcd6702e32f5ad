"""`sapwood rules`: fixed limits, mutes and the like, which outrank the forest."""

from collections.abc import Iterable
from pathlib import Path

import click

from sapwood.decision.rule import Rule
from sapwood.messages.times import format_time
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import KAFKA, PATH, ListsByDefault, as_json, by, with_settings
from sapwood_fleet.files.small_files import read_rules
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.rules import Change


def _listed(rules: Iterable[Rule]) -> list[dict[str, str]]:
    return [{"id": rule.id, "rule": str(rule)} for rule in rules]


def _report(change: Change, as_json: bool) -> None:
    if as_json:
        return terminal.say_json(
            {"added": _listed(change.added), "removed": _listed(change.removed)}
        )
    for sign, changed in (("+", change.added), ("-", change.removed)):
        for rule in changed:
            terminal.say(f"{sign} {rule}  # {rule.id}")
    if not (change.added or change.removed):
        terminal.say("Nothing changed.")


@click.group(cls=ListsByDefault)
def rules() -> None:
    """Apply, list and remove rules. A rules file has one a line:

    \b
    alert kind pressure 8..
    never sensor pin-17/supply 40..60
    alert sensor t1/power ..100 when t1/wind 6.. for 30m
    tolerate kind voltage 5
    mute sensor pin-17/supply until 2026-03-02T00:00Z
    maintenance group pin-17 from 2026-03-01T08:00Z until 2026-03-01T12:00Z
    """


@rules.command("list")
@as_json
@with_settings(*KAFKA)
def list_rules(settings: Settings, as_json: bool) -> None:
    """The rules, as a rules file with their ids. A past one still applies to a backlog."""
    now = service.now()
    found = {rule: rule.end <= now for rule in Fleet(settings).rules().applying(now)}
    if as_json:
        listed = zip(_listed(found), found.values(), strict=True)
        return terminal.say_json([each | {"past": True} if past else each for each, past in listed])
    lines = [f"{rule}  # {rule.id}" + ", past" * is_past for rule, is_past in found.items()]
    for line in lines or ["# There are no rules."]:
        terminal.say(line)


@rules.command()
@click.argument("file", type=PATH)
@click.option("--replace", is_flag=True, help="Also remove every rule that is not in the file.")
@by
@as_json
@with_settings(*KAFKA)
def apply(settings: Settings, file: Path, replace: bool, by: str, as_json: bool) -> None:
    """Add the rules in FILE: all of them, or none if a line is wrong."""
    given, fleet = read_rules(file), Fleet(settings)
    others = (
        sorted(set(fleet.rules().applying(service.now())) - set(given), key=str) if replace else []
    )
    _report(fleet.change_rules(Change(by, given, others)), as_json)
    for warning in fleet.sensor_index().warnings(given):
        terminal.warn(warning)


@rules.command()
@click.argument("ids", nargs=-1, required=True)
@by
@as_json
@with_settings(*KAFKA)
def remove(settings: Settings, ids: tuple[str, ...], by: str, as_json: bool) -> None:
    """Remove rules by their ids."""
    fleet = Fleet(settings)
    _report(fleet.change_rules(Change(by, [], fleet.rules_named(ids))), as_json)


@rules.command()
@as_json
@with_settings(*KAFKA)
def history(settings: Settings, as_json: bool) -> None:
    """Every change, oldest first."""
    changes = Fleet(settings).rule_history()
    if as_json:
        return terminal.say_json(
            [
                {
                    "at": format_time(at),
                    "by": each.by,
                    "added": _listed(each.added),
                    "removed": _listed(each.removed),
                }
                for at, each in changes
            ]
        )
    for at, change in changes:
        terminal.say(f"{format_time(at)} by {change.by}")
        _report(change, False)


COMMANDS = (rules,)
