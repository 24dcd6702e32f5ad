"""What baselines cost: to fit, to a scorer's rate and memory, and to the workers' starts."""

import time

import numpy as np
import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import measure, new_rig
from benchmarks.fleet.seeding import seed
from benchmarks.fleet.templates import GROUP, WARM
from benchmarks.fleet.workload import Workload, local_stack, templates_of
from sapwood import Baseline, Recording
from sapwood.warm_up import warm_up_baselines
from sapwood_fleet.evolver.outbox import Outbox
from tests.support.rig import time_of, wait_for


def fitting_seconds(sensors, rows):
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(rows, 5))
    table = np.tanh(causes @ rng.normal(size=(5, sensors))) + rng.normal(0, 0.05, (rows, sensors))
    names = [(f"m/{at}", "", "m") for at in range(sensors)]
    which, times = np.tile(np.arange(sensors), rows), time_of(np.arange(rows)).repeat(sensors)
    recording, started = Recording("m", names, which, times, table.ravel()), time.process_time()
    Baseline.fit(recording, [(time_of(0), time_of(rows))])
    return time.process_time() - started


def publish_baselines(rig, load):
    """Every sensor is given trees, which is the most that judging can cost."""
    (times, values, _), outbox, fitted = templates_of(None), Outbox(rig.topics), {}
    for first in range(0, load.sensors, GROUP):
        names, columns = list(map(load.names, range(first, first + GROUP))), first % times.shape[1]
        if columns not in fitted:
            own = (each[:WARM, columns : columns + GROUP].ravel() for each in (times, values))
            recording = Recording("", names, np.tile(np.arange(GROUP), WARM), *own)
            fitted[columns] = Baseline.fit(recording, [(0, int(times[WARM - 1].max()))])
            fitted[columns].predictors["has_trees"] = True
        outbox.publish(fitted[columns].moved_to(names[0][2]))
        rig.fleet.send(outbox.records)
        outbox.on_commit()


def started(rig, name):
    """The worker, and its seconds and MB when it is ready."""
    began = time.monotonic()
    worker = rig.start(name).ready()
    return worker, time.monotonic() - began, psutil.Process(worker.pid).memory_info().rss / 1e6


def run(place, load, has_baselines):
    with new_rig(*place) as rig:
        seed(rig, load)
        if has_baselines:
            publish_baselines(rig, load)
        evolver, *of_evolver = started(rig, "evolver")
        groups = load.sensors // GROUP * has_baselines
        wait_for(lambda: rig.redis.hlen(f"{rig.settings.prefix}:others") == groups)
        evolver.stop()
        scorer, *of_scorer = started(rig, "scorer")
        cpu, _ = measure(rig, [scorer], lambda producer: load.send(rig, producer=producer))
        judged = scorer.metric("baseline_rows_total", outcome="judged")
        assert judged >= 0.9 * groups * load.rounds
        return load.sensors * load.rounds / cpu, *of_scorer, *of_evolver


def main():
    args = arguments(__doc__, data=False, groups=1000, rounds=100, turns=3)
    warm_up_baselines()
    header("Sensors", "Healthy rows", "CPU-seconds to fit")
    for sensors, rows in ((20, 5000), (50, 50_000), (200, 5000), (400, 5000)):
        row(sensors, f"{rows:,}", fitting_seconds(sensors, rows))
    load = Workload(args.groups * GROUP, args.rounds)
    header(
        "Baselines",
        "Readings per CPU-second",
        "Scorer's start, s",
        "MB",
        "Evolver's start, s",
        "MB",
    )
    with local_stack() as place:
        found = np.array(
            [[run(place, load, each) for each in (False, True)] for _ in range(args.turns)]
        )
    for count, figures in zip((0, args.groups), np.median(found, axis=0), strict=True):
        row(count, *figures)
    print("Ratios of the rates:", (found[:, 1, 0] / found[:, 0, 0]).round(2))


if __name__ == "__main__":
    main()
