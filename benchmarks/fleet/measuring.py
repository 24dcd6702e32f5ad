"""Measuring a scorer or a peer as it works through a topic, and the delay of alerts."""

import json
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson
import psutil

from benchmarks.fleet.workload import PARTITIONS, bulk_producer, produce
from sapwood_fleet.kafka import clients, tail
from tests.support.rig import Rig, wait_for

PEERS = Path(__file__).with_name("peers.py")


def new_rig(servers, folder, **given):
    return Rig(servers, folder, PARTITIONS, kafka_session_timeout_ms=10_000, **given)


def message_count(rig):
    return sum(
        tail.ends(
            rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.readings)
        ).values()
    )


def peer(name, rig, messages, python=sys.executable):
    command = [python, PEERS, name, rig.settings.kafka, rig.topics.readings, str(messages)]
    return json.loads(subprocess.check_output(command, timeout=400).splitlines()[-1])


def measure(rig, scorers, send):
    """The CPU seconds and the seconds that ready scorers take for what `send(producer)` sends.

    It is sent in one transaction, so that it all appears at once, as a backlog.
    """
    producer = bulk_producer(rig, f"{rig.settings.prefix}-load")
    processes = [psutil.Process(each.pid) for each in scorers]
    producer.init_transactions()
    producer.begin_transaction()
    send(producer)
    partition_ids = tail.partitions_of(rig.fleet.client, rig.topics.readings)
    total = sum(tail.ends(rig.fleet.client, partition_ids).values())

    def clocks():
        return np.array([sum(sum(each.cpu_times()[:2]) for each in processes), time.monotonic()])

    with closing(clients.consumer(rig.settings, "scorer")) as observer:
        before = clocks()
        producer.commit_transaction()
        wait_for(lambda: sum(tail.committed(observer, partition_ids).values()) >= total, 900, 0.05)
        return clocks() - before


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


def peak_mib(worker):
    status = Path(f"/proc/{worker.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) // 1024
