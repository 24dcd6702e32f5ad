"""Classes of machines: the outlook's accuracy, and what a class costs in time and memory.

The data folder has a folder for each class, with `machines/`, `healthy.json`, `log.csv`, and an
`about.json` that has the `inputs` and each machine in service's `hours_left`.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import orjson

from benchmarks.common import arguments, header, row
from sapwood import Baseline, LoggedEvent, Recording, backtest
from sapwood.baselines.logged import Logbook
from sapwood.baselines.outlook import outlook
from sapwood.baselines.published import Baselines
from sapwood.config import Config
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.spans import Directory, spans_in
from sapwood.incidents.listing import paired
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import Catalog, Entry
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.reader import read_files
from sapwood_fleet.files.spans import read_log
from sapwood_fleet.scorer.health import HealthKeeper

CAP, URGENT, FIRST_ROWS = 125, 30, 30  # hours; hours; rows
HOUR = 3600 * 10**6


class Fleet:
    def __init__(self, folder):
        about, self.folder = orjson.loads((folder / "about.json").read_bytes()), folder
        self.left, self.inputs = about["hours_left"], about["inputs"]
        self.recordings = {it.name: it for it in read_files([folder / "machines"], ReadOptions())}
        directory, self.healthy = Directory.of(self.recordings.values()), {}
        for span in spans_in(orjson.loads((folder / "healthy.json").read_bytes())):
            group = directory.groups[directory.meant_by(span)[0]]
            self.healthy.setdefault(group, []).append((span.start, span.end))
        log = read_log(folder / "log.csv", ReadOptions())
        self.failures = [LoggedEvent("failure", each.name, each.start) for each in log]

    def fitted(self, failures):
        healthy = {each.group: self.healthy[each.group] for each in failures}
        return Baseline.fit_class("class", list(self.recordings.values()), healthy, self.inputs)

    def run(self, failures, unseen=0.0):
        """The first share of each life in service may be `unseen`."""
        old, new = [self.recordings[each.group] for each in failures], []
        for each in map(self.recordings.get, self.left):
            new.append(each.only(each.times >= np.quantile(each.times, unseen)))
        return backtest(old + new, baselines=[self.fitted(failures)], events=failures)

    def score(self, rows):
        truth = np.array([self.left[each.group] for each in rows])
        low, likeliest, high = np.nan_to_num(np.array([it[4:7] for it in rows], float), nan=CAP).T
        capped, (least, guess, most) = truth.clip(0, CAP), np.clip([low, likeliest, high], 0, CAP)
        return (
            np.sqrt(np.mean((guess - capped) ** 2)), np.sum(truth[:10] <= URGENT),
            np.mean((least <= capped) & (capped <= most)), np.mean(most - least),
        )  # fmt: skip


def accuracy(fleets):
    header("Set", "Known failures", "RMSE", "Urgent of ten", "Holds", "Width")
    results = {}
    for name, fleet in fleets.items():
        for count in (5, 10, len(fleet.failures)):
            parts = (fleet.failures[at : at + count] for at in range(0, len(fleet.failures), count))
            runs = [fleet.run(each) for each in parts]
            row(name, count, *np.mean([fleet.score(each.outlook) for each in runs], axis=0))
        results[name] = runs[0]
        row(name, f"{count}, half unseen", *fleet.score(fleet.run(fleet.failures, 0.5).outlook))
    header(
        "Set", "In service", f"Alert in {FIRST_ROWS} rows", f"{URGENT} hours left", "In an incident"
    )
    for name, result in results.items():
        fleet, incidents = fleets[name], paired(result.alerts)
        born = {group: fleet.recordings[group].times[0] for group in fleet.left}
        early = {
            it.group for it in result.anomalies if it.ts < born.get(it.group, 0) + FIRST_ROWS * HOUR
        }
        urgent = {group for group, hours in fleet.left.items() if hours <= URGENT}
        still_open = {opening.group for opening, closing in incidents if not closing}
        row(name, len(born), len(early), len(urgent), len(urgent & still_open))


def seconds(fleet, *flags):
    inputs = (word for name in fleet.inputs for word in ("--input", name))
    command = [sys.executable, "-m", "sapwood_fleet", "backtest", fleet.folder / "machines"]
    started = time.monotonic()
    subprocess.run([*command, *inputs, *flags], check=True, capture_output=True)
    return time.monotonic() - started


def speed(fleet):
    header("Backtest of", "Seconds", "With a report")
    with tempfile.TemporaryDirectory() as folder:
        report, own = ("--report", Path(folder) / "report.html"), Path(folder) / "healthy.json"
        firsts = {name: int(each.times[0]) for name, each in fleet.recordings.items()}
        lasts = {name: int(each.times[-1]) for name, each in fleet.recordings.items()}
        spans = {name: [[at, min(at + 39 * HOUR, lasts[name])]] for name, at in firsts.items()}
        own.write_bytes(orjson.dumps(spans))
        of_class = "--class", "class", "--healthy", fleet.folder / "healthy.json"
        for name, flags in (
            ("One class", (*of_class, "--labels", fleet.folder / "log.csv")),
            ("A baseline each", ("--healthy", own)),
        ):
            row(name, seconds(fleet, *flags), seconds(fleet, *flags, *report))


def held_bytes(fleet, members, baselines):
    """What a partition keeps, once each member's course and trace are full."""
    source = max(fleet.recordings.values(), key=len)
    short, rows = [name.partition("/")[2] for name, _, _ in source.sensors], np.unique(source.times)
    names = [(f"m{at}/{each}", "", f"m{at}") for at in range(members) for each in short]
    healthy = source.only(source.times < rows[40])
    which = (healthy.which + len(short) * np.arange(members)[:, None]).ravel()
    tracemalloc.start()
    engine = Engine(Config(), ModelCache("multiscale", 1))
    keeper = HealthKeeper(0, "health", engine)
    keeper.note_partitions(1)
    engine.take_baselines(Baselines(baselines, Catalog([Entry("*", machine_class="class")])))
    for turn in range(15):
        times = np.tile(healthy.times + turn * 40 * HOUR, members)
        own = Recording("all", names, which, times, np.tile(healthy.values, members))
        for start in range(0, len(own), 100_000):
            engine.process(own.batch(start, start + 100_000), Arrival())
            keeper.take()
    del own, times
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    started = time.process_time()
    outlook(engine.known_machines(int(rows[0])), Logbook())
    return held / len(names), time.process_time() - started


def memory(fleet, members):
    result = fleet.run(fleet.failures)
    own = next(iter(result.machines.values())).baseline.of_class
    (without, _), (with_class, ranking) = (held_bytes(fleet, members, it) for it in ([], [own]))
    header("Members", "Bytes a sensor", "With the class", "More", "CPU-seconds to rank")
    row(members, without, with_class, with_class - without, ranking)


def main():
    args = arguments(__doc__, only="accuracy speed memory", members=500)
    fleets = {
        each.parent.name: Fleet(each.parent) for each in sorted(args.data.glob("*/about.json"))
    }
    first = next(iter(fleets.values()))
    for part, run in (
        ("accuracy", lambda: accuracy(fleets)),
        ("speed", lambda: speed(first)),
        ("memory", lambda: memory(first, args.members)),
    ):
        if part in args.only.split():
            run()


if __name__ == "__main__":
    main()
