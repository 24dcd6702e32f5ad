"""Measuring a scorer or a peer as it works through a topic, and the delay of alerts."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import orjson
import psutil

from benchmarks.fleet.workload import PARTITIONS, bulk_producer, produce
from sapwood_fleet.kafka import clients, tail
from tests.support.rig import Rig, wait_for

PEERS = Path(__file__).with_name("peers.py")


def new_rig(servers, folder):
    return Rig(servers, folder, PARTITIONS, kafka_session_timeout_ms=10_000)


def message_count(rig):
    return sum(
        tail.ends(
            rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.readings)
        ).values()
    )


def peer(name, rig, messages, python=sys.executable):
    command = [python, PEERS, name, rig.settings.kafka, rig.topics.readings, str(messages)]
    return json.loads(subprocess.check_output(command, timeout=400).splitlines()[-1])


def measure(rig, scorers, per_message=1):
    """Readings per CPU-second and per second between full commits, and resident bytes."""
    observer = clients.consumer(rig.settings, "scorer")
    total = message_count(rig)
    marks = []
    partition_ids = tail.partitions_of(rig.fleet.client, rig.topics.readings)
    processes = [psutil.Process(each.pid) for each in scorers]
    deadline = time.monotonic() + 600
    while (not marks or marks[-1][0] < total) and time.monotonic() < deadline:
        done = sum(tail.committed(observer, partition_ids).values())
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


class Probes:
    """A context manager that times absurd readings from being sent to being seen as alerts."""

    def __init__(self, rig):
        self.rig, self.delays, self.sent, self.count = rig, [], {}, 0
        self.producer, self.done = bulk_producer(rig), threading.Event()
        self.watcher = threading.Thread(target=self.watch, args=[rig.fleet.tail(rig.topics.alerts)])

    def __enter__(self):
        self.watcher.start()
        return self

    def __exit__(self, *_):
        try:
            wait_for(lambda: not self.sent)
        finally:
            self.done.set()
            self.watcher.join()

    def watch(self, reader):
        with reader:
            while not self.done.is_set():
                for message in reader.poll(0.05):
                    if (name := orjson.loads(message.value())["sensor"]) in self.sent:
                        self.delays.append(time.monotonic() - self.sent.pop(name))

    def send(self, partition):
        self.count += 1
        self.sent[f"probe-{self.count}"] = time.monotonic()
        payload = b'{"sensor":"probe-%d","value":1e300}' % self.count
        produce(self.producer, self.rig.topics.readings, partition, [b"probe"], [payload])
