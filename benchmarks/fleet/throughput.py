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
from benchmarks.fleet.workload import Workload, local_stack, produce
from sapwood_fleet.kafka import tail
from sapwood_fleet.local.processes import stop_all
from sapwood_fleet.scorer.snapshots import READINGS_PER_SENSOR
from tests.support.rig import wait_for

LOADS = {
    "base": Workload(),
    "iso": Workload(shape="iso"),
    "arrays": Workload(minutes=700, shape="arrays"),
    "500 kinds": Workload(kinds=500),
    "influx": Workload(minutes=60, shape="influx"),
    "100,000": Workload(100_000, READINGS_PER_SENSOR + 4),
    "1,000,000": Workload(1_000_000, READINGS_PER_SENSOR + 4),
}
CHUNK = 1250  # messages: half of one partition's minute


def internal_bytes(rig, before):
    names = (rig.topics.state, rig.topics.samples)
    with rig.fleet.tail(*names, known=before) as reader:
        return sum(len(each) for batch in reader.batches(most=50) for each in batch)


def plot(rates, path):
    figure = Figure(figsize=(6.5, 3.2), dpi=110, layout="constrained")
    axes, names = figure.subplots(), list(rates)[::-1]
    colours = ["#999999" if " on " in name else "#2f6b4f" for name in names]
    axes.bar_label(
        axes.barh(names, [rates[name] / 1e3 for name in names], color=colours), fmt="%.0f"
    )
    axes.set(xlabel="Thousand readings per CPU-second; peers in grey")
    axes.margins(x=0.1)
    figure.savefig(path)


def throughput(place, load):
    """The scorer's rates and a note, with the rig, which still holds the topic for the peers."""
    rig = new_rig(*place)
    with rig:
        load.seed(rig)
        before = tail.ends(rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.state))
        size, scorer = load.send(rig), rig.start("scorer")
        cpu, wall, resident = measure(rig, [scorer], 100 if load.shape == "arrays" else 1)
        note = f"{resident / 1e6:,.0f} MB resident"
        if load == LOADS["base"]:
            note += f"; idle: {psutil.Process(scorer.pid).cpu_percent(8):.1f}% of a core"
        elif load == LOADS["100,000"]:
            # These bytes are one whole cycle's, and so are set against one cycle's readings.
            share = internal_bytes(rig, before) / (size * READINGS_PER_SENSOR / load.minutes)
            note += f"; internal bytes {share:.2f}× those read"
    return cpu, wall, note, rig


def two_scorers(place):
    with new_rig(*place) as rig:
        LOADS["base"].seed(rig)
        scorers = [rig.start("scorer"), rig.start("scorer")]
        wait_for(lambda: [len(each.ready().partitions()) for each in scorers] == [2, 2])
        stop_all(scorers)
        LOADS["base"].send(rig)
        cpu, wall, _ = measure(rig, [each.start() for each in scorers])
        shares = ", ".join(f"{each.metric('readings_total'):,.0f}" for each in scorers)
    return cpu, wall, f"shares: {shares}"


def latency(rig, rate, seconds=12):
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
        LOADS["base"].seed(rig)
        rig.start("scorer").ready()
        yield "scorer", *latency(rig, rate)
    with new_rig(*place) as rig:
        command = [sys.executable, PEERS, "relay", rig.settings.kafka, rig.topics.readings, "90"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as relay:
            relay.stdout.readline()
            yield "relay", *latency(rig, rate)
            relay.kill()


def main():
    args = arguments(__doc__, data=False, quix_python="", only="", plot="throughput.png")
    chosen = args.only.split(";") if args.only else [*LOADS, "two scorers", "latency"]
    header("Run", "Per CPU-second", "Per second", "Against base", "Note")
    rates, walls = {}, {}
    with local_stack() as place:
        for name in (each for each in LOADS if each == "base" or each in chosen):
            rates[name], walls[name], note, rig = throughput(place, LOADS[name])
            row(name, rates[name], walls[name], rates[name] / rates["base"], note)
            peers = {"bare": [message_count(rig)]} if name in ("base", "arrays") else {}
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


if __name__ == "__main__":
    main()
