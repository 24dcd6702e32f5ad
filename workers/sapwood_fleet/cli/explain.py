"""`sapwood explain`: why one reading alerted, or did not."""

from collections.abc import Iterator
from pathlib import Path

import click

from sapwood.baselines.published import Baselines
from sapwood.errors import InputError
from sapwood.evaluation import backtest
from sapwood.evaluation.explanation import Explanation, Watcher, incidents_at
from sapwood.messages.times import format_time, parse_time
from sapwood.messages.wording import number
from sapwood.messages.zones import zone_named
from sapwood_fleet import explaining, terminal
from sapwood_fleet.cli.declaring import Declaring, with_declaring
from sapwood_fleet.cli.options import (
    FIELDS,
    JUDGING,
    KAFKA,
    PATH,
    as_json,
    with_read_options,
    with_settings,
)
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_labels, read_rules
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings

SIGNALS_SHOWN = 6
_EFFECTS = {
    "none": "this reading is no evidence of an anomaly",
    "opened": "an anomaly opened",
    "ruled": "an anomaly would have opened, but a rule or a habit covers the reading",
    "suppressed": "an anomaly would have opened, but verdicts lowered its score",
    "continued": "part of an anomaly that had already begun, so there is no new alert",
    "withheld": "an anomaly opened unannounced, and alerts if it outlasts or passes its rule",
    "echo": "taken for the recovery or the echo of an anomaly, so there is no new alert",
    "ended": "the anomaly ended",
    "held": "an anomaly stays open until the sensor has been back in its earlier range for a while",
}


def _detector(found: Explanation) -> str:
    name, forest, score = (found["detector"][key] for key in ("name", "forest", "score"))
    judge = f"{name}, with {forest['id']} version {forest['version']}"
    if not found["near_miss"]:
        return f"{judge}: not scored, as no signal comes near its limit"
    return f"{judge}: {score:.2f}, driven by {found['near_miss']['driver']}"


def _group(found: Explanation) -> str:
    if not (group := found["group"]):
        return "no other sensor predicts it"
    said = (
        f"predicts {number(group['predicted'])}; the distance is {group['share']:.2f} of its limit"
    )
    return said + ", but a partner is to blame, so the score is at most 1" * group["is_bystander"]


def _floor(found: Explanation) -> str:
    low, high, plain, gross = found["floor"].values()
    recent = "" if low is None else f"; its recent range is {low:g} to {high:g}"
    said = [f"a plain excursion, {plain:.2f}"] if plain else []
    said += [f"a gross fault, {gross:.2f}"] if gross else []
    return ("; ".join(said) or "neither a plain excursion nor a gross fault") + recent


def _verdicts(found: Explanation) -> str:
    before, at_most, at_least = found["verdicts"].values()
    said = [] if at_most is None else [f'"not real" reaches it, so it scores at most {at_most:.2f}']
    said += [f'"real" reaches it, so it scores at least {at_least:.2f}'] if at_least else []
    return f"{'; '.join(said)}; it had {before:.2f}" if said else "none reaches it"


def _baseline(machine: Explanation) -> str:
    judge = f"version {machine['version']} of {machine['group']}"
    if machine["health"] is None:
        return f"{judge} abstained, so the steps above decide"
    said = f"{judge}: the machine's health is {machine['health']:.2f}, where above 1 alerts"
    if machine["healthy"] is None:
        return f"{said}; this sensor is an input, and the steps above judge it"
    low, high = (
        number(each, machine["healthy"][1] - machine["healthy"][0]) for each in machine["healthy"]
    )
    share = machine["share"]
    return f"{said}; this sensor is at {share:.2f} of its limits, and {low} to {high} is healthy"


def _steps(found: Explanation) -> Iterator[tuple[str, str]]:
    if found["outcome"] != "accepted":
        yield "Reading", f"{found['outcome'].replace('_', ' ')}, so it taught nothing"
    if found["near_miss"]:
        yield "Evidence", found["near_miss"]["reason"]
    yield "Detector", _detector(found)
    yield "Group", _group(found)
    yield "Floor", _floor(found)
    if unlike := found["habits"]["unlike"]:
        yield "Habits", f"unlike what this sensor does again and again, {unlike:.2f}"
    elif found["habits"]["is_habit"]:
        yield "Habits", "this sensor does the like again and again, so it is no anomaly"
    yield "Verdicts", _verdicts(found)
    if machine := found["baseline"]:
        yield "Baseline", _baseline(machine)
    yield "Rule", found["rule"] or "none covers it"
    yield (
        "Decision",
        f"{found['score']:.2f}, where above 1 alerts; decided by: {found['decided_by']}",
    )
    yield "Incident", _EFFECTS[found["effect"]]
    for each in found["incidents"]:
        span = f"from {each['opened']} " + (
            f"until {each['ended']} ({each['ending']})" if each["ended"] else "on"
        )
        yield "", f"{each['type']} {each['id']}, {span}: {each['reason']}"


def _say(found: Explanation) -> None:
    terminal.say(f"{found['sensor']} read {found['value']:.12g} at {found['ts']}.")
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
    for name, said in _steps(found):
        terminal.say(f"{name:10}{said}")


@click.command()
@click.argument("files", nargs=-1, type=PATH)
@click.option("--sensor", required=True, help="The sensor, as alerts name it.")
@click.option("--ts", required=True, help="The reading's time, as ISO 8601 or an epoch time.")
@click.option("--rules", type=PATH, help="With FILES: a rules file to apply.")
@click.option("--labels", type=PATH, help="With FILES: labels from `sapwood review`.")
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
    declaring: Declaring,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Show each step's say on one reading of FILES, or without them of the fleet."""
    watcher = Watcher(sensor, parse_time(ts, "--ts", zone_named(settings.config.timezone)))
    if files:
        from sapwood_fleet.files.reader import read_files

        recordings = read_files(files, reading)
        if sensor not in (names := [each[0] for one in recordings for each in one.sensors]):
            raise InputError(f"there is no sensor {sensor!r}; the first is {names[0]!r}")
        baselines = declaring.baselines(recordings, reading, settings.config)
        result, _ = backtest.run(
            recordings, settings.config, read_rules(rules) if rules else [],
            labels=read_labels(labels) if labels else [], watch=watcher, baselines=baselines,
        )  # fmt: skip
        watcher.add_health(Baselines(baselines), recordings)
        alerts, notes = result.alerts, list[str]()
    elif rules or labels or any(declaring):
        raise InputError("--rules, --labels and --healthy go with FILES; the fleet has its own")
    else:
        alerts, notes = explaining.replay(Fleet(settings), watcher)
    if not watcher.found:
        raise InputError(f"the sensor {sensor!r} has no readings")
    if watcher.found_ts != watcher.ts:
        notes.insert(0, f"It has no reading at {format_time(watcher.ts)}, so this is the nearest.")
    incidents = incidents_at(sensor, watcher.found_ts, alerts)
    found = watcher.found | {"incidents": incidents, "notes": notes}
    if as_json:
        terminal.say_json(found)
    else:
        _say(found)


COMMANDS = (explain,)
