"""What a catalog of 200,000 simulated sensors costs: to import, and to a scorer."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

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


def prepared(rig, load, file):
    """The seconds that the import takes, a ready scorer, and its seconds to start and its MB."""
    seed(rig, load)
    began = time.monotonic()
    if file:
        rig.run("sensors", "import", file)
    return time.monotonic() - began, *started(rig, "scorer")


def side_by_side(place, load, file):
    """Without the catalog and with it. The machine's speed varies by more than the catalog costs,
    so both scorers work at the same moment."""
    both_sent = threading.Barrier(2)

    def figures(rig, importing, scorer, *of_scorer):
        def send(producer):
            load.send(rig, producer=producer)
            both_sent.wait(600)

        cpu, _ = measure(rig, [scorer], send)
        return importing, *of_scorer, load.sensors * load.rounds / cpu

    with new_rig(*place) as bare, new_rig(*place) as described, ThreadPoolExecutor(2) as pool:
        ready = [(bare, *prepared(bare, load, None)), (described, *prepared(described, load, file))]
        return list(pool.map(lambda each: figures(*each), ready))


def main():
    args = arguments(__doc__, data=False, rows=200_000, sensors=20_000, rounds=150, turns=5)
    load = Workload(args.sensors, args.rounds)
    header("Rows", "Import, s", "Scorer's start, s", "MB", "Readings per CPU-second")
    with local_stack() as place:
        write_catalog(file := place[1] / "tags.csv", load, args.rows)
        found = np.array([side_by_side(place, load, file) for _ in range(args.turns)])
    for count, figures in zip((0, args.rows), np.median(found, axis=0), strict=True):
        row(f"{count:,}", *figures)
    print("Ratios of the rates:", (found[:, 1, -1] / found[:, 0, -1]).round(2))


if __name__ == "__main__":
    main()
