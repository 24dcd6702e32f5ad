"""The real scorer, with default settings, beside its peers on the same topics in one run."""

import itertools
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import orjson
import psutil
from matplotlib.figure import Figure

from benchmarks.common import arguments, header, row
from benchmarks.fleet.workload import PARTITIONS, Workload, bulk_producer, local_stack, produce
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.local.processes import stop_all
from sapwood_fleet.scorer.snapshots import READINGS_PER_SENSOR
from tests.support.rig import Rig, wait_for

PEERS = Path(__file__).with_name("peers.py")


def new_rig(servers, folder):
    return Rig(servers, folder, PARTITIONS, kafka_session_timeout_ms=10_000)


def message_count(rig):
    return sum(
        tail.ends(rig.fleet.client, tail.places_of(rig.fleet.client, rig.topics.readings)).values()
    )


def peer(name, rig, messages, python=sys.executable):
    command = [python, PEERS, name, rig.settings.kafka, rig.topics.readings, str(messages)]
    return json.loads(subprocess.check_output(command, timeout=400).splitlines()[-1])


def measure(rig, scorers, per_message=1):
    """Readings per CPU-second and per second between full commits, and resident bytes."""
    observer = clients.consumer(rig.settings, "scorer")
    total = message_count(rig)
    marks = []
    places = tail.places_of(rig.fleet.client, rig.topics.readings)
    processes = [psutil.Process(each.pid) for each in scorers]
    deadline = time.monotonic() + 600
    while (not marks or marks[-1][0] < total) and time.monotonic() < deadline:
        done = sum(tail.committed(observer, places).values())
        if done and (not marks or done > marks[-1][0]):
            marks.append(
                (done, sum(sum(each.cpu_times()[:2]) for each in processes), time.monotonic())
            )
            restored = (
                sum(each.log.read_text().count("Scoring partition") for each in scorers)
                >= PARTITIONS
            )
            marks = marks if restored else marks[-1:]
        time.sleep(0.05)
    observer.close()
    readings, cpu, wall = np.subtract(marks[-2 if len(marks) > 2 else -1], marks[0])
    return (
        readings * per_message / cpu,
        readings * per_message / wall,
        processes[0].memory_info().rss,
    )


def internal_bytes(rig, before):
    names = (rig.topics.state, rig.topics.samples)
    with rig.fleet.tail(*names, known=before) as reader:
        return sum(len(each) for batch in reader.batches(most=50) for each in batch)


def takeover_seconds(rig):
    """At the worst point: the state lacks nearly a whole cycle of readings."""
    scorer = rig.start("scorer")
    measure(rig, [scorer])
    stop_all([scorer])
    successor = rig.start("scorer")
    successor.wait_until(lambda: "Restoring" in successor.log.read_text())
    started = time.monotonic()
    wait_for(lambda: successor.log.read_text().count("Scoring partition") == PARTITIONS, 300)
    return time.monotonic() - started


def latency(rig, load, rate, seconds=12):
    """The 99th percentile from an absurd reading to its alert, at `rate` readings a second."""
    producer, sent, delays, done = bulk_producer(rig), {}, [], threading.Event()
    chunks = [
        (partition, keys[at : at + 1250], payloads[at : at + 1250])
        for partition, keys, payloads in itertools.islice(
            load.messages(), int(rate * seconds / 2500)
        )
        for at in (0, 1250)
    ]

    def watch(reader):
        while not done.is_set():
            for message in reader.poll(0.05):
                if (name := orjson.loads(message.value())["sensor"]) in sent:
                    delays.append(time.monotonic() - sent.pop(name))

    with rig.fleet.tail(rig.topics.alerts) as reader:
        (watcher := threading.Thread(target=watch, args=[reader])).start()
        started = time.monotonic()
        for number, chunk in enumerate(chunks):
            time.sleep(max(0, started + number * 1250 / rate - time.monotonic()))
            produce(producer, rig.topics.readings, *chunk)
            if number % 5 == 0 and time.monotonic() > started + 2:
                sent[f"probe-{number}"] = time.monotonic()
                produce(
                    producer,
                    rig.topics.readings,
                    chunk[0],
                    [b"probe"],
                    [b'{"sensor":"probe-%d","value":1e300}' % number],
                )
        achieved = len(chunks) * 1250 / (time.monotonic() - started)
        wait_for(lambda: not sent)
        done.set()
        watcher.join()
    return np.quantile(delays, 0.99), achieved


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


def main():
    args = arguments(__doc__, data=False, quix_python="", only="", plot="throughput.png")
    measured = {}
    loads = {
        "base": Workload(),
        "iso": Workload(shape="iso"),
        "arrays": Workload(minutes=700, shape="arrays"),
        "500 kinds": Workload(kinds=500),
        "influx": Workload(minutes=60, shape="influx"),
        "100,000": Workload(100_000, READINGS_PER_SENSOR + 4),
        "1,000,000": Workload(1_000_000, READINGS_PER_SENSOR + 4),
    }
    chosen = args.only.split(";") if args.only else [*loads, "two scorers", "takeover", "latency"]
    header("Run", "Per CPU-second", "Per second", "Against base", "Note")
    with local_stack() as place:
        for name in ["base", *(each for each in loads if each in chosen and each != "base")]:
            with new_rig(*place) as rig:
                load = loads[name]
                load.seed(rig)
                before = tail.ends(
                    rig.fleet.client, tail.places_of(rig.fleet.client, rig.topics.state)
                )
                size, scorer = load.send(rig), rig.start("scorer")
                cpu, wall, resident = measure(rig, [scorer], 100 if load.shape == "arrays" else 1)
                note = ""
                if name == "base":
                    base = cpu
                    base_wall = wall
                    base_resident = resident
                    idle = psutil.Process(scorer.pid)
                    note = f"idle: {idle.cpu_percent(8):.1f}% of a core"
                elif (
                    name == "100,000"
                ):  # These bytes are one whole cycle's, and so are set against 48 minutes.
                    share = internal_bytes(rig, before) / (
                        size * READINGS_PER_SENSOR / load.minutes
                    )
                    note = f"internal bytes {share:.2f}× those read"
                elif name == "1,000,000":
                    note = (
                        f"{(resident - base_resident) / (load.sensors - 10_000):,.0f} bytes a "
                        "sensor"
                    )
                stop_all([scorer])
                row(name, cpu, wall, cpu / base, note)
                measured[name] = cpu
                peers = (
                    {"bare": (message_count(rig), sys.executable)}
                    if name in ("base", "arrays")
                    else {}
                )
                peers |= (
                    {"quix": (60_000, args.quix_python)}
                    if name == "base" and args.quix_python
                    else {}
                )
                for other, given in peers.items():
                    rates = peer(other, rig, *given)
                    measured[f"{other} on {name}"] = rates[0]
                    row(
                        f"{other} on {name}",
                        *rates,
                        "",
                        f"the scorer is {cpu / rates[0]:.2f}× that",
                    )
        plot(measured, args.plot)
        if "two scorers" in chosen:
            with new_rig(*place) as rig:
                loads["base"].seed(rig)
                scorers = [rig.start("scorer"), rig.start("scorer")]
                wait_for(lambda: [len(each.ready().partitions()) for each in scorers] == [2, 2])
                stop_all(scorers)
                loads["base"].send(rig)
                cpu, wall, _ = measure(rig, [each.start() for each in scorers])
                row(
                    "two scorers",
                    cpu,
                    wall,
                    cpu / base,
                    "shares: "
                    + ", ".join(f"{each.metric('readings_total'):,.0f}" for each in scorers),
                )
        if "takeover" in chosen:
            with new_rig(*place) as rig:
                load = Workload(100_000, READINGS_PER_SENSOR - 1)
                load.seed(rig)
                load.send(rig)
                row("takeover of 100,000", "", "", "", f"{takeover_seconds(rig):.1f} s")
        for name in ("scorer", "relay") if "latency" in chosen else ():
            with new_rig(*place) as rig:
                loads["base"].seed(rig)
                if name == "scorer":
                    rig.start("scorer").ready()
                else:
                    relay = subprocess.Popen(
                        [
                            sys.executable,
                            PEERS,
                            "relay",
                            rig.settings.kafka,
                            rig.topics.readings,
                            "90",
                        ],
                        stdout=subprocess.PIPE,
                    )
                    relay.stdout.readline()
                slowest, rate = latency(rig, loads["base"], base_wall / 2)
                row(
                    f"latency of the {name}",
                    "",
                    rate,
                    "",
                    f"{1000 * slowest:.0f} ms at the 99th percentile",
                )
                if name == "relay":
                    relay.kill()


if __name__ == "__main__":
    main()
