"""The real scorer, with default settings, beside its peers on the same topics in one run."""

import itertools
import subprocess
import sys
import time

import numpy as np
import psutil
from matplotlib.figure import Figure

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import PEERS, Probes, measure, message_count, new_rig, peer
from benchmarks.fleet.seeding import seed, seed_as_released
from benchmarks.fleet.workload import FORMS, PARTITIONS, RENAMED, Workload, local_stack, produce
from sapwood_fleet.kafka import tail
from sapwood_fleet.scorer.snapshots import READINGS_PER_SENSOR
from tests.support.release import program_of
from tests.support.rig import SAPWOOD, wait_for

RELEASE = program_of("0.3")
CYCLE = READINGS_PER_SENSOR + 4
LOADS = {
    "base": Workload(),
    "new sensors": Workload(is_warm=False),
    "real series": Workload(),  # `main` names the corpus.
    **{shape: Workload(shape=shape) for shape in ("iso", "accents", "arrays", *FORMS)},
    "500 kinds": Workload(kinds=500),
    "100,000": Workload(100_000, CYCLE),
    "1,000,000": Workload(1_000_000, 10),
}
BESIDE_THE_RELEASE = ("base", "new sensors", "real series")
CHUNK = 1250  # messages: half of one partition's minute


def internal_bytes(rig, before):
    names = (rig.topics.state, rig.topics.samples, rig.topics.history, rig.topics.roster)
    with rig.fleet.tail(*names, known=before) as reader:
        return sum(len(each) for batch in reader.batches(most=50) for each in batch)


def plot(rates, path):
    figure = Figure(figsize=(6.5, 4.6), dpi=110, layout="constrained")
    axes, names = figure.subplots(), list(rates)[::-1]
    colours = ["#999999" if " on " in name else "#2f6b4f" for name in names]
    axes.bar_label(
        axes.barh(names, [rates[name] / 1e3 for name in names], color=colours), fmt="%.0f"
    )
    axes.set(xlabel="Thousand readings per CPU-second; peers in grey")
    axes.margins(x=0.1)
    figure.savefig(path)


def throughput(place, load, program=SAPWOOD):
    """The scorer's rates and a note, with the rig, which still holds the topic for the peers."""
    with new_rig(*place, **RENAMED if load.shape == "renamed" else {}) as rig:
        if load.is_warm:
            (seed if program is SAPWOOD else seed_as_released)(rig, load)
        before = tail.ends(rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.state))
        scorer, sizes = rig.start("scorer", program=program).ready(), []
        spent = measure(
            rig, [scorer], lambda producer: sizes.append(load.send(rig, producer=producer))
        )
        process = psutil.Process(scorer.pid)
        note = f"{process.memory_info().rss / 1e6:,.0f} MB resident"
        note += f"; {scorer.metric('alerts_total', status='firing'):,.0f} alerts"
        assert not scorer.metric("dead_letters_total")
        if load == LOADS["base"] and program is SAPWOOD:
            note += f"; idle: {process.cpu_percent(5):.1f}% of a core"
        elif load == LOADS["100,000"]:
            note += f"; internal bytes {internal_bytes(rig, before) / sizes[0]:.2f}× those read"
    return *(load.sensors * load.rounds / spent), note, rig


def beside_the_release(place, loads, pairs):
    """They take turns, since a shared machine's speed changes from one minute to the next."""
    header("Run", "Scorer", "Release 0.3", "Ratio, median", "Ratios")
    for name in BESIDE_THE_RELEASE:
        rates = np.array(
            [
                [throughput(place, loads[name], program)[0] for program in (SAPWOOD, RELEASE)]
                for _ in range(pairs)
            ]
        )
        ratios = rates[:, 0] / rates[:, 1]
        row(name, *np.median(rates, axis=0), np.median(ratios), str(ratios.round(2)))


def memory_beside_the_release(place, counts=(50_000, 150_000)):
    """Of the whole process, once the sensors have come and their pages have all been written."""
    header("Program", *(f"MB at {count:,} sensors" for count in counts), "KB for each further one")
    runs = ("Scorer", SAPWOOD), ("No shapes", SAPWOOD, "--shapes", "0"), ("Release 0.3", RELEASE)
    for name, program, *flags in runs:
        sizes = []
        for count in counts:
            with new_rig(*place) as rig:
                load, scorer = (
                    Workload(count, CYCLE, is_warm=False),
                    rig.start("scorer", *flags, program=program).ready(),
                )
                measure(
                    rig, [scorer], lambda producer, load=load: load.send(rig, producer=producer)
                )
                sizes.append(psutil.Process(scorer.pid).memory_info().rss)
        row(name, *(each / 1e6 for each in sizes), np.diff(sizes)[0] / np.diff(counts)[0] / 1e3)


def two_scorers(place):
    load = LOADS["base"]
    with new_rig(*place) as rig:
        seed(rig, load)
        scorers = [rig.start("scorer"), rig.start("scorer")]
        wait_for(lambda: [len(each.ready().partitions()) for each in scorers] == [2, 2])
        spent = measure(rig, scorers, lambda producer: load.send(rig, producer=producer))
        shares = ", ".join(f"{each.metric('readings_total'):,.0f}" for each in scorers)
    return *(load.sensors * load.rounds / spent), f"shares: {shares}"


def latency(rig, rate, seconds=10):
    """The 99th percentile from an absurd reading to its alert, at `rate` readings a second."""
    minutes = itertools.islice(LOADS["base"].messages(), int(rate * seconds / (2 * CHUNK)))
    chunks = [
        (partition, keys[at : at + CHUNK], payloads[at : at + CHUNK])
        for partition, keys, payloads in minutes
        for at in (0, CHUNK)
    ]
    with Probes(rig) as probes:
        started = time.monotonic()
        for number, chunk in enumerate(chunks):
            time.sleep(max(0, started + number * CHUNK / rate - time.monotonic()))
            produce(probes.producer, rig.topics.readings, *chunk)
            if number % 5 == 0 and time.monotonic() > started + 2:
                probes.send(chunk[0])
        achieved = len(chunks) * CHUNK / (time.monotonic() - started)
    return achieved, f"{1000 * np.quantile(probes.delays, 0.99):.0f} ms at the 99th percentile"


def latencies(place, rate):
    with new_rig(*place) as rig:
        seed(rig, LOADS["base"])
        rig.start("scorer").ready()
        yield "scorer", *latency(rig, rate)
    with new_rig(*place) as rig:
        command = [sys.executable, PEERS, "relay", rig.settings.kafka, rig.topics.readings, "90"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as relay:
            relay.stdout.readline()
            yield "relay", *latency(rig, rate)
            relay.kill()


def main():
    args = arguments(__doc__, quix_python="", only="", plot="throughput.png", pairs=5)
    loads = LOADS | {"real series": Workload(corpus=args.data)}
    chosen = (
        args.only.split(";")
        if args.only
        else [*LOADS, "two scorers", "latency", "release", "memory"]
    )
    header("Run", "Per CPU-second", "Per second", "Against base", "Note")
    rates, walls = {}, {}
    with local_stack() as place:
        for name in (each for each in LOADS if each == "base" or each in chosen):
            rates[name], walls[name], note, rig = throughput(place, loads[name])
            row(name, rates[name], walls[name], rates[name] / rates["base"], note)
            has_peer = name in ("base", "real series", "arrays")
            peers = {"bare": [message_count(rig) - PARTITIONS]} if has_peer else {}
            if name == "base" and args.quix_python:
                peers["quix"] = [60_000, args.quix_python]
                peers["quix-state"] = [400_000, args.quix_python]
            for other, given in peers.items():
                cpu, wall = peer(other, rig, *given)
                rates[f"{other} on {name}"] = cpu
                row(f"{other} on {name}", cpu, wall, "", f"the scorer is {rates[name] / cpu:.2f}×")
        plot(rates, args.plot)
        if "two scorers" in chosen:
            cpu, wall, note = two_scorers(place)
            row("two scorers", cpu, wall, cpu / rates["base"], note)
        if "latency" in chosen:
            for name, achieved, note in latencies(place, walls["base"] / 2):
                row(f"latency of the {name}", "", achieved, "", note)
        if "release" in chosen:
            beside_the_release(place, loads, args.pairs)
        if "memory" in chosen:
            memory_beside_the_release(place)


if __name__ == "__main__":
    main()
