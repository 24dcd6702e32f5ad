"""`sapwood spec`: what would alert."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from sapwood.arrays import Floats
from sapwood.engine.explain import number
from sapwood.errors import InputError
from sapwood.evaluation.backtest import backtest
from sapwood.messages.fields import format_time
from sapwood.rules.rule import Rule
from sapwood.spec.forests import specify
from sapwood.spec.next_reading import NextReading, Range, only_in
from sapwood_fleet import terminal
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

SHADES = "@%*+-. "  # shallowest first
SLICE_REACH = 1.5  # limits


def _from_file(
    settings: Settings,
    file: Path,
    sensor: str | None,
    reading: ReadOptions,
    against: str | None,
    given: dict[str, Any],
) -> list[list[NextReading]]:
    from sapwood_fleet.files.reader import read_files

    recordings = read_files([file], reading)
    configs = [
        settings.config,
        *(
            [dataclasses.replace(settings.config, detector=against, kind_detector={})]
            if against
            else []
        ),
    ]
    runs = [backtest(recordings, config, **given)._engines for config in configs]
    found = [
        [NextReading(engines[at], names[0]) for engines in runs]
        for at, recording in enumerate(recordings)
        for names, times, _ in recording.series()
        if sensor in (None, names[0]) and len(times)
    ]
    if not found:
        raise InputError(f"{file} has no sensor {sensor!r}")
    return found


def _from_fleet(
    settings: Settings, sensor: str, version: int | None, against: str | None
) -> list[NextReading]:
    if against and not against.isdecimal():
        raise InputError(
            "for a live sensor, --against takes a version number; compare detectors on a file"
        )
    fleet = Fleet(settings)
    current = NextReading(fleet.engine_of(sensor), sensor)
    versions = [version, *([int(against)] if against else [])]
    return [
        NextReading(current.engine, sensor, fleet.model(current.judged_by.id, each))
        if each
        else current
        for each in versions
    ]


def _in_words(ranges: list[Range], fineness: float) -> str:
    def one(low: float, high: float) -> str:
        if math.isinf(low) or math.isinf(high):
            return (
                "any value"
                if low == -high
                else f"{number(high, fineness)} or less"
                if math.isinf(low)
                else f"{number(low, fineness)} or more"
            )
        return f"{number(low, fineness)} to {number(high, fineness)}"

    return "; ".join(one(*each) for each in ranges) or "no value"


def _slice(probe: NextReading, chosen: str, held: tuple[str, ...], draw: bool) -> dict[str, Any]:
    """The forest alone, over one or two features. Its cut-off is the depth of a usual near miss."""
    names, forest = probe.engine.feature_set.features, probe.judged_by.forest
    at = probe.observe(np.array([probe.last_value])).features[0].astype(float)
    try:
        free = [names.index(each.strip()) for each in chosen.split(",")]
        for name, _, value in (each.partition("=") for each in held):
            at[names.index(name)] = float(value)
    except ValueError:
        raise InputError(
            f"--slice takes names, and --hold NAME=NUMBER, from: {', '.join(names)}"
        ) from None
    if len(free) > 2:
        raise InputError("--slice takes one or two features; boxes multiply with dimensions")
    cutoff = probe.judged_by.calibration[0] - probe.judged_by.calibration[1]
    across, down = (
        np.linspace(-SLICE_REACH, SLICE_REACH, 73),
        np.linspace(SLICE_REACH, -SLICE_REACH, 25 if free[1:] else 1),
    )
    grid = np.tile(at, (len(down), len(across), 1))
    grid[:, :, free[-1]], grid[:, :, free[0]] = down[:, None], across
    depths = forest.mean_depth(grid.reshape(-1, len(names))).reshape(grid.shape[:2])
    if draw and len(free) == 1:
        terminal.plot(
            across,
            depths[0],
            f"mean depth by {names[free[0]]}; the line is the cut-off",
            level=cutoff,
        )
    elif draw:
        _contours(
            depths,
            f"Mean depth, @ shallowest: {names[free[0]]} across, {names[free[1]]} up, each "
            f"from -{SLICE_REACH} to {SLICE_REACH}",
        )
    found: dict[str, Any] = {"features": [names[each] for each in free], "cutoff": cutoff}
    if forest.has_hyperplanes:
        return found | {
            "boxes": None,
            "note": "This forest has hyperplane splits, so no exact boxes exist.",
        }
    specification = specify(forest, cutoff, features=free, at=at)
    note = (
        f"The forest is shallower than {cutoff:.2f} in {len(specification.boxes)} "
        f"{'exact' if specification.is_exact else 'approximate'} boxes, which --json lists."
    )
    return found | {
        "boxes": specification.boxes.tolist(),
        "exact": specification.is_exact,
        "note": note,
    }


def _contours(depths: Floats, title: str) -> None:
    terminal.say(title)
    shades = ((depths - depths.min()) / (np.ptp(depths) + 1e-9) * len(SHADES)).astype(int)
    for row in shades.tolist():
        terminal.say("|" + "".join(SHADES[each] for each in row) + "|")


def _study(probes: list[NextReading], draw: bool, against: str | None) -> dict[str, Any]:
    probe, ranges = probes[0], probes[0].ranges()
    model, fineness = probe.judged_by, (probe.span[1] - probe.span[0]) / 50
    found: dict[str, Any] = {
        "sensor": probe.sensor,
        "ts": format_time(probe.ts),
        "last_value": probe.last_value,
        "alerts": ranges,
        "forest": {"id": model.id, "version": model.version},
        "open_incident": probe.has_open_incident,
    }
    lines = [
        f"{probe.sensor} last read {probe.last_value:.12g}. At {found['ts']}, with "
        f"{model.id} version {model.version}:",
        f"  would alert: {_in_words(ranges, fineness)}",
    ]
    lines += [
        "  An incident is open, so only a distinct, larger fault alerts again."
    ] * probe.has_open_incident
    if against:
        other = probes[1].ranges()
        found["against"] = {
            "name": against,
            "alerts": other,
            "only_now": only_in(ranges, other),
            "only_then": only_in(other, ranges),
        }
        lines.append(
            f"  alerts now, but not with {against}: "
            f"{_in_words(found['against']['only_now'], fineness)}"
        )
        lines.append(
            f"  alerts with {against}, but not now: "
            f"{_in_words(found['against']['only_then'], fineness)}"
        )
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
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Print which values of the next reading would alert, after FILE or for a live --sensor."""
    if file:
        given = {
            "rules": read_rules(rules) if rules else [],
            "labels": read_labels(labels) if labels else [],
        }
        sensors = _from_file(settings, file, sensor, reading, against, given)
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
            results[-1]["slice"] = _slice(probes[0], chosen, hold, not as_json)
            if not as_json:
                terminal.say(results[-1]["slice"]["note"])
        elif not as_json and len(sensors) == 1:
            values = np.linspace(*probes[0].span, 200)
            terminal.plot(
                values,
                probes[0].judged_by.forest.mean_depth(probes[0].observe(values).features),
                "the forest's mean depth by the next value",
            )
    if export:
        lines = [
            str(Rule("alert", "sensor", each["sensor"], *span))
            for each in results
            for span in each["alerts"]
        ]
        header = (
            "# These ranges held for one next reading. Widen them to what always holds,\n# and "
            "then run: sapwood rules apply FILE\n"
        )
        export.write_text(header + "".join(f"{line}\n" for line in lines), encoding="utf-8")
    if as_json:
        terminal.say_json(results[0] if len(results) == 1 else results)


COMMANDS = (spec,)
