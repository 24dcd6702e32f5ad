"""What a catalog of 200,000 simulated sensors costs: to import, and to a scorer."""

import time

import numpy as np

from benchmarks.common import arguments, header, row
from benchmarks.fleet.baselines import started
from benchmarks.fleet.measuring import measure, new_rig
from benchmarks.fleet.seeding import seed
from benchmarks.fleet.workload import Workload, local_stack


def write_catalog(path, load, rows):
    lines = (
        f"{sensor},Supply of {sensor},°C,{kind},gauge\n"
        for sensor, kind, _ in map(load.names, range(rows))
    )
    path.write_text("sensor,name,unit,kind,type\n" + "".join(lines))


def run(place, load, file):
    with new_rig(*place) as rig:
        seed(rig, load)
        began = time.monotonic()
        if file:
            rig.run("sensors", "import", file)
        importing = time.monotonic() - began
        scorer, *of_scorer = started(rig, "scorer")
        cpu, _ = measure(rig, [scorer], lambda producer: load.send(rig, producer=producer))
        return importing, *of_scorer, load.sensors * load.rounds / cpu


def main():
    args = arguments(__doc__, data=False, rows=200_000, sensors=20_000, rounds=150, turns=5)
    load = Workload(args.sensors, args.rounds)
    header("Rows", "Import, s", "Scorer's start, s", "MB", "Readings per CPU-second")
    with local_stack() as place:
        write_catalog(file := place[1] / "tags.csv", load, args.rows)
        found = np.array(
            [[run(place, load, each) for each in (None, file)] for _ in range(args.turns)]
        )
    for count, figures in zip((0, args.rows), np.median(found, axis=0), strict=True):
        row(f"{count:,}", *figures)
    print("Ratios of the rates:", (found[:, 1, -1] / found[:, 0, -1]).round(2))


if __name__ == "__main__":
    main()
