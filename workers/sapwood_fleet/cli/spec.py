"""`sapwood spec`: what would alert."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from sapwood.baselines.published import Baselines
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.evaluation import backtest
from sapwood.messages.times import format_time
from sapwood.messages.wording import number
from sapwood.spec.next_reading import NextReading, Range, only_in
from sapwood_fleet import service, terminal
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
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.cli.slices import study_slice
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_labels, read_rules
from sapwood_fleet.kafka import topics
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet, NotFound
from sapwood_fleet.scorer.restore import Restore
from sapwood_fleet.settings import Settings


def _from_file(
    settings: Settings,
    file: Path,
    sensor: str | None,
    reading: ReadOptions,
    against: str | None,
    declaring: Declaring,
    given: dict[str, Any],
) -> list[list[NextReading]]:
    recordings = read_and_say([file], reading)
    given = given | {"baselines": declaring.baselines(recordings, reading, settings.config)}
    configs = [settings.config]
    if against:
        configs.append(dataclasses.replace(settings.config, detector=against, kind_detector={}))
    runs = [backtest.run(recordings, config, **given)[1] for config in configs]
    found = [
        [NextReading(engines[at], names[0]) for engines in runs]
        for at, recording in enumerate(recordings)
        for names, times, _ in recording.series()
        if sensor in (None, names[0]) and len(times)
    ]
    if not found:
        raise InputError(f"{file} has no sensor {sensor!r}")
    return found


def _engine_of(fleet: Fleet, sensor: str) -> Engine:
    """A copy of the engine that follows a sensor, as of its scorer's last commit."""
    settings = fleet.settings
    topics.require(fleet.client, fleet.topics.scored, fleet.topics.state)
    history = look_back(settings, fleet.client, sensor, None, 1)
    if history is None:
        raise NotFound(f"there are no recent readings of the sensor {sensor!r}")
    cache = ModelCache(settings.config.features, settings.config.max_neighbourhoods)
    for model in fleet.current_models():
        cache.put(model)
    catalog = fleet.catalog()
    engine = Restore(history.partition, settings, fleet.client, cache, catalog=catalog).run().engine
    if engine.table.find([sensor])[0] < 0:
        raise NotFound(f"no scorer has taken in the sensor {sensor!r} yet")
    engine.decider.rules = RuleSet(fleet.rules().applying(service.now()))
    engine.take_answers(fleet.precedents())
    engine.take_baselines(Baselines(Machines(fleet).current(), catalog))
    return engine


def _from_fleet(
    settings: Settings, sensor: str, version: int | None, against: str | None
) -> list[NextReading]:
    if against and not against.isdecimal():
        raise InputError(
            "for a live sensor, --against takes a version number; compare detectors on a file"
        )
    fleet = Fleet(settings)
    current = NextReading(_engine_of(fleet, sensor), sensor, now=service.now())
    versions = [version, *([int(against)] if against else [])]
    return [
        dataclasses.replace(current, model=fleet.model(current.judged_by.id, each))
        if each
        else current
        for each in versions
    ]


def _in_words(ranges: list[Range], fineness: float) -> str:
    def one(low: float, high: float) -> str:
        start, end = number(low, fineness), number(high, fineness)
        if math.isinf(low):
            return "any value" if math.isinf(high) else f"{end} or less"
        return f"{start} or more" if math.isinf(high) else f"{start} to {end}"

    return "; ".join(one(*each) for each in ranges) or "no value"


def _fineness(probe: NextReading) -> float:
    return (probe.span[1] - probe.span[0]) / 50


def _as_rule(probe: NextReading, span: Range) -> Rule:
    low, high = (float(number(end, _fineness(probe))) for end in span)
    return Rule("alert", "sensor", probe.sensor, low, high)


def _under_baseline(probe: NextReading, version: int) -> str:
    said = f"  That is with version {version} of its baseline, if the other sensors read as before."
    if not probe.limits:
        return f"{said} It would not be set against a prediction."
    low, high = (number(each, _fineness(probe)) for each in probe.limits)
    return f"{said} Two rows in a row outside {low} to {high} alert too."


def _study(probes: list[NextReading], draw: bool, against: str | None) -> dict[str, Any]:
    probe, ranges = probes[0], probes[0].ranges()
    model, fineness = probe.judged_by, _fineness(probe)
    found: dict[str, Any] = {
        "sensor": probe.sensor,
        "ts": format_time(probe.ts),
        "last_value": probe.last_value,
        "alerts": ranges,
        "forest": {"id": model.id, "version": model.version},
        "open_incident": probe.has_open_incident,
        "baseline": probe.row and {"version": probe.row.baseline.version, "limits": probe.limits},
    }
    lines = [
        f"{probe.sensor} last read {probe.last_value:.12g}. At {found['ts']}, with "
        f"{model.id} version {model.version}:",
        f"  would alert: {_in_words(ranges, fineness)}",
    ]
    if probe.row:
        lines.append(_under_baseline(probe, probe.row.baseline.version))
    if probe.has_open_incident:
        lines.append("  An incident is open, so only a distinct, larger fault alerts again.")
    if against:
        other = probes[1].ranges()
        found["against"] = {
            "name": against,
            "alerts": other,
            "only_now": only_in(ranges, other),
            "only_then": only_in(other, ranges),
        }
        name = f"version {against}" if against.isdecimal() else against
        now, then = (
            _in_words(found["against"][key], fineness) for key in ("only_now", "only_then")
        )
        lines.append(f"  alerts now, but not with {name}: {now}")
        lines.append(f"  alerts with {name}, but not now: {then}")
    if draw:
        for line in lines:
            terminal.say(line)
    return found


@click.command()
@click.argument("file", required=False, type=PATH)
@click.option("--sensor", help="A live sensor, or with FILE one of its sensors.")
@click.option(
    "--version", type=click.IntRange(1), help="For a live sensor: use this version of its forest."
)
@click.option(
    "--against",
    metavar="VERSION|DETECTOR",
    help="Show the difference from another version (live) or detector (FILE).",
)
@click.option(
    "--slice",
    "chosen",
    metavar="FEATURE[,FEATURE]",
    help="Draw the forest over one or two features.",
)
@click.option(
    "--hold",
    multiple=True,
    metavar="FEATURE=N",
    help="With --slice: hold a feature at a value, and not at its present one.",
)
@click.option("--export", type=PATH, help="Write the ranges as a rules file to edit.")
@click.option("--rules", type=PATH, help="With FILE: a rules file to apply.")
@click.option("--labels", type=PATH, help="With FILE: labels from `sapwood review`.")
@with_declaring
@as_json
@with_read_options
@with_settings(*KAFKA, *FIELDS, *JUDGING)
def spec(
    settings: Settings,
    file: Path | None,
    sensor: str | None,
    version: int | None,
    against: str | None,
    chosen: str | None,
    hold: tuple[str, ...],
    export: Path | None,
    rules: Path | None,
    labels: Path | None,
    declaring: Declaring,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Print which values of the next reading would alert, after FILE or for a live --sensor."""
    if file:
        given = {
            "rules": read_rules(rules) if rules else [],
            "labels": read_labels(labels) if labels else [],
        }
        sensors = _from_file(settings, file, sensor, reading, against, declaring, given)
    elif any(declaring):
        raise InputError("a live sensor has the fleet's baseline; declare one only with a FILE")
    elif sensor:
        sensors = [_from_fleet(settings, sensor, version, against)]
    else:
        raise InputError("give a FILE, or --sensor to ask the fleet")
    if export and export.exists():
        raise InputError(
            f"{export} exists, and may hold your edits; remove it or choose another name"
        )
    results = []
    for probes in sensors:
        results.append(_study(probes, not as_json, against))
        if chosen:
            results[-1]["slice"] = study_slice(probes[0], chosen, hold, not as_json)
            if not as_json:
                terminal.say(results[-1]["slice"]["note"])
        elif not as_json and len(sensors) == 1:
            values = np.linspace(*probes[0].span, 200)
            terminal.plot(
                values,
                probes[0].next_scores(values),
                "severity by the next value; above the line it alerts",
                level=1.0,
            )
    if export:
        lines = [
            _as_rule(probes[0], span)
            for probes, result in zip(sensors, results, strict=True)
            for span in result["alerts"]
        ]
        header = (
            "# These ranges held for one next reading. Widen them to what always holds,\n"
            "# and then run: sapwood rules apply FILE\n"
        )
        export.write_text(header + "".join(f"{line}\n" for line in lines), encoding="utf-8")
    if as_json:
        terminal.say_json(results[0] if len(results) == 1 else results)


COMMANDS = (spec,)
