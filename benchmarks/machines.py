"""How much of each machine's faults an incident covers, less the share of its healthy time."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import orjson

from benchmarks import folds
from benchmarks.common import arguments, header, row
from sapwood import Config, Recording
from sapwood.evaluation.backtest import run
from sapwood.messages.alert import ANOMALY, RESOLVED
from sapwood.messages.times import LATEST, parse_time
from sapwood_fleet.files.reader import ReadOptions, read_files

GRACE = 12  # rows after a fault, which count for nothing
SETS = {}  # filled before the workers fork


class Machine(NamedTuple):
    recording: Recording
    healthy: list
    faults: list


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


def spans_of(alerts, sensors):
    """When each of these sensors' anomalies opened and ended."""
    own = [each for each in alerts if each.type == ANOMALY and each.sensor in sensors]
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


def measure(name, config):
    """The share of the faults that is covered, and the false time."""
    machines, counts = SETS[name], Counter()
    result, _ = run([each.recording for each in machines], config)
    for machine in machines:
        sensors = {names[0] for names in machine.recording.sensors}
        counts.update(count(machine, spans_of(result.alerts, sensors)))
    return counts["covered"] / counts["faults"], counts["false"] / max(counts["well"], 1)


def report(title, *options):
    covered, false = np.array(folds.in_parallel(measure, [(name, *options) for name in SETS])).T
    cells = (f"{a - b:.2f} ({b:.0%})" for a, b in zip(covered, false, strict=True))
    row(title, (covered - false).mean(), *cells)


def main():
    args = arguments(__doc__, only="")
    SETS.update(
        {
            each.parent.name: load_set(each.parent)
            for each in sorted(args.data.glob("*/healthy.json"))
        }
    )
    folds.warm_up()
    runs = {"Undeclared": (Config(),), "Undeclared, with no hold": (Config(hold_hours=0),)}
    header("Score (false time)", "Mean", *SETS)
    for title in args.only.split(";") if args.only else runs:
        report(title, *runs[title])


if __name__ == "__main__":
    main()
