"""How much of each machine's faults an incident covers, less the share of its healthy time."""

import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from benchmarks import folds, pca
from benchmarks.common import arguments, header, row
from sapwood import Config, Recording
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import ANGLE, METER
from sapwood.baselines.review import review
from sapwood.baselines.rows import healthy_rows, merged, within
from sapwood.baselines.tuning import TUNING
from sapwood.evaluation import declaring
from sapwood.evaluation.backtest import run
from sapwood.evaluation.suggesting import suggest
from sapwood.messages.alert import ANOMALY, RECURRING, RESOLVED
from sapwood.messages.times import LATEST, SECOND, parse_time
from sapwood.warm_up import warm_up_baselines
from sapwood_fleet.files.reader import ReadOptions, read_files

DAY = 86_400 * SECOND
CHOICES = {"margin": (1.3, 1.5, 1.7, 2.0, 2.4), "least_mean": (0.75, 1.25, 2.0)}
MOST_FALSE = 0.15  # on any set, for constants that may be chosen
GRACE = 12  # rows after a fault, which count for nothing
SETS = {}  # filled before the workers fork


class Machine(NamedTuple):
    recording: Recording
    healthy: list
    faults: list
    inputs: tuple = ()

    def baseline(self, tuning=TUNING):
        group = self.recording.sensors[0][2]
        return Baseline.of(healthy_rows([self.recording], group, self.healthy, self.inputs), tuning)

    def verdict(self, closing):
        """On a baseline's incident, at its end or after a day."""
        is_real = any(start <= closing.ts and closing.opened <= end for start, end in self.faults)
        return ("anomaly" if is_real else "normal") if closing.basis == "baseline" else None


def load_set(folder):
    healthy, faults = (
        {
            name: [tuple(map(parse_time, span)) for span in spans]
            for name, spans in orjson.loads((folder / f"{kind}.json").read_bytes()).items()
        }
        for kind in ("healthy", "windows")
    )
    recordings = read_files([folder / name for name in faults], ReadOptions())
    return [
        Machine(recording, healthy[name], faults[name])
        for recording, name in zip(recordings, faults, strict=True)
    ]


def spans_of(alerts, sensors, are_recurring=False):
    """When each of these sensors' anomalies opened and ended. A recurring incident is open between
    its repeats too, so those are kept apart."""
    own = [each for each in alerts if each.type == ANOMALY and each.sensor in sensors]
    own = [each for each in own if (each.basis == RECURRING) == are_recurring]
    ends = {each.id: each.ts for each in own if each.status == RESOLVED}
    return [(each.ts, ends.get(each.id, LATEST)) for each in own if each.status != RESOLVED]


def flags_of(times, spans):
    flagged = np.zeros(len(times), bool)
    for opened, ended in spans:
        flagged[times.searchsorted(opened) : times.searchsorted(ended)] = True
    return flagged


def count(machine, spans):
    """Over the rows after the healthy stretch."""
    times = np.unique(machine.recording.times)
    times = times[times > machine.healthy[-1][1]]
    flagged, is_well, counts = flags_of(times, spans), np.ones(len(times), bool), Counter()
    for start, end in machine.faults:
        first, last = times.searchsorted(start), times.searchsorted(end, "right")
        is_well[first : last + GRACE] = False
        counts.update(faults=1, covered=flagged[first:last].mean())
    counts.update(well=is_well.sum(), false=(flagged & is_well).sum())
    return counts


def undeclared(machine, config=None):
    return run([machine.recording], config or Config())[0]


def declared(machine, tuning=TUNING, has_verdicts=False):
    operator = machine.verdict if has_verdicts else None
    return run(
        [machine.recording], Config(), operator=operator, baselines=[machine.baseline(tuning)]
    )[0]


def flagged_by(backtest, *options):
    def spans(machine):
        sensors = {names[0] for names in machine.recording.sensors}
        return spans_of(backtest(machine, *options).alerts, sensors)

    return spans


RUNS = {
    "Baseline": flagged_by(declared),
    "With the trees off": flagged_by(declared, TUNING._replace(has_trees=False)),
    "With the lags off": flagged_by(declared, TUNING._replace(has_lags=False)),
    "With limits that ignore motion": flagged_by(declared, TUNING._replace(has_motion=False)),
    "With every healthy row kept": flagged_by(declared, TUNING._replace(leaves_out_faults=False)),
    "With verdicts": flagged_by(declared, TUNING, True),
    "PCA's T² and Q": lambda machine: pca.incidents(machine.recording, machine.healthy),
    "Undeclared": flagged_by(undeclared),
    "Undeclared, with no hold": flagged_by(undeclared, Config(hold_hours=0)),
}


def measure(name, how):
    """The share of the faults that is covered, and the false time. `how` may be a Tuning."""
    spans = RUNS.get(how) or (lambda each: review(each.baseline(how), [each.recording]).incidents)
    counts = Counter()
    for machine in SETS[name]:
        counts.update(count(machine, spans(machine)))
    return counts["covered"] / counts["faults"], counts["false"] / max(counts["well"], 1)


def measured(how):
    return np.array(folds.in_parallel(measure, [(name, how) for name in SETS])).T


def report(title, covered, false):
    cells = (f"{a - b:.2f} ({b:.0%})" for a, b in zip(covered, false, strict=True))
    row(title, (covered - false).mean(), covered.mean(), f"{false.mean():.1%}", *cells)


def report_choice():
    """Each set is scored with the constants that were best on the others."""
    tunings = [
        TUNING._replace(**dict(zip(CHOICES, each, strict=True)))
        for each in itertools.product(*CHOICES.values())
    ]
    covered, false = np.array([measured(each) for each in tunings]).swapaxes(0, 1)
    others = ~np.eye(len(SETS), dtype=bool)
    is_allowed = ((false > MOST_FALSE) @ others) == 0
    best, sets = (
        ((covered - false) @ others + len(SETS) * is_allowed).argmax(axis=0),
        np.arange(len(SETS)),
    )
    report("Constants chosen on the other sets", covered[best, sets], false[best, sets])
    row(
        "Those constants",
        "",
        "",
        "",
        *(", ".join(f"{getattr(tunings[at], name):g}" for name in CHOICES) for at in best),
    )


def ranges(name):
    """The least share of a sensor's healthy rows that its stated ranges hold, and how many of the
    alerts' ranges reach outside all that their sensor read when healthy."""
    held, outside, count = 1.0, 0, 0
    for machine in SETS[name]:
        baseline = machine.baseline()
        found = review(baseline, [machine.recording], True)
        rows = within(found.times, machine.healthy)
        rows &= ~within(found.times, merged({(a, b + 1) for _, a, b in baseline.faulty}))
        level, low, high = (found.traced(each)[rows] for each in ("level", "low", "high"))
        slack, is_judged = 1e-3 * baseline.gauges["scale"], ~np.isnan(level)
        is_held = (low - slack <= level) & (level <= high + slack)
        held = min(
            held, (is_held.sum(axis=0) / is_judged.sum(axis=0).clip(1))[is_judged.any(axis=0)].min()
        )
        everything = found.traced("level")[within(found.times, machine.healthy)]
        for alert in run([machine.recording], Config(), baselines=[baseline])[0].anomalies:
            at = (
                baseline.declared.sensors.index(alert.sensor) if alert.basis == "baseline" else None
            )
            if (
                at is not None
                and alert.expected
                and baseline.gauges["type"][at] not in (METER, ANGLE)
            ):
                had = (
                    np.nanmin(everything[:, at]) - slack[at],
                    np.nanmax(everything[:, at]) + slack[at],
                )
                outside += not had[0] <= alert.expected[0] <= alert.expected[1] <= had[1]
                count += 1
    return f"{held:.1%}", f"{outside} of {count}"


def report_ranges():
    held, outside = zip(*folds.in_parallel(ranges, [(name,) for name in SETS]), strict=True)
    row("Healthy rows in their stated range, for the worst sensor", "", "", "", *held)
    row("Alerts whose range the sensor never had", "", "", "", *outside)


def report_whole_stretches():
    """The faults that lie between a machine's healthy stretches are declared healthy too."""
    header("With its faults inside the stretch", "Later faults found", "Covered", "False time")
    for name, machine in [(own, each) for own in SETS for each in SETS[own] if each.healthy[1:]]:
        whole = machine._replace(healthy=[(machine.healthy[0][0], machine.healthy[-1][1])])
        for title, tuning in (("", TUNING), (", kept", TUNING._replace(leaves_out_faults=False))):
            spans, times = flagged_by(declared, tuning)(whole), np.unique(whole.recording.times)
            flagged, counts = flags_of(times, spans), count(whole, spans)
            starts = times[1:][flagged[1:] & ~flagged[:-1]]
            found = sum(((a <= starts) & (starts <= b)).any() for a, b in whole.faults)
            shares = counts["covered"] / counts["faults"], counts["false"] / counts["well"]
            row(name + title, f"{found} of {counts['faults']}", *(f"{each:.1%}" for each in shares))


def suggested(name):
    """The second half of each file, under the best stretch of its first half and under the declared
    one. Only files whose declared stretch ends in the first half count."""
    totals, files = (Counter(), Counter()), 0
    for machine in SETS[name]:
        recording = machine.recording
        middle, group = int(np.median(recording.times)), recording.sensors[0][2]
        if machine.healthy[-1][1] <= middle:
            best = suggest([recording.only(recording.times <= middle)], group)[0].stretches
            faults = [(max(a, middle + 1), b) for a, b in machine.faults if b > middle]
            scored, files = machine._replace(healthy=[(0, middle)], faults=faults), files + 1
            for counts, healthy in zip(totals, (best, machine.healthy), strict=True):
                counts.update(count(scored, RUNS["Baseline"](machine._replace(healthy=healthy))))
    scores = (
        each["covered"] / max(each["faults"], 1) - each["false"] / max(each["well"], 1)
        for each in totals
    )
    return [f"{each:.2f}" if files else "" for each in scores] + [f"{files} of {len(SETS[name])}"]


def report_suggested():
    found = zip(*folds.in_parallel(suggested, [(name,) for name in SETS]), strict=True)
    for title, cells in zip(
        ("Second half, --healthy auto", "The same, declared", "Files"), found, strict=True
    ):
        row(title, "", "", "", *cells)


def substation(recording, days):
    first = int(recording.times.min())
    machine = Machine(recording, [(first, first + days * DAY)], [], ("t_amb",))
    plain, taught = (declared(machine, TUNING, each) for each in (False, True))
    [health], sensors = plain.health.values(), {names[0] for names in recording.sensors}
    counts = (count(machine, spans_of(each.alerts, sensors)) for each in (plain, taught))
    warnings = declaring.warnings(machine.baseline(), [recording], Config())
    return (
        recording.name, days, *(f"{each['false'] / each['well']:.1%}" for each in counts),
        f"{np.isnan(health.healths[health.times > first + days * DAY]).mean():.0%}",
        "yes" if any("short" in each or "not cover" in each for each in warnings) else "no",
    )  # fmt: skip


def report_substations(folder):
    files = read_files([folder], ReadOptions())
    jobs = [(each, 28) for each in files] + [(each, 365) for each in files if "hourly" in each.name]
    header("File", "Healthy days", "Flagged", "With verdicts", "Abstains", "Warns of its coverage")
    for cells in folds.in_parallel(substation, jobs):
        row(*cells)


def main():
    args = arguments(__doc__, only="", substations=Path())
    folders = sorted(each.parent for each in args.data.glob("*/healthy.json"))
    SETS.update({each.name: load_set(each) for each in folders})
    folds.warm_up()
    warm_up_baselines()
    header("Score (false time)", "Mean", "Covered", "False time", *SETS)
    others = {
        "ranges": report_ranges,
        "choose": report_choice,
        "auto": report_suggested,
        "whole": report_whole_stretches,
    }
    for title in args.only.split(";") if args.only else [*RUNS, *others]:
        others[title]() if title in others else report(title, *measured(title))
    if args.substations.name:
        report_substations(args.substations)


if __name__ == "__main__":
    main()
